"""Heart-rate variability over the sliding window, once a second."""

import numpy as np

from streamecg.core.tracks import Rows, Track, rows_from
from streamecg.measures.base import Context, Update
from streamecg.measures.variability.indices import UNITS, measure_span

# With no beat for this long, the old intervals no longer describe the heart.
_SILENCE_SECONDS = 5.0


class Hrv:
    """The row at a time has the intervals that end in the window up to it."""

    track = Track("hrv", tuple(UNITS), tuple(UNITS.values()), rate=1.0, delay=2.0)

    def __init__(self, context: Context) -> None:
        self._window, self._speed = context.settings.hrv_window, context.speed
        self._times, self._lengths, self._used = np.empty(0), np.empty(0), np.empty(0, bool)
        self._next_time = 0.0

    def process(self, update: Update) -> Rows:
        if update.intervals:
            times, lengths, used, *_ = zip(*update.intervals)
            kept = slice(np.searchsorted(self._times, self._next_time - self._window), None)
            self._times = np.concatenate((self._times[kept], times))
            self._lengths = np.concatenate((self._lengths[kept], lengths))
            self._used = np.concatenate((self._used[kept], used))
        end = update.elapsed - (0 if update.last else self.track.delay)
        if self._next_time >= end:
            return rows_from(self.track, (), ())
        seconds = np.arange(self._next_time, end)
        self._next_time += len(seconds)
        values = np.full((len(seconds), len(UNITS)), np.nan)
        firsts, ends = (
            np.searchsorted(self._times, seconds - back, "right") for back in (self._window, 0)
        )
        for row, second, first, last in zip(
            values, seconds.tolist(), firsts.tolist(), ends.tolist()
        ):
            if last and second - self._times[last - 1] < _SILENCE_SECONDS:
                span = slice(first, last)
                row[:] = measure_span(
                    self._times[span], self._lengths[span], self._used[span], self._speed
                )
        return Rows(self.track, seconds, values)
