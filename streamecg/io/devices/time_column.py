"""Follows the time or the count that a board prints, through its wraps."""

import math

# A count that gains this many seconds on the arrivals in one row is damaged.
_MOST_GAIN = 1.0


class TimeColumn:
    """A tick lasts ``tick`` seconds, and rows are usually ``period`` seconds apart."""

    def __init__(self, tick: float, period: float) -> None:
        self._tick, self._usual_ticks = tick, period / tick
        self._last = self._wrap = self._likely_wrap = math.nan

    @property
    def cycle(self) -> float:
        """The seconds after which it repeats itself, as far as has been seen."""
        return math.inf if math.isnan(self._wrap) else self._wrap * self._tick

    def step(self, ticks: float, waited: float) -> float | None:
        """The seconds since the last value, which came ``waited`` seconds ago; None if unknown."""
        last, self._last = self._last, ticks
        if ticks < last and math.isnan(self._wrap):
            self._learn_wrap(last - ticks + self._usual_ticks)
        seconds = (ticks - last + (self._wrap if ticks < last else 0)) * self._tick
        return seconds if 0 <= seconds < waited + _MOST_GAIN else None

    def _learn_wrap(self, span: float) -> None:
        """A fall is a wrap if it spans a power of two, or as much as the last fall did."""
        power = 2.0 ** round(math.log2(span))
        if span > 100 * self._usual_ticks and abs(span - power) < self._usual_ticks:
            self._wrap = power
        elif abs(span - self._likely_wrap) < self._usual_ticks / 2:
            self._wrap = span
        self._likely_wrap = span
