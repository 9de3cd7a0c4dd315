"""Keeps the intervals of a sliding window, and gives their time-domain measures.

Every RMSSD that is shown comes from here.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamecg.core.results import Interval
from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.timing.time_base import TimeBase


class TimeDomain(NamedTuple):
    """The time-domain measures of variability, in ms, except for pNN50 in percent."""

    rmssd: float
    sdnn: float
    pnn50: float
    sd1: float
    sd2: float


class Intervals(NamedTuple):
    """Successive intervals: when each ends, its length in seconds, and whether it is an NN interval."""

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
        """Returns the intervals that lie wholly between the two times."""
        first, last = np.searchsorted(self.times, (start, end))
        begins_earlier = first < last and self.times[first] - self.rr[first] < start - 1e-5
        return self.part(first + begins_earlier, last)


class IntervalWindow:
    """Keeps recent intervals. The window at a time has those that end in the ``seconds`` up to it."""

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
        """Drops the intervals that no window from ``time`` on has."""
        count = int(self._columns[0].rows.searchsorted(time - self._seconds, "right"))
        for column in self._columns:
            column.take(count)

    def at(self, times: ArrayLike) -> list[Intervals]:
        """Returns the window at each of these times."""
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


# A measure needs this many steps between NN intervals, and this share of NN intervals among all.
_FEWEST_STEPS, _LEAST_NN_SHARE = 5, 0.4
# In ms. A step of exactly 50 is not over 50, whichever way it was rounded.
_LARGE_STEP = 50 + 1e-6


@kernel
def _variance(count: int, total: float, squares: float) -> float:
    return max(squares - total * total / count, 0.0) / (count - 1)


@kernel
def time_domain(rr: Array, is_nn: Array) -> tuple[float, float, float, float, float]:
    """Returns the fields of ``TimeDomain`` for successive intervals in seconds, or NaN if too few are NN."""
    count = steps = large_steps = 0
    total = squares = step_total = step_squares = sum_total = sum_squares = 0.0
    origin = previous = math.nan  # lengths are taken from the first, which keeps the sums exact
    for i in range(len(rr)):
        if not is_nn[i]:
            continue
        origin = origin if count else rr[i]
        length = 1000 * (rr[i] - origin)
        count, total, squares = count + 1, total + length, squares + length**2
        if i and is_nn[i - 1]:
            step, pair = length - previous, length + previous
            steps, large_steps = steps + 1, large_steps + (abs(step) > _LARGE_STEP)
            step_total, step_squares = step_total + step, step_squares + step**2
            sum_total, sum_squares = sum_total + pair, sum_squares + pair**2
        previous = length
    if steps < _FEWEST_STEPS or count < _LEAST_NN_SHARE * len(rr):
        return math.nan, math.nan, math.nan, math.nan, math.nan
    return (
        math.sqrt(step_squares / steps),
        math.sqrt(_variance(count, total, squares)),
        100 * large_steps / steps,
        math.sqrt(_variance(steps, step_total, step_squares) / 2),
        math.sqrt(_variance(steps, sum_total, sum_squares) / 2),
    )


@kernel
def time_domain_of_each(rr: Array, is_nn: Array, edges: Array, out: Array) -> None:
    """Fills a row of ``out`` with the fields of ``TimeDomain`` for each column (first, end) of ``edges``."""
    for i in range(len(out)):
        first, end = edges[0, i], edges[1, i]
        values = time_domain(rr[first:end], is_nn[first:end])
        for j in range(len(values)):
            out[i, j] = values[j]
