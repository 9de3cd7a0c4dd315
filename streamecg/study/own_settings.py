"""The settings that a recording brings with it, so that it gives the numbers that were seen."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any

from streamecg.core.channels import ChannelKind, find_channels, kind_of
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.people import person_of
from streamecg.core.signal import SignalInfo
from streamecg.io.files.recording import RecordedRun, Recording
from streamecg.pipeline.channel_table import own_channels
from streamecg.pipeline.plan import choose_preset
from streamecg.settings import Settings
from streamecg.study.corrections.own import OwnCorrections

# These say which signal and heart it is, and how it was freed of interference. The others are left
# alike for all of a study's recordings.
OWN_SETTINGS = (
    "person", "channels", "lead", "species", "preset", "keep", "mains", "reference", "canceller",
    "taps", "step", "band_pass", "moving_average", "rereference",
)  # fmt: skip
_USUAL = Settings()


def settings_of(run: RecordedRun) -> dict[str, Any]:
    """Those of ``OWN_SETTINGS`` that a run ended with, unless it left them as usual.

    A run stores what ``auto`` turned out to be. Such a value is left out, so that it follows any
    other preset or channels that the user names.
    """
    stored = {name: run.settings[name] for name in OWN_SETTINGS if name in run.settings}
    if stored.get("canceller") == ("nlms" if stored.get("preset") == "ecg" else "rls"):
        del stored["canceller"]
    for name in run.changes.keys() & OWN_SETTINGS:
        is_emptied = name in ("channels", "lead") and run.changes[name] == "none"
        stored[name] = () if is_emptied else run.changes[name]
    try:
        settings = _USUAL.changed(stored)
    except SettingsError as error:
        raise StreamEcgError(
            f"The recording was made with a setting that this streamecg does not know ({error}) "
            "Upgrade it, or copy the file again if it is damaged."
        ) from None
    with suppress(SettingsError):  # its channels may be those of the source's other layout
        own = run.source.pick(own_channels(run.source, person_of(settings.person)))
        if settings.preset == choose_preset(own):
            settings = settings.changed({"preset": "auto"})
    values = {name: getattr(settings, name) for name in OWN_SETTINGS}
    return {name: value for name, value in values.items() if value != getattr(_USUAL, name)}


def as_option(name: str, value: Any) -> list[str]:
    """A setting as the two words of its command-line option."""
    parts = value if isinstance(value, list | tuple) else [value]
    text = ",".join(f"{part:g}" if isinstance(part, float) else str(part) for part in parts)
    return [f"--{name.replace('_', '-')}", text]


def columns_of(info: SignalInfo, names: Iterable[str]) -> set[int]:
    """The columns of those of these channels that the signal has."""
    found = set[int]()
    for name in names:
        with suppress(SettingsError):
            found.update(find_channels(info, [name], "channels"))
    return found


def settings_for(
    recording: Recording, settings: Settings, named: Collection[str], own: OwnCorrections | None
) -> Settings:
    """Adds the settings that a recording was made or reviewed with, unless the user ``named`` others.

    Those that are taken get a note.
    """
    recorded, reviewed = dict(recording.run_settings), _reviewed(recording, own)
    # On a signal of several people, a lead may be all that says whose heart it is.
    is_told_by_lead = recording.others_channels and not (
        recorded.get("channels") or person_of(recorded.get("person", "")).channels
    )
    if own and own.choices.get("lead") == "auto" and not is_told_by_lead:
        recorded.pop("lead", None)
    settings = settings.changed({"person": recorded.pop("person", "")})
    taken = {name: value for name, value in (recorded | reviewed).items() if name not in named}
    was_eeg = recorded.get("preset", choose_preset(recording.info)) == "eeg"
    if was_eeg and settings.preset in ("ecg", "fetal"):
        _without_eeg(taken, recording.info)
    _yield_to_user(taken, recording.info, settings, named)
    changed = settings.changed(taken)
    for how, names in (("recorded", taken.keys() - reviewed), ("reviewed", reviewed)):
        options = [
            " ".join(as_option(name, value))
            for name, value in taken.items()
            if name in names and getattr(changed, name) != getattr(settings, name)
        ]
        if options:
            verb = "is" if len(options) == 1 else "are"
            recording.notes.append(f"It was {how} with {' '.join(options)}, which {verb} used.")
    return changed


def _reviewed(recording: Recording, own: OwnCorrections | None) -> dict[str, Any]:
    """The species and the lead that were chosen in review."""
    chosen: dict[str, Any] = {}
    if own and "species" in own.choices:
        chosen["species"] = own.choices["species"]
    if own and (lead := own.named_lead) is not None:
        label = recording.info.labels[lead]
        chosen["lead"] = (label if recording.info.labels.count(label) == 1 else str(lead),)
    return chosen


def _without_eeg(taken: dict[str, Any], info: SignalInfo) -> None:
    """Takes out what was meant for EEG. A channel whose label names no site may still be the heart's."""
    taken.pop("reference", None)
    taken.pop("rereference", None)
    columns = columns_of(info, taken.get("channels", ()))
    if all(kind_of(info.labels[column]) is ChannelKind.EEG for column in columns):
        taken.pop("channels", None)


def _yield_to_user(
    taken: dict[str, Any], info: SignalInfo, settings: Settings, named: Collection[str]
) -> None:
    """Takes out of ``taken`` whatever would work against the settings that the user ``named``."""
    if "canceller" in named:  # a step means something else under each rule
        taken.pop("step", None)
    merged = settings.changed(taken)
    channels, leads = columns_of(info, merged.channels), columns_of(info, merged.lead)
    # Only an ECG's beats come from the channels that are cleaned.
    is_ecg = (choose_preset(info) if merged.preset == "auto" else merged.preset) == "ecg"
    if is_ecg and channels and not leads <= channels and {"channels", "lead"} & {*named}:
        taken.pop("lead" if "channels" in named else "channels", None)
    # A channel cannot be both cleaned and a reference.
    cleaned = columns_of(info, [*settings.channels, *(settings.lead if is_ecg else ())])
    for name, used in (("reference", cleaned), ("channels", columns_of(info, settings.reference))):
        if name in taken:
            taken[name] = tuple(one for one in taken[name] if not columns_of(info, [one]) & used)
            if not taken[name]:
                del taken[name]
