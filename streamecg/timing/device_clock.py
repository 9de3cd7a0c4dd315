"""Maps a device's own count of time to our clock."""

import math
from typing import NamedTuple

from streamecg.core.stage import Array
from streamecg.timing.arrivals import EarliestArrivals
from streamecg.timing.gaps import SHORTEST_BREAK

# The earliest arrival of each span of this many seconds is kept.
_SPAN_SECONDS = 1.0
# Once the drift is fitted, it is taken to be right to within this.
_DRIFT_ERROR = 3e-4
# Stamps that are this many seconds from where they should be jump there, and leave a gap.
_JUMP_SECONDS = 0.25
# A smaller error is steered out in about this many seconds.
_STEERING_SECONDS = 3.0
# After this many seconds of nothing but late arrivals, the device's time is what is behind.
_LONGEST_LATENESS = 60.0


class Accuracy(NamedTuple):
    """How far a device's time can be trusted. Its rate is off by the share ``most_drift`` at most.

    A change in the lag of over ``step`` seconds is no drift. Stamps are steered towards the arrivals
    by at most the share ``steering``, which is what that may cost an interval.
    """

    most_drift: float
    step: float
    steering: float


# A device that stamps its samples by a crystal, and one whose samples are counted at a rough rate.
STAMPED, COUNTED = Accuracy(3e-4, _JUMP_SECONDS, 0.001), Accuracy(0.03, 0.06, 0.004)


class DeviceClock:
    """Follows the lag and drift of a device's clock, by its earliest arrivals."""

    def __init__(self, accuracy: Accuracy) -> None:
        self._accuracy = accuracy
        self._earliest = EarliestArrivals(_SPAN_SECONDS, accuracy.most_drift)
        # The device time and the lag of the last stamp.
        self._last = self._lag = math.nan
        self._must_jump = False
        self._last_stamp = self._resume_at = -math.inf

    def lateness(self, time: float, arrival: float) -> float:
        """The seconds by which this arrival is later than the earliest ones; 0 for the first."""
        return arrival - time - self._earliest.least_lag(time) if self._earliest.points else 0.0

    def stamps(self, times: Array, arrival: float) -> Array:
        """Our stamps for rising device times that have just arrived.

        Stamps never go back. So if earlier ones prove too late, the first of these times get none.
        """
        self._observe(float(times[-1]), arrival)
        drift = self._earliest.drift
        wanted, passed = self._earliest.least_lag(float(times[-1])), times - self._last
        error = wanted - self._lag - drift * passed[-1]
        if self._must_jump or not abs(error) < _JUMP_SECONDS:
            stamps = times + wanted + drift * (times - times[-1])
            self._resume_at = self._last_stamp + SHORTEST_BREAK
        else:
            limit = self._accuracy.steering
            steering = min(max(error / max(passed[-1], _STEERING_SECONDS), -limit), limit)
            stamps = times + self._lag + (drift + steering) * passed
        self._last, self._lag, self._must_jump = times[-1], stamps[-1] - times[-1], False
        self._last_stamp = max(self._last_stamp, stamps[-1])
        return stamps[stamps > self._resume_at]

    def _observe(self, time: float, arrival: float) -> None:
        lag, earliest, points = arrival - time, self._earliest, self._earliest.points
        if len(points) > 2:
            error, since = lag - earliest.least_lag(time, -1), time - points[-2][0]
            uncertainty = (
                _DRIFT_ERROR
                if earliest.is_drift_fitted
                else self._accuracy.most_drift * len(points)
            )
            if abs(error) > self._accuracy.step + uncertainty * since:
                if error > 0 and since < _LONGEST_LATENESS:
                    return
                earliest.shift(error)
                self._must_jump = True
        earliest.add(time, lag)
