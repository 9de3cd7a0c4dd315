"""What the traces and spectra draw from: the last minutes of a stream, or a whole recording."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.live.messages import Mark


class Store(Protocol):
    """Rows by their index. What is not there reads as NaN."""

    @property
    def start(self) -> int: ...

    @property
    def end(self) -> int: ...

    def read(self, first: int, end: int, columns: slice = ...) -> Array: ...


class Sampled(Protocol):
    """Rows at a steady ``rate``."""

    @property
    def rate(self) -> float: ...

    @property
    def ring(self) -> Store: ...


class Spectral(Sampled, Protocol):
    """A spectrum's columns, with the frequency of each of their values."""

    @property
    def freqs(self) -> Array: ...


class ShownBeat(NamedTuple):
    """A beat as the traces mark it."""

    time: float
    label: str
    is_corrected: bool = False
    is_fetal: bool = False


class Shown(Protocol):
    """All that a window draws. ``oldest`` and ``newest`` are the ends of the signal, in seconds."""

    info: SignalInfo

    @property
    def raw(self) -> Sampled: ...

    @property
    def clean(self) -> Sampled: ...

    @property
    def oldest(self) -> float: ...

    @property
    def newest(self) -> float: ...

    def picture(self, name: str, start: float, end: float) -> Spectral | None:
        """A spectrum that has at least these seconds, as far as they are known."""

    def beats_between(self, start: float, end: float) -> Iterable[ShownBeat]: ...

    def marks_between(self, start: float, end: float) -> Iterable[Mark]: ...

    def rows_between(self, track: str, start: float, end: float) -> Array:
        """Each row's time, and then its fields."""
