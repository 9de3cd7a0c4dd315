"""The mean heart rate of any span, and the running heart rate that every beat is given."""

import math
from collections import deque

from streamecg.core.stage import Array

# The running rate is the mean over this many intervals, or over those in this many seconds if they are fewer.
_INTERVALS, _SECONDS = 8, 8.0


def mean_rate(rr: Array) -> float:
    """Returns the mean heart rate in bpm of intervals in seconds, or NaN with fewer than two.

    Every mean rate comes from here, and is that of the intervals that ``is_rated`` marks.
    """
    return 60 * len(rr) / float(rr.sum()) if len(rr) > 1 else math.nan


class HeartRate:
    """Computes the running heart rate from the times of successive beats.

    ``time_scale`` is the species', for times that are in true seconds and not in species-scaled time.
    """

    def __init__(self, time_scale: float = 1.0) -> None:
        self._seconds = _SECONDS / time_scale
        self._times: deque[float] = deque(maxlen=_INTERVALS + 1)

    def add(self, time: float, continues: bool) -> float:
        """Takes a beat's time, and returns the heart rate in bpm.

        Unless this beat ``continues`` the series, the rate is NaN and starts afresh.
        """
        times = self._times
        if not continues:
            times.clear()
        times.append(time)
        while len(times) > 2 and time - times[0] > self._seconds:
            times.popleft()
        return 60 * (len(times) - 1) / (time - times[0]) if len(times) > 1 else math.nan
