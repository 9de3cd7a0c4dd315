"""Gives each beat, as soon as it is found, its interval, the heart rate and RMSSD."""

import math
from collections.abc import Sequence

from streamecg.core.beat_row import intervals_of
from streamecg.core.results import Beat
from streamecg.heart.candidates import Candidate
from streamecg.heart.intervals import NnIntervalFilter
from streamecg.measures.heart_rate import HeartRate
from streamecg.measures.variability.window import IntervalWindow


class BeatSeries:
    """Turns one heart's candidates into beats, each with its interval, heart rate and RMSSD.

    It cannot wait for labels, so the NN intervals in its ``window`` are chosen without them.
    """

    def __init__(self, fs: float, hrv_window: float) -> None:
        self._fs = fs
        self._nn_filter = NnIntervalFilter()
        self._rate, self._last_time = HeartRate(), math.nan
        self.window = IntervalWindow(hrv_window)
        self.last: Beat | None = None

    def add(self, candidates: Sequence[Candidate]) -> list[Beat]:
        if not candidates:
            return []
        judged = self._nn_filter.judge([candidate.row for candidate in candidates])
        self.window.forget_before(candidates[0].row.time)
        self.window.add(intervals_of(judged))
        spreads = self.window.time_domain([candidate.row.time for candidate in candidates])
        beats = []
        for candidate, verdict, spread in zip(candidates, judged, spreads):
            detection, row = candidate.detection, candidate.row
            rr = row.time - self._last_time if verdict.is_measured else math.nan
            rate = self._rate.add(row.time, verdict.is_measured and row.gives_rate)
            self._last_time = row.time
            delay = detection.known_at / self._fs - row.time
            sample = round(row.time * self._fs)
            values = rr, rate, row.quality, spread.rmssd, delay
            beats.append(Beat(sample, row.time, *values, row.lead, row.label))
        self.last = beats[-1]
        return beats
