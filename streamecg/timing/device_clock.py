"""Maps a device's own count of time to our clock."""

import math
from collections import deque

import numpy as np

from streamecg.core.stage import Array

# The earliest arrival of each second is kept for a minute, which is long enough to show drift.
_SPANS, _SPAN_SECONDS = 60, 1.0
# The lag comes from this many of the latest spans, and the drift needs at least this many.
_LAG_SPANS, _FEWEST_DRIFT_SPANS = 10, 9
# The fastest that an error is steered out, as a share of the time that passes.
_STEERING = 0.004
# Even a board with no crystal keeps time better than this.
_MOST_DRIFT = 0.03
# Stamps rise by at least this many seconds, since receivers expect them to.
_LEAST_STEP = 1e-6
# A device that is this far ahead of its arrivals, or this far behind for this long, is synced anew.
_AHEAD, _BEHIND, _BEHIND_TIMEOUT = 0.25, 0.25, 1.5


class DeviceClock:
    """Follows the lag and drift of a device's clock.

    Data arrive late by varying amounts and never early, so the earliest arrivals are the truest.
    """

    def __init__(self) -> None:
        # For each span of device time, the (device time, lag) of its earliest arrival.
        self._earliest: deque[tuple[float, float]] = deque(maxlen=_SPANS)
        self._last = self._lag = self._behind_since = math.nan
        self._drift, self._last_stamp = 0.0, -math.inf

    def observe(self, time: float, arrival: float) -> None:
        """Notes that what the device made at its ``time`` had arrived by ``arrival``."""
        lag, earliest = arrival - time, self._earliest
        error = lag - self._lag - self._drift * (time - self._last)
        if error <= _BEHIND or math.isnan(self._behind_since):
            self._behind_since = arrival if error > _BEHIND else math.nan
        if not earliest or error < -_AHEAD or arrival - self._behind_since > _BEHIND_TIMEOUT:
            earliest.clear()
            self._last, self._lag, self._behind_since = time, lag, math.nan
        if not earliest or time // _SPAN_SECONDS != earliest[-1][0] // _SPAN_SECONDS:
            earliest.append((time, lag))
            self._fit_drift()
        elif lag < earliest[-1][1]:
            earliest[-1] = time, lag

    def stamps(self, times: Array) -> Array:
        """Our stamps for rising device times, up to the last one observed. They never go back."""
        latest = list(self._earliest)[-_LAG_SPANS:]
        wanted = min(lag + self._drift * (times[-1] - at) for at, lag in latest)
        passed = times - self._last
        error = wanted - self._lag - self._drift * passed[-1]
        steering = min(max(error / max(passed[-1], 1.0), -_STEERING), _STEERING)
        stamps = times + self._lag + (self._drift + steering) * passed
        self._last, self._lag = times[-1], stamps[-1] - times[-1]
        stamps = np.maximum(stamps, self._last_stamp + _LEAST_STEP * np.arange(1, len(times) + 1))
        self._last_stamp = stamps[-1]
        return stamps

    def _fit_drift(self) -> None:
        """The slope from the earliest arrival of the first third to that of the last third."""
        points = list(self._earliest)[:-1]
        if len(points) >= _FEWEST_DRIFT_SPANS:
            third = len(points) // 3
            (early, first), (late, last) = (
                min(part, key=lambda point: point[1] - self._drift * point[0])
                for part in (points[:third], points[-third:])
            )
            self._drift = min(max((last - first) / (late - early), -_MOST_DRIFT), _MOST_DRIFT)
