"""What the traces and spectra draw from: the last minutes of a stream, or a whole recording."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from streamecg.core.bands import Band
from streamecg.core.results import Columns
from streamecg.core.signal import SignalInfo
from streamecg.core.species import TIME_SCALES
from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.live.messages import Mark
from streamecg.measures.waves.lead_beats import standard_leads
from streamecg.pipeline.channel_table import ChannelTable
from streamecg.pipeline.plan import bands_of
from streamecg.settings import Settings

# A buffer copies its rows now and then. With more values than this, that would hold up a frame.
_PAGE_VALUES = 1 << 19


class Store(Protocol):
    """Gives a signal's rows by their index. What is not there reads as NaN."""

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
    """All that the traces draw. ``oldest`` and ``newest`` are the ends of the signal, in seconds."""

    info: SignalInfo

    @property
    def raw(self) -> Sampled: ...

    @property
    def clean(self) -> Sampled: ...

    @property
    def oldest(self) -> float: ...

    @property
    def newest(self) -> float: ...

    def beats_between(self, start: float, end: float) -> Iterable[ShownBeat]: ...

    def marks_between(self, start: float, end: float) -> Iterable[Mark]: ...

    def rows_between(self, track: str, start: float, end: float) -> Array:
        """Each row's time, and then its fields."""


class SignalKind(NamedTuple):
    """What a window must know of a signal to lay itself out. Rows are those of the drawn channels.

    Each of ``own_gains`` is a group of rows beside EEG, such as the eye channels, that is drawn at a gain
    of its own. ``state_columns`` gives each row's place among the fields of the track ``channels``.
    """

    is_eeg: bool = False
    shows_fetus: bool = False
    has_leads: bool = True
    own_gains: Sequence[Sequence[int]] = ()
    twelve_leads: Sequence[int] = ()
    state_columns: Sequence[int] = ()
    bands: Sequence[Band] = ()
    band_window: float = 1.0
    scale: float = 1.0

    def eeg_rows(self, count: int) -> list[int]:
        """Which of so many rows hold EEG."""
        beside = {row for rows in self.own_gains for row in rows}
        return [row for row in range(count) if row not in beside] or [*range(count)]

    def states_between(self, shown: Shown, start: float, end: float) -> tuple[Array, Array]:
        """The times at which the channels were judged, and the state of each row then."""
        rows = shown.rows_between("channels", start, end)
        if (
            len(self.state_columns) != shown.info.channels
            or rows.shape[1] <= max(self.state_columns) + 1
        ):
            return np.empty(0), np.empty((0, shown.info.channels))
        return rows[:, 0], np.nan_to_num(rows[:, 1:][:, self.state_columns])

    def worst_states(self, shown: Shown, start: float, end: float) -> Array:
        """The highest state of each row between two times."""
        return self.states_between(shown, start, end)[1].max(axis=0, initial=0).astype(int)


def signal_kind(table: ChannelTable, settings: Settings) -> SignalKind:
    """Describes a signal from its channel table, and from settings whose preset is settled."""
    drawn, is_eeg = table.drawn, settings.preset == "eeg"
    hearts = table.ecg_beside_eeg or (table.leads if len(table.leads) == 1 else [])
    groups = [*([channel] for channel in hearts), table.further_eyes] if is_eeg else []
    twelve = standard_leads([table.labels[c] for c in drawn]) if settings.preset == "ecg" else []
    return SignalKind(
        is_eeg,
        settings.preset == "fetal" and settings.keep == "fetus",
        bool(table.leads),
        [[*map(drawn.index, group)] for group in groups if group],
        twelve,
        [*map(table.checked.index, drawn)] if table.checked else (),
        bands_of(settings),
        settings.band_window,
        TIME_SCALES[settings.species],
    )


class SpectrumSource(Protocol):
    """All that the spectrum panels draw. ``channel`` is the one of ``info`` that they show."""

    info: SignalInfo

    @property
    def settings(self) -> Settings: ...

    @property
    def channel(self) -> int: ...

    def picture(self, name: str, start: float, end: float) -> Spectral | None:
        """A spectrum that has at least these seconds, as far as they are known."""


class RecentRows:
    """The last ``capacity`` rows of a stream, from ``start`` to ``end``, in a chain of buffers.

    Rows are written at an index, since a window may be sent nothing for a while.
    """

    def __init__(self, capacity: int, width: int, dtype: DTypeLike = np.float32) -> None:
        self._capacity, self._width, self._dtype = capacity, width, dtype
        self._pages: deque[RingBuffer] = deque()
        self.start = self.end = 0

    def write(self, first: int, rows: Array) -> None:
        """Puts rows at ``first``, over any that are there. Rows that were skipped become NaN."""
        pages = self._pages
        if not pages or first - self.end > self._capacity:
            pages.clear()
            self.start = self.end = first
        if not pages or pages[-1].rows.size > _PAGE_VALUES:
            pages.append(RingBuffer(self._width, dtype=self._dtype, start=self.end))
        if first > self.end:
            pages[-1].append(self.read(self.end, first))
        for held, place in self._held(first, first + len(rows)):
            held[:] = rows[place]
        pages[-1].append(rows[pages[-1].end - first :])
        self.end = pages[-1].end
        self.start = max(self.start, self.end - self._capacity)
        while pages[0].end < self.start:
            pages.popleft()

    def read(self, first: int, end: int, columns: slice = slice(None)) -> Array:
        """A copy of these rows and columns, with NaN for the rows that are not held."""
        out = np.full((max(end - first, 0), len(range(self._width)[columns])), np.nan, self._dtype)
        for held, place in self._held(first, end):
            out[place] = held[:, columns]
        return out

    def _held(self, first: int, end: int) -> Iterator[tuple[Array, slice]]:
        """Views of the rows that are held in this range, each with its place in the range."""
        for page in reversed(self._pages):
            if page.end <= first:
                return
            low, high = max(first, page.start, self.start), min(end, page.end)
            if low < high:
                yield page.between(low, high), slice(low - first, high - first)


class Picture:
    """Holds up to ``size`` columns of a spectrum like ``first``, each in the slot nearest its time."""

    def __init__(self, first: Columns, rate: float, size: int) -> None:
        self.freqs, self.rate = first.freqs, rate
        self.ring = RecentRows(size, len(first.freqs), first.values.dtype)
