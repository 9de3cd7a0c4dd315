"""Each R peak, known at the peak itself, and the interval that is expected after it."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from streamecg.core.results import Beat
from streamecg.core.tracks import Rows, Track, rows_from
from streamecg.dsp.least_squares import solve_normal_equations
from streamecg.measures.base import BEAT_LAG, Context
from streamecg.measures.trigger.upstroke import (
    LEAST_QUALITY,
    LONGEST_BLOCK_SECONDS,
    UpstrokeMatcher,
    match_upstrokes,
)

# Seconds: the longest interval that the next is predicted from, and the longest that a row takes.
_SLOWEST, _DELAY = 2.5, 0.05
# An interval at this ratio to the detector's has two beats in it.
_SKIPS_A_BEAT = 1.5
# The intervals that a prediction uses, and the forgetting factor of its least squares.
_ORDER, _MEMORY = 8, 0.99
# An interval further than this share from its prediction is taken for an extra or a missed beat.
_ODD = 0.2
# After more of those in a row than this, the rate itself has changed.
_LONGEST_ODD_RUN = 3
# An interval's weight in the level about which the intervals swing.
_LEVEL_WEIGHT = 0.1
# The weights lean towards this share of the last swing: by this share of the evidence, and this at least.
_PRIOR_WEIGHT, _PRIOR_SHARE, _LEAST_PRIOR = 0.6, 0.04, 5e-4


class IntervalPredictor:
    """Predicts the next interval.

    ``expected`` is in the unit of the intervals, and NaN until there has been one.
    """

    def __init__(self) -> None:
        self._past, self._weights = np.zeros(_ORDER), np.zeros((1, _ORDER))
        self._moments = np.zeros((_ORDER + 1, _ORDER))
        self.expected = self._level = math.nan
        self._odd_run = 0

    def add(self, interval: float) -> None:
        """Learns from an interval, and updates ``expected``."""
        is_odd = not abs(interval / self.expected - 1) < _ODD
        self._odd_run = self._odd_run + 1 if is_odd else 0
        if math.isnan(self.expected) or self._odd_run > _LONGEST_ODD_RUN:
            self._past[:], self._level, self._odd_run = interval, interval, 0
        elif is_odd:
            interval = self.expected
        else:
            swings = np.append(self._past, interval) / self._level - 1
            self._moments *= _MEMORY
            self._moments += np.outer(swings, swings[:-1])
        self._past[1:], self._past[0] = self._past[:-1], interval
        self._level += _LEVEL_WEIGHT * (interval - self._level)
        moments = self._moments.copy()
        prior = _PRIOR_SHARE * self._moments.trace() + _LEAST_PRIOR
        moments[:_ORDER] += prior * np.eye(_ORDER)
        moments[_ORDER, 0] += _PRIOR_WEIGHT * prior
        solve_normal_equations(moments, 0.0, self._weights)
        self.expected = self._level + float(self._weights[0] @ (self._past - self._level))


class Trigger:
    """Recognises each R peak as it happens. It gets its samples as a stage of the chain."""

    channels = 0

    def __init__(self, context: Context) -> None:
        self.track = Track(
            "trigger", ("delay", "next_rr"), ("s", "s"), delay=_DELAY * context.true_second
        )
        self._fs = context.info.fs
        self._leads = list(context.leads)
        self._matcher = UpstrokeMatcher(self._fs, len(self._leads))
        self.kernel, self.arguments = match_upstrokes, self._matcher.arguments
        self.new_rows, self.beat_lag = self._matcher.untaken, int(BEAT_LAG * self._fs)
        self._predictor = IntervalPredictor()
        # The detector's beats, each with the sample at which it takes effect.
        self._waiting: deque[tuple[int, Beat]] = deque()
        self._times: list[float] = []
        self._values: list[tuple[float, float]] = []
        self._last_trigger = self._last_beat = -math.inf
        self._interval, self._has_rate = self._fs, False

    def add_beats(self, beats: Sequence[Beat]) -> None:
        for beat in beats:
            known_at = round((beat.time + beat.delay) * self._fs)
            self._waiting.append((known_at + self.beat_lag, beat))

    def prepare(self) -> float:
        self._collect_matches()
        seen, waiting = self._matcher.seen, self._waiting
        while waiting and waiting[0][0] <= seen:
            self._confirm(waiting.popleft()[1])
        return min(waiting[0][0] - seen if waiting else math.inf, LONGEST_BLOCK_SECONDS * self._fs)

    def take_rows(self) -> Rows | None:
        self._collect_matches()
        times, values, self._times, self._values = self._times, self._values, [], []
        return rows_from(self.track, times, values) if times else None

    def _collect_matches(self) -> None:
        for position, needed in self._matcher.take_matches() if self.new_rows[0] else ():
            self._times.append(position / self._fs)
            self._values.append(((needed - 1 - position) / self._fs, self._next_interval(position)))

    def _confirm(self, beat: Beat) -> None:
        """Takes in a beat of the detector's, which confirms a trigger and teaches the template."""
        position = beat.time * self._fs
        if math.isnan(beat.rr) and position - self._last_beat > _SLOWEST * self._fs:
            # The heart may have any rate after a gap.
            self._predictor, self._has_rate = IntervalPredictor(), False
        self._last_beat = position
        if not math.isnan(beat.hr):
            self._interval, self._has_rate = 60 / beat.hr * self._fs, True
        self._matcher.confirm(position, beat.quality, self._interval)
        if beat.quality > LEAST_QUALITY:
            interval = self._interval if math.isnan(beat.rr) else beat.rr * self._fs
            self._matcher.learn(self._leads.index(beat.lead), position, interval)

    def _next_interval(self, position: float) -> float:
        """Notes a trigger, and returns the seconds that are expected until the next, or NaN."""
        interval, self._last_trigger = position - self._last_trigger, position
        # The predictor believes its first interval, which must not span a beat that gave no trigger.
        is_first = self._has_rate and math.isnan(self._predictor.expected)
        if interval < (_SKIPS_A_BEAT * self._interval if is_first else _SLOWEST * self._fs):
            self._predictor.add(interval / self._fs)
        expected = self._predictor.expected
        return self._interval / self._fs if math.isnan(expected) and self._has_rate else expected
