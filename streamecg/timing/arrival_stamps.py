"""Stamps samples by their arrival, where the source's own stamps are too coarse to use.

The coarse stamps remain a witness. A tick is a change of those stamps. If the count of samples between two
ticks is complete, no sample was lost, however late they came.
"""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.late_or_lost import SHORTEST_LOSS
from streamecg.timing.stamps import latest_times

# The count between two ticks is complete if it is right to within this share, or these samples.
_COUNT_SHARE, _COUNT_SAMPLES = 0.02, 1.5
# The source's clock may be slower than ours by this share.
_DRIFT = 1e-3


class ArrivalStamps:
    """Gives each sample the latest time that its arrival and the ticks of its own stamps allow."""

    def __init__(self) -> None:
        # The source's newest stamp, the time of the first sample that had it, and the count since then.
        self._tick, self._tick_time, self._count = math.nan, math.nan, 0
        self._last_arrival = math.nan

    def times(self, stamps: Array, arrival: float, period: float) -> Array:
        """The times of a chunk's samples, in the clock of ``arrival``. ``stamps`` are in seconds."""
        times = arrival - np.arange(len(stamps))[::-1] * period
        steps, first = np.diff(stamps, prepend=self._tick), -self._count
        follows_on = times[0] - self._last_arrival < period + SHORTEST_LOSS
        for row in np.flatnonzero(np.abs(steps) > 0).tolist():
            counted, passed, tick_time = (row - first) * period, steps[row], times[row]
            if abs(counted - passed) < max(_COUNT_SHARE * passed, _COUNT_SAMPLES * period):
                tick_time = np.fmin(
                    tick_time, self._tick_time + max(counted, passed) * (1 + _DRIFT)
                )
            if row or follows_on:  # or else a loss may have begun just at the tick
                times[row] = tick_time
            self._tick_time, first = tick_time, row
        self._tick, self._count, self._last_arrival = stamps[-1], len(stamps) - first, arrival
        return latest_times(times, period)
