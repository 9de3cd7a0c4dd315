"""Takes the delay off times of arrival, where the source's own stamps are too coarse to use.

The coarse stamps remain a witness. A tick is a change of those stamps, and every sample was taken between
two ticks. So the ticks tell a delay from a loss, even if both come together.
"""

import math
from collections import deque

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.stamps import latest_times

# The count between two ticks is exact if it is right to within these samples. A rate may be off by this share.
_COUNT_SAMPLES, _RATE_SHARE = 1.5, 0.02
# The source's clock may be slower than ours by this share.
_DRIFT = 1e-3
# A tick that would come this many seconds after its own arrival shows that the clock was set.
_LEAST_STEP = 0.2
# A delay lasts if the samples of these seconds all have it. One under the second figure is jitter.
_LASTING_SECONDS, _LEAST_DELAY = 1.0, 0.015
# So many chunks with a tick show whether the source stamps whole packets.
_RECENT_CHUNKS = 7


class ArrivalStamps:
    """Gives each sample the latest time that its arrival and stamps of this ``resolution`` allow."""

    def __init__(self, resolution: float) -> None:
        self._resolution = resolution
        # The source's newest stamp, the time at which its clock got there, and the samples since then.
        self._tick, self._tick_time, self._count = math.nan, math.nan, 0
        # Whether the stamps last changed because the clock was set, which says nothing of the next tick.
        self._was_set = False
        # The least delay after each recent tick.
        self._delays = deque([0.0], maxlen=1 + math.ceil(_LASTING_SECONDS / resolution))
        # The seconds of each recent chunk, or 0 if its tick was that of one sample and not of a packet.
        self._packets: deque[float] = deque(maxlen=_RECENT_CHUNKS)

    def take_back(self, count: int) -> None:
        """Uncounts the last ``count`` samples, which turn out to have been a repeat."""
        self._count = max(self._count - count, 0)

    def without_delay(self, arrivals: Array, stamps: Array, period: float) -> Array:
        """The times of a chunk's samples. ``arrivals`` are counted back from that of the last."""
        ticks = np.flatnonzero(~(np.diff(stamps, prepend=self._tick) == 0)).tolist()
        if ticks:
            miss = (self._count + ticks[0]) * period - (stamps[ticks[0]] - self._tick)
            is_of_a_sample = ticks[-1] > 0 or abs(miss) < _COUNT_SAMPLES * period
            self._packets.append(0.0 if is_of_a_sample else len(stamps) * period)
        times, done = np.empty(len(stamps)), 0
        for row in [*ticks, len(stamps)]:
            times[done:row] = self._within_tick(arrivals[done:row], period)
            if row < len(stamps):
                self._note_tick(float(stamps[row]), float(arrivals[row]), period)
            done = row
        return latest_times(times, period)

    @property
    def _spread(self) -> float:
        """By how many seconds a sample may be later than its stamp allows, as whole packets are stamped."""
        packets = self._packets
        return max(packets) if 2 * packets.count(0.0) <= len(packets) else 0.0

    @property
    def _delay(self) -> float:
        """The seconds by which all samples have lately been delayed."""
        delay = min(self._delays)
        return delay if delay > _LEAST_DELAY else 0.0

    def _fits(self, seconds: float, period: float) -> bool:
        """Whether the samples since the last tick can all have been taken within these seconds."""
        slack = max(_RATE_SHARE * seconds, _COUNT_SAMPLES * period) + self._spread
        return self._count * period < seconds + slack

    def _within_tick(self, arrivals: Array, period: float) -> Array:
        """Counts in samples that have the newest stamp, and returns their times."""
        counted = self._tick_time + (self._count + np.arange(len(arrivals))) * period
        self._count += len(arrivals)
        if len(arrivals):
            self._delays[-1] = min(self._delays[-1], arrivals[-1] - counted[-1] - self._spread)
        times = arrivals - self._delay
        if self._fits(self._resolution, period):  # or else the stamps have stopped
            times = np.fmin(times, self._tick_time + self._resolution - period + self._spread)
        return np.minimum(np.fmax(times, counted), arrivals)

    def _note_tick(self, stamp: float, arrival: float, period: float) -> None:
        passed = stamp - self._tick
        time = self._tick_time + passed * (1 + _DRIFT)
        is_set = not (self._fits(passed, period) and time < arrival + _LEAST_STEP)
        if is_set or self._was_set:  # so the delay is taken to be as it was
            time = max(self._tick_time + self._count * period, arrival - self._delay)
        self._tick, self._tick_time = stamp, float(np.fmin(time, arrival))
        self._count, self._was_set = 0, is_set
        self._delays.append(arrival - self._tick_time - self._spread)
