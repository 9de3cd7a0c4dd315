"""Settles every ``auto``: the preset, its defaults, and what each channel is used for."""

from dataclasses import dataclass

from streamecg.core.channels import CHEST, Role, find_channels, forehead, normalised, roles
from streamecg.core.errors import SettingsError
from streamecg.core.signal import SignalInfo
from streamecg.settings import Settings

MOST_LEADS = 12
_PRESETS = {
    "ecg": {"baseline": 0.5, "canceller": "nlms", "wavelet": "mexh"},
    "eeg": {"baseline": 0.5, "canceller": "rls", "wavelet": "meyer"},
    "fetal": {"baseline": 1.0, "canceller": "rls", "wavelet": "mexh"},
}
_USUALLY_CLEAREST = ("ii", "mlii", "lead ii")


@dataclass(frozen=True)
class Plan:
    """Channels are columns of the input. ``leads`` are searched for beats, best first;
    ``shown`` gives the spectra until a lead is chosen. ``references`` and ``eyes`` feed one
    canceller each."""

    settings: Settings
    channels: list[int]
    leads: list[int]
    references: list[int]
    eyes: list[int]
    shown: int


def choose_preset(info: SignalInfo) -> str:
    found = roles(info)
    if Role.ABDOMEN in found and (
        "ecg" in "".join(info.labels).lower() or found.count(Role.ABDOMEN) > 1
    ):
        return "fetal"
    if found.count(Role.EEG) > max(found.count(Role.ECG), 1) or set(found) == {Role.EEG}:
        return "eeg"
    # OpenBCI calls every stream EEG, whatever the electrodes are on.
    generic = any(word in info.name.lower() for word in ("obci", "openbci"))
    return "eeg" if info.kind.upper() == "EEG" and Role.ECG not in found and not generic else "ecg"


def make_plan(info: SignalInfo, settings: Settings) -> Plan:
    info.check_limits()
    preset = choose_preset(info) if settings.preset == "auto" else settings.preset
    defaults = {k: v for k, v in _PRESETS[preset].items() if getattr(settings, k) == "auto"}
    settings = settings.changed(defaults | {"preset": preset})
    found = roles(info)

    def having(*wanted: Role) -> list[int]:
        return [c for c, role in enumerate(found) if role in wanted]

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
            eyes = [c for c in having(Role.EOG) if c not in channels] or forehead(info)
        usual = [c for c in usual if c not in eyes or found[c] is Role.EEG]
    elif preset == "fetal":
        chest = [c for c in having(Role.ECG) if CHEST.search(normalised(info.labels[c]))]
        usual = having(Role.ABDOMEN) or having(Role.ECG, Role.UNKNOWN)
        if settings.keep == "mother":
            usual, chest = chest or having(Role.ECG, Role.UNKNOWN), having(Role.ABDOMEN)
        if not references and not refused:
            references = [c for c in chest if c not in channels]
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
        leads = [c for c in leads if found[c] is Role.ECG] or having(Role.ECG)
    elif not leads:
        from_chest = preset == "fetal" and settings.keep == "fetus" and references
        leads = references if from_chest else [c for c in channels if found[c] is Role.ECG]
        leads = sorted(
            leads or channels, key=lambda c: normalised(info.labels[c]) not in _USUALLY_CLEAREST
        )
        shown = leads[0] if leads[0] in channels else shown
    return Plan(settings, channels, leads[:MOST_LEADS], references, eyes, shown)
