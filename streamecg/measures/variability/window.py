"""The intervals of a sliding window."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamecg.core.results import Interval
from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.measures.variability.time_domain import TimeDomain, time_domain_of_each
from streamecg.timing.time_base import TimeBase


class Intervals(NamedTuple):
    """Successive intervals: when each ends, its length in seconds, and whether it counts."""

    times: Array
    rr: Array
    used: Array

    @classmethod
    def of(cls, intervals: Sequence[Interval]) -> "Intervals":
        times, rr, used = np.array([i[:3] for i in intervals]).reshape(-1, 3).T.copy()
        return cls(times, rr, used > 0)

    def part(self, first: int, end: int) -> "Intervals":
        return Intervals(self.times[first:end], self.rr[first:end], self.used[first:end])

    def in_stage_time(self, time_base: TimeBase) -> "Intervals":
        return Intervals(time_base.to_stage(self.times), time_base.to_stage(self.rr), self.used)

    def within(self, start: float, end: float) -> "Intervals":
        """Those that lie wholly between the two times."""
        first, last = np.searchsorted(self.times, (start, end))
        begins_earlier = first < last and self.times[first] - self.rr[first] < start - 1e-5
        return self.part(first + begins_earlier, last)


class IntervalWindow:
    """The window at a time has the intervals that end in the ``seconds`` up to it."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._columns = RingBuffer(), RingBuffer(), RingBuffer(dtype=bool)

    @property
    def held(self) -> Intervals:
        return Intervals(*(column.rows for column in self._columns))

    def add(self, intervals: Sequence[Interval]) -> None:
        if intervals:
            for column, values in zip(self._columns, Intervals.of(intervals)):
                column.append(values)

    def forget_before(self, time: float) -> None:
        """No earlier window than that at ``time`` will be asked for."""
        count = int(self._columns[0].rows.searchsorted(time - self._seconds, "right"))
        for column in self._columns:
            column.take(count)

    def at(self, times: ArrayLike) -> list[Intervals]:
        """The window at each of these times."""
        return [*map(self.held.part, *self._edges(times).tolist())]

    def time_domain(self, times: ArrayLike) -> list[TimeDomain]:
        """Returns the time-domain measures of the window at each of these times."""
        edges, (_, rr, used) = self._edges(times), self.held
        out = np.empty((edges.shape[1], len(TimeDomain._fields)))
        time_domain_of_each(rr, used, edges, out)
        return [*map(TimeDomain._make, out.tolist())]

    def _edges(self, times: ArrayLike) -> Array:
        """Returns two rows of indices into ``held``: where each window begins, and where it ends."""
        ends = np.asarray(times)
        return self._columns[0].rows.searchsorted((ends - self._seconds, ends), "right")
