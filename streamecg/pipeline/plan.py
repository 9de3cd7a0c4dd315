"""Settles every ``auto``, and turns the preset into plain fields that the wiring follows."""

from dataclasses import dataclass
from enum import Enum, auto

from streamecg.core.channels import Role, roles
from streamecg.core.errors import SettingsError
from streamecg.core.signal import SignalInfo
from streamecg.measures import MEASURES
from streamecg.pipeline.channel_use import assign_channels
from streamecg.settings import Settings

_PRESETS = {
    "ecg": {"baseline": 0.5, "canceller": "nlms", "wavelet": "mexh"},
    "eeg": {"baseline": 0.5, "canceller": "rls", "wavelet": "meyer"},
    "fetal": {"baseline": 1.0, "canceller": "rls", "wavelet": "mexh"},
}
# Below this cutoff, no filter that looks only 1.5 s ahead can be phase-true.
_LOWEST_PHASE_TRUE = 0.3
# Beat averaging keeps two minutes of every channel.
_MOST_AVERAGED = 32
_REMEDIES = {
    "heart": "an ECG channel; name it with --lead",
    "fetus": "--preset fetal with --keep fetus",
}


class Baseline(Enum):
    KEPT = auto()
    HIGH_PASS = auto()
    TRACKER = auto()
    PHASE_TRUE = auto()


@dataclass(frozen=True)
class Plan:
    """Channels are columns of the input."""

    settings: Settings
    channels: list[int]  # are cleaned
    leads: list[int]  # are searched for beats, best first
    references: list[int]  # feed the canceller
    eyes: list[int]  # feed the ocular canceller
    shown: int  # gives the spectra until a lead is chosen
    baseline: Baseline
    denoise: str
    averages_beats: bool  # the denoiser may predict each beat from earlier ones
    cancels_leads: bool  # beats are sought after the canceller, not before it
    blurs_leads: bool  # fetal complexes are hidden from the beat search
    removes_mother: bool  # with her own beats as the reference
    removes_fetus: bool
    heart_is_unsure: bool  # the leads are searched though nothing says that one is an ECG
    measures: tuple[str, ...]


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
    use = assign_channels(info, settings)
    is_fetal = preset == "fetal"
    # Cancelling the mother takes the look-ahead that precise mode would spend.
    looks_ahead = settings.mode == "precise" and not is_fetal
    present = {
        "signal": True,
        "heart": bool(use.leads),
        "fetus": is_fetal and settings.keep == "fetus",
    }
    return Plan(
        settings,
        *use,
        baseline=_baseline(settings, looks_ahead),
        denoise=settings.denoise if looks_ahead else "off",
        averages_beats=preset == "ecg" and len(use.channels) <= _MOST_AVERAGED,
        cancels_leads=preset == "ecg",
        blurs_leads=is_fetal,
        removes_mother=is_fetal and not use.references,
        removes_fetus=is_fetal and settings.keep == "mother",
        heart_is_unsure=preset == "eeg" and Role.ECG not in roles(info),
        measures=_measures(settings, present),
    )


def _baseline(settings: Settings, looks_ahead: bool) -> Baseline:
    if settings.baseline == "off":
        return Baseline.KEPT
    if settings.baseline < _LOWEST_PHASE_TRUE:
        return Baseline.HIGH_PASS
    if looks_ahead:
        return Baseline.PHASE_TRUE
    return Baseline.TRACKER if settings.preset == "ecg" else Baseline.HIGH_PASS


def _measures(settings: Settings, present: dict[str, bool]) -> tuple[str, ...]:
    if settings.measure == "auto":
        return tuple(n for n, kind in MEASURES.items() if kind.by_default and present[kind.needs])
    for name in settings.measure:
        if not present[MEASURES[name].needs]:
            raise SettingsError(f"--measure {name} needs {_REMEDIES[MEASURES[name].needs]}.")
    return settings.measure
