"""The recent rows of a signal or a spectrum, in the form that the windows draw from."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from streamecg.core.results import Columns
from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer

# A buffer copies its rows now and then. With more values than this, that would hold up a frame.
_PAGE_VALUES = 1 << 19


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
    """Up to ``size`` columns of a spectrum like ``first``, each in the slot nearest its time."""

    def __init__(self, first: Columns, rate: float, size: int) -> None:
        self.freqs, self.rate = first.freqs, rate
        self.ring = RecentRows(size, len(first.freqs), first.values.dtype)
