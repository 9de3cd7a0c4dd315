"""Every option of the pipeline, declared once for Python, the command line, TOML and the window."""

import difflib
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any

from streamecg.core.bands import parse_bands
from streamecg.core.errors import SettingsError
from streamecg.core.people import person_of
from streamecg.core.species import TIME_SCALES
from streamecg.measures import MEASURES
from streamecg.spectra import SPECTRA


@dataclass(frozen=True)
class Form:
    """The values that an option takes. ``parse`` accepts text too, and raises ValueError.

    ``expected`` says in words what is allowed. It is a function where plug-ins can change that.
    """

    metavar: str
    expected: str | Callable[[], str]
    parse: Callable[[Any], Any]
    choices: tuple[str, ...] = ()


def _word(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return (f"{value:g}" if isinstance(value, float) else str(value)).strip().lower()


def _choice(*words: str) -> Form:
    return Form("|".join(words), " or ".join(words), lambda v: words[words.index(_word(v))], words)


def _number(low: float, high: float, metavar: str, *words: str, whole: bool = False) -> Form:
    def parse(value: Any) -> float | str:
        if _word(value) in words:
            return _word(value)
        number = math.nan if isinstance(value, bool) else float(value)
        if not low <= number <= high or (whole and number % 1):
            raise ValueError
        return int(number) if whole else number

    kind = "a whole number" if whole else "a number"
    expected = " or ".join([f"{kind} from {low:g} to {high:g}", *words])
    return Form("|".join([metavar, *words]), expected, parse)


def _names(value: Any) -> tuple[str, ...]:
    if isinstance(value, Mapping | bool | float):
        raise ValueError
    parts = (
        value.split(",")
        if isinstance(value, str)
        else value
        if hasattr(value, "__iter__")
        else [value]
    )
    return tuple(name for part in parts if (name := str(part).strip()))


def _some_of(registry: Mapping[str, Any], metavar: str, *words: str) -> Form:
    """Names from a registry or from ``words``, or ``none``."""

    def parse(value: Any) -> tuple[str, ...] | str:
        names = tuple(dict.fromkeys(name.lower() for name in _names(value)))
        if len(names) == 1 and names[0] in words:
            return names[0]
        if names != ("none",) and not set(names) <= {*registry, *words}:
            raise ValueError
        return () if names == ("none",) else names

    return Form(
        metavar, lambda: " or ".join([f"some of {', '.join(registry)},", *words, "none"]), parse
    )


def _rising_pair(value: Any) -> tuple[float, float]:
    low, high = map(float, re.split(r"[,\-]", value) if isinstance(value, str) else value)
    if not 0 < low < high < math.inf:
        raise ValueError
    return low, high


def _band(word: str) -> Form:
    return Form(
        f"LOW,HIGH|{word}",
        f"two rising frequencies or {word}",
        lambda value: word if _word(value) == word else _rising_pair(value),
    )


def _boxes(value: Any) -> tuple[int, int]:
    low, high = _rising_pair(value)
    if low < 3 or high > 48 or low % 1 or high % 1:
        raise ValueError
    return int(low), int(high)


def _text(value: Any) -> str:
    if not str(value) or isinstance(value, Mapping | list | bool):
        raise ValueError
    return str(value)


def _person(value: Any) -> str:
    if not isinstance(value, str) or value.count("=") > 1:
        raise ValueError
    return person_of(value).setting


def _bands(value: Any) -> tuple[str, ...] | str:
    return "auto" if _word(value) == "auto" else tuple(map(str, parse_bands(value)))


_CHANNELS = Form("A,B,…", "labels or indices", _names)
_NAME = Form("NAME", "a name", _text)


def _option(default: Any, form: Form, help: str) -> Any:
    return field(default=default, metadata={"form": form, "help": help})


class _Usual(float):
    """A value that nobody chose, and which therefore follows the species."""


def _scaled(default: float, low: float, high: float, unit: str, help: str) -> Any:
    """An option in ``HZ`` or ``S``, whose default and limits are given for a human."""
    metadata = {"form": _number(low, high, unit), "help": help, "human": (default, low, high)}
    return field(default=_Usual(default), metadata=metadata)


def _for_species(option: Field[Any], value: Any, species: str) -> tuple[Any, Form]:
    """The option's value, and the form that it must have."""
    form = option.metadata["form"]
    if "human" not in option.metadata:
        return value, form
    factor = TIME_SCALES[species] if form.metavar == "HZ" else 1 / TIME_SCALES[species]
    default, low, high = (float(f"{factor * own:.3g}") for own in option.metadata["human"])
    if isinstance(value, _Usual):
        return default, replace(form, parse=_Usual)
    return value, _number(low, high, form.metavar)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Every option of the pipeline. It cannot be changed once it is made.

    Parameters
    ----------
    **options
        Each is the command-line option of the same name, with underscores for dashes, and in the same unit.
        It takes the same text as well as numbers and lists. ``"auto"`` leaves the choice to the preset.

    Examples
    --------
    >>> settings = streamecg.Settings(species="dog", spectrum="es,bessel", hf=(0.2, 0.6))
    >>> settings.spectrum, settings.changed({"mode": "precise"}).mode
    (('es', 'bessel'), 'precise')
    """

    preset: str = _option(
        "auto",
        _choice("auto", "ecg", "eeg", "fetal"),
        "The kind of signal. auto means ecg, unless the source's type or labels say otherwise.",
    )
    species: str = _option(
        "human",
        _choice(*TIME_SCALES),
        "Scale all times, frequency bands and limits to the heart of this species.",
    )
    mode: str = _option(
        "live",
        _choice("live", "precise"),
        "live uses only past samples. precise looks up to 1.5 s ahead, and cleans better.",
    )
    person: str = _option(
        "",
        Form("NAME=WHAT", "a name, with that person's channels as in anna=I,II", _person),
        "A person's name, and their channels, stream or device. Repeat it for each person.",
    )
    channels: Any = _option((), _CHANNELS, "The channels to clean, by label or by index from 0.")
    others: str = _option(
        "drop",
        _choice("drop", "keep"),
        "keep copies the channels that are not cleaned into the output, unchanged.",
    )
    lead: Any = _option(
        (),
        _CHANNELS,
        "The channel for beats and spectra. If you name several, the best one is used.",
    )
    reference: Any = _option(
        (),
        _CHANNELS,
        "The channels that pick up only the noise; none turns the canceller off. auto,ECG adds the channel "
        "ECG to the preset's references.",
    )
    rereference: Any = _option(
        (),
        Form("average|A,B", "average, or labels or indices", _names),
        "Subtract the mean of all good EEG channels, or of the named channels.",
    )
    rate: Any = _option(
        "auto", _number(10, 8000, "HZ", "auto"), "A lower sampling rate for the cleaned signal."
    )
    mains: Any = _option(
        "auto",
        _choice("auto", "50", "60", "off"),
        "The frequency of the mains hum to remove, in Hz.",
    )
    baseline: Any = _option(
        "auto",
        _number(0.01, 20, "HZ", "auto", "off"),
        "Remove baseline wander below this frequency. For an ECG, auto means 0.5 Hz, and "
        "0.05 Hz keeps the ST segment.",
    )
    denoise: str = _option(
        "auto",
        _choice("auto", "on", "ehos", "off"),
        "Remove white, muscle and motion noise. auto means on in precise mode, and off in live mode.",
    )
    spectrum: Any = _option(
        (),
        _some_of(SPECTRA, "es,bessel,…|none"),
        f"The spectra to compute: {', '.join(SPECTRA)}.",
    )
    spectrum_channels: Any = _option(
        (),
        Form("A,B,…|all", "labels or indices, or all", _names),
        "Also compute the spectra of these channels.",
    )
    measure: Any = _option(
        "auto",
        _some_of(MEASURES, "A,B,…|none", "auto"),
        f"The measures to compute: {', '.join(MEASURES)}. auto chooses those that suit the signal.",
    )
    bands: Any = _option(
        "auto",
        Form(
            "NAME=LOW..HIGH,…",
            "bands with names of their own, as in alpha=8..13,smr=12..15",
            _bands,
        ),
        "Measure the power in these frequency bands, in Hz, as in alpha,smr=12..15.",
    )
    band_window: float = _option(
        1.0, _number(0.25, 30, "S"), "The seconds over which band power is measured."
    )
    labels: Any = _option("on", _choice("on", "off"), "Label each beat as N, S, V, F or Q.")
    model: str = _option(
        "default",
        _NAME,
        "The model that labels beats: default, paper, or a file from 'streamecg train'.",
    )
    canceller: str = _option(
        "auto",
        _choice("auto", "nlms", "lms", "rls"),
        "The canceller's learning rule. auto means nlms for the ecg preset, and rls otherwise.",
    )
    taps: int = _option(
        4, _number(1, 256, "N", whole=True), "The number of canceller weights for each reference."
    )
    step: Any = _option(
        "auto",
        _number(1e-15, 1e15, "MU", "auto"),
        "A fixed step size for the lms or nlms canceller.",
    )
    keep: str = _option("fetus", _choice("fetus", "mother"), "Whose ECG the fetal preset keeps.")
    band_pass: Any = _option(
        "off",
        _band("off"),
        "The edges of a band-pass filter before the canceller, in Hz.",
    )
    moving_average: Any = _option(
        "off",
        _number(0.001, 0.2, "S", "off"),
        "The length of a moving average after the canceller, in seconds.",
    )
    hrv_window: float = _option(
        60.0,
        _number(10, 3600, "S"),
        "The seconds over which heart-rate variability (HRV) is measured.",
    )
    lf: Any = _option(
        "auto",
        _band("auto"),
        "The low-frequency band of HRV, in Hz. For a human, auto means 0.04,0.15.",
    )
    hf: Any = _option(
        "auto",
        _band("auto"),
        "The high-frequency band of HRV and of rsa, in Hz. For a human, auto means 0.15,0.4.",
    )
    dfa: Any = _option(
        (4, 16),
        Form("LOW,HIGH", "two rising whole numbers from 3 to 48", _boxes),
        "The number of intervals in the smallest and the largest box of detrended fluctuation analysis (dfa1).",
    )
    detrend: Any = _option(
        "off",
        _number(1, 1e5, "LAMBDA", "off"),
        "Remove the trend of the intervals by smoothness priors, with this lambda.",
    )
    fill: Any = _option(
        "off", _choice("on", "off"), "Interpolate across the intervals that HRV does not use."
    )
    segment: Any = _option(
        "auto",
        _number(1, 600, "S", "auto"),
        "The length of each Welch segment of the HRV spectrum, in seconds.",
    )
    max_frequency: float = _scaled(60.0, 10, 500, "HZ", "The highest frequency of the spectra.")
    es_window: float = _scaled(
        0.5, 0.1, 10, "S", "The window length of the spectra es and ehos, in seconds."
    )
    es_order: int = _option(
        3,
        _number(1, 16, "N", whole=True),
        "The number of polynomials in es and ehos. Use an odd number.",
    )
    es_taper: Any = _option(
        "off",
        _choice("on", "off"),
        "Taper the window of es and ehos, which removes false lines beside each beat.",
    )
    ehos_slice: float = _scaled(
        10.0, 0, 500, "HZ", "The fixed second frequency at which ehos slices the bispectrum."
    )
    bessel_window: float = _scaled(
        0.42, 0.1, 4, "S", "The span of lags of the spectra bessel and wvd, in seconds."
    )
    bessel_alpha: float = _option(
        0.5, _number(0.01, 4, "X"), "The width of the Bessel kernel. A larger value smooths more."
    )
    wavelet: str = _option(
        "auto",
        _NAME,
        "The wavelet of cwt, such as morl or sym4. auto means mexh for ECG, and meyer for EEG.",
    )
    csd_window: float = _scaled(
        1.7, 0.5, 10, "S", "The window length of the spectrum csd, in seconds."
    )
    stft_window: float = _scaled(
        0.5, 0.1, 10, "S", "The window length of the spectrum stft, in seconds."
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value, form = _for_species(option, getattr(self, option.name), self.species)
            try:
                object.__setattr__(self, option.name, form.parse(value))
            except (ValueError, TypeError, OverflowError):
                name = option.name.replace("_", "-")
                expected = form.expected() if callable(form.expected) else form.expected
                raise SettingsError(f"{name} is {value!r}; use {expected}.") from None

    def changed(self, changes: Mapping[str, Any]) -> "Settings":
        """A copy with these options, whose names may be spelt with dashes."""
        values = self.as_dict()
        for spelt, value in changes.items():
            name = spelt.strip().lower().replace("-", "_")
            if name not in values:
                close = difflib.get_close_matches(name, values, 1)
                hint = f"did you mean {close[0]}?" if close else f"use {', '.join(values)}."
                raise SettingsError(f"There is no setting {spelt!r}; {hint}")
            values[name] = value
        return Settings(**values)

    def as_dict(self) -> dict[str, Any]:
        """Each option's value, by its name."""
        return {option.name: getattr(self, option.name) for option in fields(self)}
