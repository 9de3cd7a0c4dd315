"""The settings that a recording brings with it, so that it gives the numbers that were seen."""

from collections.abc import Collection

from streamecg.io.files.recording import Recording
from streamecg.settings import Settings
from streamecg.study.corrections.own import OwnCorrections

# These say which heart is followed. The others are left alike for all of a study's recordings.
_OF_THE_HEART = ("species", "lead")


def settings_for(
    recording: Recording, settings: Settings, named: Collection[str], own: OwnCorrections | None
) -> Settings:
    """Adds the species and lead that a recording was made or reviewed with, unless the user ``named`` them.

    Each that is taken gets a note.
    """
    taken = {
        name: (recording.run_settings[name], "recorded")
        for name in _OF_THE_HEART
        if name in recording.run_settings
    }
    choices = own.choices if own else {}
    if "species" in choices:
        taken["species"] = choices["species"], "reviewed"
    if choices.get("lead") == "auto":
        taken.pop("lead", None)
    if own and (lead := own.named_lead) is not None:
        label = recording.info.labels[lead]
        is_unique = recording.info.labels.count(label) == 1
        taken["lead"] = [label if is_unique else str(lead)], "reviewed"
    for name, (value, how) in taken.items():
        if name not in named and (changed := settings.changed({name: value})) != settings:
            text = ",".join(value) if name == "lead" else value
            recording.notes.append(f"It was {how} with --{name} {text}, which is used.")
            settings = changed
    return settings
