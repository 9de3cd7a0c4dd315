"""Heart-rate variability over the sliding window, once a second."""

import numpy as np

from streamecg.core.tracks import Rows, Track
from streamecg.measures.base import Context, RowClock, Update
from streamecg.measures.variability.indices import UNITS, measure
from streamecg.measures.variability.window import IntervalWindow

# With no beat for this long, the old intervals no longer describe the heart.
_SILENCE_SECONDS = 5.0


class Hrv:
    """Gives the ``hrv`` track, in which a row measures the intervals that end in the window up to its
    time.
    """

    def __init__(self, context: Context) -> None:
        self.track = Track(
            "hrv",
            tuple(UNITS),
            tuple(UNITS.values()),
            rate=1 / context.true_second,
            delay=context.label_delay,
            span=(-context.hrv_window, 0.0),
        )
        self._clock = RowClock(self.track)
        self._rated = IntervalWindow(context.hrv_window)
        self._window, self._method = IntervalWindow(context.hrv_window), context.variability

    def process(self, update: Update) -> Rows:
        self._window.add(update.intervals)
        # Intervals that are inherited from before a reconnection are in no beat table.
        ends = {beat.row.time for beat in update.beat_table if beat.is_rated}
        self._rated.add([i for i in update.intervals if i.used or i.time in ends])
        times = self._clock.due(update)
        values = np.full((len(times), len(UNITS)), np.nan)
        if times:
            windows = zip(self._window.at(times), self._rated.at(times))
            for row, time, (intervals, rated) in zip(values, times, windows):
                if len(intervals.times) and time - intervals.times[-1] < _SILENCE_SECONDS:
                    row[:] = measure(intervals, self._method, rated.rr).values
            self._window.forget_before(times[-1])
            self._rated.forget_before(times[-1])
        return Rows(self.track, np.array(times), values)
