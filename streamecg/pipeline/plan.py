"""Settles every ``auto``, and turns the preset into plain fields that the wiring follows."""

import warnings
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

from streamecg.core.bands import USUAL_BANDS, parse_bands
from streamecg.core.bands import Band as NamedBand
from streamecg.core.channels import ChannelKind, kind_of, kinds_of
from streamecg.core.errors import SettingsError, require_range
from streamecg.core.people import person_of
from streamecg.core.signal import SignalInfo
from streamecg.core.species import TIME_SCALES
from streamecg.measures import BANDS, MEASURES, PLUGINS
from streamecg.measures.variability.method import Band, Method
from streamecg.pipeline.channel_table import ChannelTable, make_channel_table, own_channels
from streamecg.settings import Settings
from streamecg.spectra import spectrum_warning

_PRESETS: dict[str, dict[str, Any]] = {
    "ecg": {"baseline": 0.5, "canceller": "nlms", "wavelet": "mexh"},
    "eeg": {"baseline": 0.5, "canceller": "rls", "wavelet": "meyer"},
    "fetal": {"baseline": 1.0, "canceller": "rls", "wavelet": "mexh"},
}
# Below this cutoff, no filter that looks only 1.5 s ahead can be phase-true.
_LOWEST_PHASE_TRUE = 0.3
_HIGHEST_BASELINE = 5.0
# Beat averaging keeps 75 s of every channel.
_MOST_AVERAGED = 32
# A rate of this many hertz for each time that a heart is faster puts about six samples in a complex.
_LOWEST_SCALED_RATE = 70
# For a human heart, in Hz and seconds: the limits of the intervals' bands, and of their segments.
_LOWEST_EDGE, _HIGHEST_EDGE, _NARROWEST_BAND = 0.003, 2.0, 0.005
_SHORTEST_SEGMENT, _LONGEST_SEGMENT = 25.0, 600.0
# No ECG device has more leads than this with no labels.
_MOST_UNLABELLED_LEADS = 8
# Each further spectrum is an outlet, and LSL has only so many ports.
_MOST_FURTHER_SPECTRA = 256
_REMEDIES = {
    "heart": "an ECG channel; name it with --lead",
    "references": "a reference channel; name it with --reference",
    "channels": "several channels; name them with --channels",
    "fetus": "--preset fetal with --keep fetus",
}


class Baseline(Enum):
    """The stage that removes the baseline."""

    KEPT = auto()
    HIGH_PASS = auto()
    TRACKER = auto()
    PHASE_TRUE = auto()
    DENOISER = auto()  # the live denoiser removes it


class Denoising(Enum):
    """The stage that removes broadband noise."""

    OFF = auto()
    PRECISE = auto()
    EHOS = auto()
    LIVE = auto()
    LIVE_WIENER = auto()


class Cleaning(NamedTuple):
    """How the baseline and broadband noise are taken out of the ``channels`` of one kind."""

    channels: list[int]
    baseline: Baseline
    cutoff: float  # of the baseline, in Hz
    denoising: Denoising
    averages_beats: bool  # the denoiser may predict each beat from earlier ones
    time_scale: float  # how many times faster than a human's these signals are


@dataclass(frozen=True)
class Plan:
    """What a pipeline is to do with one signal. Channels are columns of the input."""

    settings: Settings
    table: ChannelTable
    cleanings: list[
        Cleaning
    ]  # the preset's own channels first, and then those that are drawn beside them
    references_are_sensors: bool  # such as an accelerometer, which may explain nothing
    cancels_leads: bool  # beats are sought after the canceller, not before it
    blurs_leads: bool  # fetal complexes are hidden from the beat search
    removes_mother: bool  # with her own beats as the reference
    removes_fetus: bool
    heart_is_unsure: bool  # the leads are searched though nothing says that one is an ECG
    says_ecg: bool  # a label, a type or an option says that the leads are an ECG
    hints_at_species: bool  # a heart that is too fast for its species is pointed out
    measures: tuple[str, ...]
    classifier: str | None  # the model that labels the beats, for the user or for a measure
    variability: Method
    heart_scale: float  # how many times faster than a human's the heart is
    rate: float  # of the cleaned signal

    @property
    def channels(self) -> list[int]:
        return self.table.cleaned

    @property
    def leads(self) -> list[int]:
        return self.table.leads

    @property
    def given_out(self) -> list[int]:
        return self.table.given_out

    @property
    def shown(self) -> int:
        return self.table.shown

    @property
    def signal_scale(self) -> float:
        return self.cleanings[0].time_scale


def choose_preset(info: SignalInfo) -> str:
    """Chooses the preset that ``auto`` means for a signal, going by its labels, type and name."""
    found = kinds_of(info)
    if ChannelKind.ABDOMEN in found and (
        "ecg" in "".join(info.labels).lower() or found.count(ChannelKind.ABDOMEN) > 1
    ):
        return "fetal"
    if found.count(ChannelKind.EEG) > max(found.count(ChannelKind.ECG), 1) or set(found) == {
        ChannelKind.EEG
    }:
        return "eeg"
    # OpenBCI calls every stream EEG, whatever the electrodes are on.
    generic = any(word in info.name.lower() for word in ("obci", "openbci"))
    return (
        "eeg"
        if info.kind.upper() == "EEG" and ChannelKind.ECG not in found and not generic
        else "ecg"
    )


def default_wavelet(preset: str) -> str:
    """Returns the wavelet that ``auto`` means under this preset."""
    return str(_PRESETS[preset]["wavelet"])


def make_plan(info: SignalInfo, settings: Settings) -> Plan:
    """Settles what is to be done with a signal. Raises if the settings do not suit it."""
    info.check_limits()
    own_info = info.pick(own_channels(info, person_of(settings.person)))
    preset = choose_preset(own_info) if settings.preset == "auto" else settings.preset
    defaults = {k: v for k, v in _PRESETS[preset].items() if getattr(settings, k) == "auto"}
    _check_species(info, settings.species, preset)
    heart_scale = TIME_SCALES[settings.species]
    if "baseline" in defaults and preset == "ecg":
        defaults["baseline"] *= heart_scale
    asked, settings = settings, settings.changed(defaults | {"preset": preset})
    table, found, is_fetal = make_channel_table(info, settings), kinds_of(info), preset == "fetal"
    own = [channel for channel in table.cleaned if channel not in table.ecg_beside_eeg]
    own += [channel for channel in table.new_reference if channel not in own]
    cleanings = [_cleaning(own, settings, heart_scale if preset == "ecg" else 1.0)] if own else []
    if leads := [
        c for c in dict.fromkeys(table.ecg_beside_eeg + table.further_leads) if c not in own
    ]:
        cutoff = (
            _PRESETS["ecg"]["baseline"] * heart_scale
            if asked.baseline == "auto"
            else asked.baseline
        )
        as_ecg = settings.changed({"preset": "ecg", "baseline": cutoff})
        cleanings.append(_cleaning(leads, as_ecg, heart_scale))
    if table.further_eyes:
        cleanings.append(_cleaning(table.further_eyes, settings.changed({"denoise": "off"}), 1.0))
    if cleanings[0].denoising is Denoising.OFF and settings.denoise in ("on", "ehos"):
        need = "another preset than fetal" if is_fetal else "--mode precise"
        warnings.warn(
            f"Nothing is denoised: --denoise {settings.denoise} needs {need}.", stacklevel=1
        )
    if table.all_references and settings.canceller == "rls" and settings.step != "auto":
        warnings.warn(
            "--step is ignored, as rls has no step; give --canceller nlms or lms.", stacklevel=1
        )
    if settings.canceller != "rls" and (table.hearts or table.eyes or table.forehead):
        warnings.warn(
            f"On EEG, --canceller {settings.canceller} changes much of the brain's own activity; rls does not.",
            stacklevel=1,
        )
    if warning := spectrum_warning(settings):
        warnings.warn(warning, stacklevel=1)
    present = {
        "signal": True,
        "references": bool(table.all_references),
        "channels": bool(table.checked),
        "heart": bool(table.leads),
        "fetus": is_fetal and settings.keep == "fetus",
    }
    measures = _measures(settings, present)
    if BANDS in measures:
        _check_bands(info, settings)
    if len(table.with_spectra) * len(settings.spectrum) > _MOST_FURTHER_SPECTRA:
        raise SettingsError(
            f"That is over {_MOST_FURTHER_SPECTRA} spectra; name fewer in --spectrum-channels or --spectrum."
        )
    if table.with_spectra and not settings.spectrum:
        warnings.warn("--spectrum-channels does nothing with no --spectrum.", stacklevel=1)
    says_ecg = (
        is_fetal
        or bool(table.ecg_beside_eeg)
        or (
            preset == "ecg" and (asked.preset == "ecg" or kind_of("", info.kind) is ChannelKind.ECG)
        )
        or any(found[c] in (ChannelKind.ECG, ChannelKind.ABDOMEN) for c in table.leads)
    )
    is_of_an_amplifier = preset == "eeg" or (
        bool(info.kind) and len(table.leads) > _MOST_UNLABELLED_LEADS
    )
    return Plan(
        settings,
        table,
        cleanings,
        references_are_sensors=not is_fetal
        and any(found[c] is ChannelKind.AUXILIARY for c in table.references),
        cancels_leads=preset == "ecg",
        blurs_leads=is_fetal,
        removes_mother=is_fetal and not table.references,
        removes_fetus=is_fetal and settings.keep == "mother",
        heart_is_unsure=is_of_an_amplifier and not says_ecg,
        says_ecg=says_ecg,
        hints_at_species=preset == "ecg" and settings.species in ("human", "dog", "rabbit"),
        measures=measures,
        classifier=_classifier(settings, measures),
        variability=variability_method(settings),
        heart_scale=heart_scale,
        rate=_output_rate(info, settings),
    )


def bands_of(settings: Settings) -> list[NamedBand]:
    """The bands whose power is measured."""
    return parse_bands(USUAL_BANDS if settings.bands == "auto" else settings.bands)


def _check_bands(info: SignalInfo, settings: Settings) -> None:
    for band in bands_of(settings):
        if band.high > info.fs / 2:
            raise SettingsError(
                f"The band {band} reaches above half the sampling rate; end it at {info.fs / 2:g} Hz or below."
            )


def _output_rate(info: SignalInfo, settings: Settings) -> float:
    if settings.rate in ("auto", info.fs):
        return info.fs
    if settings.rate > info.fs:
        raise SettingsError(
            f"--rate is {settings.rate:g}, but {info.name or 'the signal'} has only {info.fs:g} Hz; give less."
        )
    if settings.others == "keep":
        raise SettingsError(
            "--rate would spoil the triggers and counters that --others keep passes on; leave out one of them."
        )
    return float(settings.rate)


def variability_method(settings: Settings) -> Method:
    """The method of variability that the settings ask for. Raises if it does not suit the species."""
    scale, usual = TIME_SCALES[settings.species], Method()

    def band(name: str, default: Band) -> Band:
        if (given := getattr(settings, name)) == "auto":
            return default
        for edge in given:
            require_range(
                f"An edge of {name}", edge, scale * _LOWEST_EDGE, scale * _HIGHEST_EDGE, "Hz"
            )
        if given[1] - given[0] < scale * _NARROWEST_BAND:
            raise SettingsError(
                f"{name} is too narrow; make it {scale * _NARROWEST_BAND:g} Hz wide."
            )
        return given[0] / scale, given[1] / scale

    if settings.segment != "auto":
        require_range(
            "segment", settings.segment, _SHORTEST_SEGMENT / scale, _LONGEST_SEGMENT / scale, "s"
        )
    return Method(
        band("lf", usual.low_band),
        band("hf", usual.high_band),
        band("hf", usual.rsa_band),
        settings.dfa,
        smoothness=0.0 if settings.detrend == "off" else settings.detrend,
        segment=0.0 if settings.segment == "auto" else settings.segment * scale,
        fills=settings.fill == "on",
    )


def _check_species(info: SignalInfo, species: str, preset: str) -> None:
    if species != "human" and preset == "fetal":
        raise SettingsError(
            "The fetal preset is for humans; leave out --species, or give --preset ecg."
        )
    if info.fs < (needed := _LOWEST_SCALED_RATE * TIME_SCALES[species]):
        raise SettingsError(
            f"A {species}'s QRS complex is too short for {info.fs:g} Hz; record at {needed:.0f} Hz or more."
        )


def _cleaning(channels: list[int], settings: Settings, time_scale: float) -> Cleaning:
    """Chooses the stages for channels of the kind that the preset names."""
    is_fetal = settings.preset == "fetal"
    averages_beats = settings.preset == "ecg" and len(channels) <= _MOST_AVERAGED
    denoising = Denoising.OFF if is_fetal else _denoising(settings, averages_beats)
    # Cancelling the mother takes the look-ahead that precise mode would spend.
    baseline = _baseline(
        settings, settings.mode == "precise" and not is_fetal, denoising, time_scale
    )
    cutoff = 0.0 if baseline is Baseline.KEPT else settings.baseline
    return Cleaning(channels, baseline, cutoff, denoising, averages_beats, time_scale)


def _denoising(settings: Settings, averages_beats: bool) -> Denoising:
    if settings.mode == "precise":
        return {"off": Denoising.OFF, "ehos": Denoising.EHOS}.get(
            settings.denoise, Denoising.PRECISE
        )
    if settings.denoise != "on":
        return Denoising.OFF
    return Denoising.LIVE if averages_beats else Denoising.LIVE_WIENER


def _baseline(
    settings: Settings, looks_ahead: bool, denoising: Denoising, scale: float
) -> Baseline:
    if settings.baseline == "off":
        return Baseline.KEPT
    if settings.baseline > _HIGHEST_BASELINE * scale:
        raise SettingsError(
            f"baseline is {settings.baseline:g}; use at most {_HIGHEST_BASELINE * scale:g} Hz, or "
            "give --species."
        )
    if denoising is Denoising.LIVE and settings.baseline <= _PRESETS["ecg"]["baseline"] * scale:
        return Baseline.DENOISER
    if settings.baseline < _LOWEST_PHASE_TRUE * scale:
        return Baseline.HIGH_PASS
    if looks_ahead:
        return Baseline.PHASE_TRUE
    return Baseline.TRACKER if settings.preset == "ecg" else Baseline.HIGH_PASS


def _measures(settings: Settings, present: dict[str, bool]) -> tuple[str, ...]:
    PLUGINS.warn()
    wanted = ("auto",) if settings.measure == "auto" else settings.measure
    usual = [name for name, kind in MEASURES.items() if kind.by_default and present[kind.needs]]
    names = [name for word in wanted for name in (usual if word == "auto" else [word])]
    names += [BANDS] if settings.bands != "auto" else []
    for name in names:
        if name not in MEASURES:
            raise SettingsError(f"The plug-in {name} is broken; leave it out of --measure.")
        if not present[MEASURES[name].needs]:
            raise SettingsError(f"--measure {name} needs {_REMEDIES[MEASURES[name].needs]}.")
    return tuple(dict.fromkeys(names))


def _classifier(settings: Settings, measures: tuple[str, ...]) -> str | None:
    if settings.labels == "on":
        return settings.model
    return "default" if any(MEASURES[name].needs_labels for name in measures) else None
