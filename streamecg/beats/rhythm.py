"""Heart rate and its variability, from a sequence of beats."""

import math
from collections import deque
from typing import NamedTuple

_RATE_BEATS = 8
_RATE_SECONDS = 8.0
_FEWEST_INTERVALS = 5


class HeartRate:
    """60 over the mean of the last 8 unbroken intervals, or of those in the last 8 s."""

    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=_RATE_BEATS + 1)

    def add(self, time: float, joined: bool) -> tuple[float, float]:
        """The interval before this beat, and the rate."""
        times = self._times
        if not joined:
            times.clear()
        times.append(time)
        while len(times) > 2 and time - times[0] > _RATE_SECONDS:
            times.popleft()
        if len(times) < 2:
            return math.nan, math.nan
        return time - times[-2], 60 * (len(times) - 1) / (time - times[0])


class Spread(NamedTuple):
    """RMSSD and SDNN in ms, and pNN50 in percent."""

    rmssd: float
    sdnn: float
    pnn50: float


class _Sums:
    __slots__ = ("count", "large", "squares", "step_squares", "steps", "total")

    def __init__(self) -> None:
        self.count = self.steps = self.large = self.total = self.squares = self.step_squares = 0

    def add(self, interval: int, step: int | None, sign: int) -> None:
        self.count += sign
        self.total += sign * interval
        self.squares += sign * interval * interval
        if step is not None:
            self.steps += sign
            self.step_squares += sign * step * step
            self.large += sign * (abs(step) > 50_000)

    def rmssd(self) -> float:
        if self.steps < _FEWEST_INTERVALS:
            return math.nan
        return math.sqrt(self.step_squares / self.steps) / 1000

    def spread(self) -> Spread:
        if self.steps < _FEWEST_INTERVALS:
            return Spread(math.nan, math.nan, math.nan)
        variance = (self.count * self.squares - self.total**2) / (self.count * (self.count - 1))
        return Spread(self.rmssd(), math.sqrt(variance) / 1000, 100 * self.large / self.steps)


class Variability:
    """Variability of normal-to-normal intervals, over a sliding window and over everything.

    Intervals are summed as whole microseconds, so the sums do not drift over days.
    """

    def __init__(self, window: float) -> None:
        self._window = window
        self._kept: deque[tuple[float, int, int | None]] = deque()
        self._recent: deque[float] = deque(maxlen=9)
        self._was_normal = False
        self._last: int | None = None
        self.sliding, self.overall = _Sums(), _Sums()

    def add(self, time: float, rr: float, normal: bool) -> None:
        """``normal`` is about the beat's shape or class; its timing is judged here."""
        counted = False
        if rr == rr:
            recent = self._recent
            recent.append(rr)
            usual = sorted(recent)[len(recent) // 2]
            early = len(recent) > 1 and rr < 0.8 * min(usual, recent[-2])
            normal = normal and not early
            counted = normal and self._was_normal and 0.6 * usual < rr < 1.6 * usual
        self._was_normal = normal
        if counted:
            interval = round(rr * 1e6)
            step = None if self._last is None else interval - self._last
            self._kept.append((time, interval, step))
            self.sliding.add(interval, step, 1)
            self.overall.add(interval, step, 1)
        self._last = interval if counted else None
        while self._kept and self._kept[0][0] < time - self._window:
            _, interval, step = self._kept.popleft()
            self.sliding.add(interval, step, -1)
