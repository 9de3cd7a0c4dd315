"""The description of a sampled signal, whether it comes from a stream, a file or an array."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from streamecg.core.errors import StreamEcgError

LOWEST_RATE, HIGHEST_RATE = 100.0, 8000.0
MOST_CHANNELS = 1024
# A device's true rate may be off its nominal one by this share.
_RATE_MARGIN = 0.03
# The size of each unit. MNE-LSL writes one as its power of ten.
_MILLIVOLTS = {
    "v": 1000.0,
    "mv": 1.0,
    "uv": 1e-3,
    "nv": 1e-6,
    "0": 1000.0,
    "-3": 1.0,
    "-6": 1e-3,
    "-9": 1e-6,
}


@dataclass(frozen=True)
class SignalInfo:
    """Describes a sampled signal. Labels, types and units decide which channels are cleaned and searched.

    Parameters
    ----------
    fs : float
        The sampling rate, in Hz.
    labels : tuple of str
        One for each channel.
    units : tuple of str
        One for each channel, such as ``"mV"``. Empty means unknown.
    name : str
        The source's name, for messages.
    kind : str
        The source's type, such as ``"ECG"`` or ``"EEG"``.
    types : tuple of str
        The type of each channel.
    bad : tuple of str
        The labels of faulty channels. They are cleaned, but serve as a lead or a reference only if named.

    Examples
    --------
    >>> streamecg.SignalInfo(500, ("I", "II"), ("mV", "mV")).channels
    2
    """

    fs: float
    labels: tuple[str, ...] = ("ECG",)
    units: tuple[str, ...] = ()
    name: str = ""
    kind: str = ""
    types: tuple[str, ...] = ()
    bad: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("labels", "units", "types", "bad"):
            if isinstance(text := getattr(self, name), str):  # or each letter would be a channel
                object.__setattr__(self, name, (text,))
        object.__setattr__(self, "bad", tuple(map(plain_text, self.bad)))
        labels = [plain_text(label) or f"ch{i}" for i, label in enumerate(self.labels)]
        object.__setattr__(self, "labels", tuple(labels))
        for name in ("units", "types"):
            given: Sequence[str] = getattr(self, name)
            padded = [*map(plain_text, given), *[""] * len(labels)][: len(labels)]
            object.__setattr__(self, name, tuple(padded))

    @property
    def channels(self) -> int:
        """The number of channels."""
        return len(self.labels)

    def pick(self, columns: Sequence[int]) -> "SignalInfo":
        """The description of these channels alone."""
        labels, units, types = (
            tuple(values[c] for c in columns) for values in (self.labels, self.units, self.types)
        )
        bad = tuple(label for label in self.bad if label in labels)
        return SignalInfo(self.fs, labels, units, self.name, self.kind, types, bad)

    def check_limits(self) -> None:
        """Raises ``StreamEcgError`` if the rate or the number of channels is not supported."""
        source = self.name or "The signal"
        if not is_supported_rate(self.fs):
            raise StreamEcgError(
                f"{source} is sampled at {self.fs:g} Hz; streamecg needs {LOWEST_RATE:g} to "
                f"{HIGHEST_RATE:g} Hz. Change the device's rate, or give a file's true one with --fs."
            )
        if not 1 <= self.channels <= MOST_CHANNELS:
            raise StreamEcgError(
                f"{source} has {self.channels} channels; use a source with 1 to {MOST_CHANNELS}."
            )


def is_supported_rate(fs: float) -> bool:
    """Whether the stages work at this rate."""
    return (1 - _RATE_MARGIN) * LOWEST_RATE <= fs <= (1 + _RATE_MARGIN) * HIGHEST_RATE


@lru_cache(maxsize=256)  # a recording repeats a few labels very often
def plain_text(text: str) -> str:
    """Text from outside, without control characters, which terminals and XML would act on."""
    return re.sub(
        r"\x1b\[[\d;]*m|[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]+", " ", text
    ).strip()


def decoded(raw: bytes) -> str:
    """Text whose encoding a file does not give. The usual trouble is the µ of µV."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        # Shift-JIS has its own µ.
        return raw.replace(b"\x83\xca", b"\xb5").decode("cp1252", "replace")


def millivolts_per(unit: str) -> float | None:
    """The size in mV of a unit as devices spell it, or None if it is no voltage."""
    short = re.sub(r"[\s_.()\[\]]", "", unit.lower())
    for spellings, letter in (
        ("mi[ck]ro-?|â?µ|μ|î¼|\ufffd|\\?", "u"),
        ("milli-?", "m"),
        ("nano-?", "n"),
        ("volts?", "v"),
    ):
        short = re.sub(spellings, letter, short)
    return _MILLIVOLTS.get(short)


def standard_unit(unit: str) -> tuple[str, float]:
    """A voltage as uV, mV or V, the only spellings that every program knows, and the factor that
    converts to it. Any other unit stays as it is."""
    size = millivolts_per(unit)
    if size is None:
        return unit, 1.0
    return {1000.0: ("V", 1.0), 1.0: ("mV", 1.0), 1e-3: ("uV", 1.0)}.get(size, ("uV", size * 1000))
