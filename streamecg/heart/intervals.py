"""Heart rate and its variability, from a sequence of beats."""

import math
from collections import deque
from typing import NamedTuple

from streamecg.core.results import Interval

_RATE_BEATS = 8
_RATE_SECONDS = 8.0
# A measure needs this many differences of used intervals, and this share of the intervals used.
FEWEST_STEPS, LEAST_USED = 5, 0.4
# As ratios to both the last interval and the median of nine.
_EARLY, _IMPLAUSIBLE = 0.8, 1.75


class HeartRate:
    """60 over the mean of the last 8 unbroken intervals, or of those in the last 8 s over ``speed``."""

    def __init__(self, speed: float = 1.0) -> None:
        self._span = _RATE_SECONDS / speed
        self._times: deque[float] = deque(maxlen=_RATE_BEATS + 1)

    def add(self, time: float, joined: bool) -> tuple[float, float]:
        """The interval before this beat, and the rate."""
        times = self._times
        if not joined:
            times.clear()
        times.append(time)
        while len(times) > 2 and time - times[0] > self._span:
            times.popleft()
        if len(times) < 2:
            return math.nan, math.nan
        return time - times[-2], 60 * (len(times) - 1) / (time - times[0])


class IntervalRule:
    """Decides which intervals variability uses: those between two normal beats, unless one is so
    long or short that a beat must have been missed or invented.

    With ``judges_timing``, for beats that have no labels, one that comes early is not normal either.
    """

    def __init__(self, *, judges_timing: bool) -> None:
        self._judges_timing = judges_timing
        self._recent: deque[float] = deque(maxlen=9)
        self._was_normal, self._last_time = False, math.nan

    def add(self, time: float, rr: float, is_normal: bool) -> list[Interval]:
        """The interval that this beat ends; none for the first. ``rr`` is NaN after a break."""
        used, recent = False, self._recent
        if rr == rr:
            recent.append(rr)
            usual = sorted(recent)[len(recent) // 2]
            last = recent[-2] if len(recent) > 1 else rr
            if self._judges_timing and rr < _EARLY * min(usual, last):
                is_normal = False
            is_plausible = min(usual, last) / _IMPLAUSIBLE < rr < _IMPLAUSIBLE * max(usual, last)
            used = is_normal and self._was_normal and is_plausible
        passed, self._last_time, self._was_normal = time - self._last_time, time, is_normal
        return (
            [Interval(time, round(passed, 6), used, rr == rr, is_normal)]
            if passed == passed
            else []
        )


class Spread(NamedTuple):
    """RMSSD and SDNN in ms, and pNN50 in percent."""

    rmssd: float
    sdnn: float
    pnn50: float


class Variability:
    """The time-domain measures of the intervals that end in the last ``window`` seconds.

    They are summed as whole microseconds, so the sums do not drift over days. For a heart ``speed``
    times as fast as a human's, the 50 ms of pNN50 are that much shorter.
    """

    def __init__(self, window: float, speed: float = 1.0) -> None:
        self._window, self._large_step = window, 50_000 / speed
        # Each interval's time, and its length if it is used, or else 0.
        self._kept: deque[tuple[float, int]] = deque()
        self._count = self._total = self._squares = self._steps = self._step_squares = (
            self._large
        ) = 0

    def add(self, interval: Interval) -> None:
        kept = self._kept
        length = round(interval.rr * 1e6) * interval.used
        self._sum(length, kept[-1][1] if kept else 0, 1)
        kept.append((interval.time, length))
        while kept[0][0] <= interval.time - self._window:
            self._sum(kept.popleft()[1], kept[0][1], -1)

    def intervals(self) -> list[Interval]:
        """Those in the window; the lengths of the unused ones are not kept."""
        return [Interval(time, length / 1e6, length > 0) for time, length in self._kept]

    def rmssd(self) -> float:
        if self._steps < FEWEST_STEPS or self._count < LEAST_USED * len(self._kept):
            return math.nan
        return math.sqrt(self._step_squares / self._steps) / 1000

    def spread(self) -> Spread:
        rmssd, count = self.rmssd(), self._count
        if math.isnan(rmssd):
            return Spread(math.nan, math.nan, math.nan)
        variance = (count * self._squares - self._total**2) / (count * (count - 1))
        return Spread(rmssd, math.sqrt(variance) / 1000, 100 * self._large / self._steps)

    def _sum(self, length: int, neighbour: int, sign: int) -> None:
        if length:
            self._count += sign
            self._total += sign * length
            self._squares += sign * length * length
        if length and neighbour:
            self._steps += sign
            self._step_squares += sign * (length - neighbour) ** 2
            self._large += sign * (abs(length - neighbour) > self._large_step)
