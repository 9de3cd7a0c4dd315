"""Maps a device's own count of time to our clock."""

import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

from streamecg.core.stage import Array
from streamecg.timing.gaps import SHORTEST_BREAK

# The earliest arrival of each second is kept for a minute, which is long enough to show drift.
_SPANS, _SPAN_SECONDS = 60, 1.0
# The drift is fitted once there are this many spans, and is then taken to be right to within this.
_FEWEST_DRIFT_SPANS, _DRIFT_ERROR = 5, 3e-4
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
    """Follows the lag and drift of a device's clock.

    Data arrive late by varying amounts and never early, so the earliest arrivals are the truest,
    and a backlog changes nothing.
    """

    def __init__(self, accuracy: Accuracy) -> None:
        self._accuracy = accuracy
        # For each span of device time, the (device time, lag) of its earliest arrival.
        self._earliest: deque[tuple[float, float]] = deque(maxlen=_SPANS)
        # The device time and the lag of the last stamp.
        self._last = self._lag = math.nan
        self._drift, self._must_jump = 0.0, False
        self._last_stamp = self._resume_at = -math.inf

    def lateness(self, time: float, arrival: float) -> float:
        """The seconds by which this arrival is later than the earliest ones; 0 for the first."""
        return arrival - time - self._least_lag(time) if self._earliest else 0.0

    def stamps(self, times: Array, arrival: float) -> Array:
        """Our stamps for rising device times that have just arrived.

        Stamps never go back. So if earlier ones prove too late, the first of these times get none.
        """
        self._observe(float(times[-1]), arrival)
        wanted, passed = self._least_lag(float(times[-1])), times - self._last
        error = wanted - self._lag - self._drift * passed[-1]
        if self._must_jump or not abs(error) < _JUMP_SECONDS:
            stamps = times + wanted + self._drift * (times - times[-1])
            self._resume_at = self._last_stamp + SHORTEST_BREAK
        else:
            limit = self._accuracy.steering
            steering = min(max(error / max(passed[-1], _STEERING_SECONDS), -limit), limit)
            stamps = times + self._lag + (self._drift + steering) * passed
        self._last, self._lag, self._must_jump = times[-1], stamps[-1] - times[-1], False
        self._last_stamp = max(self._last_stamp, stamps[-1])
        return stamps[stamps > self._resume_at]

    def _least_lag(self, time: float, spans: int | None = None) -> float:
        return min(lag + self._drift * (time - at) for at, lag in list(self._earliest)[:spans])

    def _observe(self, time: float, arrival: float) -> None:
        lag, earliest = arrival - time, self._earliest
        if len(earliest) > 2:
            error, since = lag - self._least_lag(time, -1), time - earliest[-2][0]
            is_fitted = len(earliest) >= _FEWEST_DRIFT_SPANS
            uncertainty = _DRIFT_ERROR if is_fitted else self._accuracy.most_drift * len(earliest)
            if abs(error) > self._accuracy.step + uncertainty * since:
                if error > 0 and since < _LONGEST_LATENESS:
                    return
                self._shift(error)
        if not earliest or time // _SPAN_SECONDS != earliest[-1][0] // _SPAN_SECONDS:
            earliest.append((time, lag))
            self._fit_drift()
        elif lag < earliest[-1][1]:
            earliest[-1] = time, lag

    def _shift(self, seconds: float) -> None:
        """The lag has stepped. The complete spans move with it, so that they still show the drift."""
        complete = [(at, lag + seconds) for at, lag in list(self._earliest)[:-1]]
        self._earliest.clear()
        self._earliest.extend(complete)
        self._must_jump = True

    def _fit_drift(self) -> None:
        """The slope of the line that lies under all the arrivals, and nearest to them."""
        points = list(self._earliest)[:-1]
        if len(points) >= _FEWEST_DRIFT_SPANS - 1:
            middle, most = (points[0][0] + points[-1][0]) / 2, self._accuracy.most_drift
            edge = next(edge for edge in pairwise(_lower_hull(points)) if edge[1][0] >= middle)
            self._drift = min(max(_slope(*edge), -most), most)


def _slope(first: tuple[float, float], second: tuple[float, float]) -> float:
    return (second[1] - first[1]) / (second[0] - first[0])


def _lower_hull(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    hull: list[tuple[float, float]] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull
