"""Decides what each channel of the input is used for."""

from typing import NamedTuple

from streamecg.core.channels import CHEST, Role, find_channels, forehead, normalised, role_of, roles
from streamecg.core.errors import SettingsError
from streamecg.core.signal import SignalInfo
from streamecg.settings import Settings

MOST_LEADS = 12
_FEW_CHANNELS = 8
_USUALLY_CLEAREST = ("ii", "mlii", "lead ii")


class ChannelUse(NamedTuple):
    """The fields of ``Plan`` that have the same names."""

    channels: list[int]
    leads: list[int]
    references: list[int]
    eyes: list[int]
    shown: int


def assign_channels(info: SignalInfo, settings: Settings) -> ChannelUse:
    """Follows the options where they name channels, and the labels elsewhere."""
    preset = settings.preset
    found = roles(info)

    def having(*wanted: Role) -> list[int]:
        return [c for c, role in enumerate(found) if role in wanted]

    def good(candidates: list[int]) -> list[int]:
        return [c for c in candidates if info.labels[c] not in info.bad]

    refused = settings.reference == ("none",)
    references = [] if refused else find_channels(info, settings.reference, "reference")
    channels = find_channels(info, settings.channels, "channels")
    leads = find_channels(info, settings.lead, "lead")
    if both := set(references) & set(channels):
        raise SettingsError(
            f"{info.labels[both.pop()]} is both cleaned and a reference, so it would cancel "
            "itself; take it out of --channels or --reference."
        )
    eyes: list[int] = []
    if preset == "eeg":
        usual = having(Role.EEG, Role.UNKNOWN)
        eyes = [c for c in references if found[c] is not Role.ECG]
        references = [c for c in references if c not in eyes]
        if not eyes and not refused:
            eyes = good([c for c in having(Role.EOG) if c not in channels]) or good(forehead(info))
        usual = [c for c in usual if c not in eyes or found[c] is Role.EEG]
    elif preset == "fetal":
        chest = [c for c in having(Role.ECG) if CHEST.search(normalised(info.labels[c]))]
        usual = having(Role.ABDOMEN) or having(Role.ECG, Role.UNKNOWN)
        if settings.keep == "mother":
            usual = chest or having(Role.ECG, Role.UNKNOWN)
            chest = having(Role.ABDOMEN)
        if not references and not refused:
            references = good([c for c in chest if c not in channels])
        if settings.keep == "mother" and not references:
            raise SettingsError("--keep mother needs abdominal leads; name them with --reference.")
    else:
        usual = having(Role.ECG, Role.ABDOMEN, Role.UNKNOWN) or having(Role.EEG)
        usual = sorted({*usual, *leads})
    channels = channels or [c for c in usual if c not in references]
    if not channels:
        raise SettingsError(
            f"No channel of {info.name or 'the signal'} looks like {preset.upper()} "
            f"({', '.join(info.labels[:20])}); name one with --channels."
        )
    shown = next((c for c in leads if c in channels), channels[0])
    if preset == "eeg":
        leads = [c for c in leads if found[c] is Role.ECG] or good(having(Role.ECG))
        # Many programs call every channel EEG. Where there are few, and none has a name, one may be a heart.
        is_unnamed = all(role_of(info.labels[c]) is Role.UNKNOWN for c in channels)
        leads = leads or good(channels if is_unnamed and len(channels) <= _FEW_CHANNELS else [])
    elif not leads:
        from_chest = preset == "fetal" and settings.keep == "fetus" and references
        leads = references if from_chest else [c for c in channels if found[c] is Role.ECG]
        if not (leads := good(leads or channels)):
            raise SettingsError(
                f"Every lead of {info.name or 'the signal'} is marked as bad; to use one all the "
                "same, name it with --lead."
            )
        leads.sort(key=lambda c: normalised(info.labels[c]) not in _USUALLY_CLEAREST)
        shown = leads[0] if leads[0] in channels else shown
    return ChannelUse(channels, leads[:MOST_LEADS], references, eyes, shown)
