"""Each R peak, known at the peak itself, and the interval that is expected after it."""

import math
from collections import deque

from streamecg.core.results import Beat
from streamecg.core.tracks import Rows, Track, rows_from
from streamecg.dsp.buffers import Schedule
from streamecg.measures.base import BEAT_LAG, Context, Update
from streamecg.measures.trigger.next_interval import IntervalPredictor
from streamecg.measures.trigger.upstroke import UpstrokeMatcher

# Seconds: after a trigger, until the detector must have confirmed it; between the two marks of one
# beat; and without a confirmed beat, until the trigger is silent.
_CONFIRMED_WITHIN, _SAME_BEAT, _SILENCE = 1.0, 0.1, 4.0
# The quality of the confirmed beats, as a running mean, under which the signal is too poor.
_LEAST_QUALITY = 0.25
# How much of the newest beat's quality goes into that mean.
_QUALITY_SMOOTHING = 0.3
# A trigger that is not confirmed adds this to the strictness; each beat leaves this share of it.
_MISFIRE_STRICTNESS, _MISFIRE_DECAY = 0.6, 0.7
# Seconds: the longest interval that the next is predicted from, the longest that a row takes, and
# how often the trust is reviewed.
_SLOWEST, _DELAY, _REVIEW = 2.5, 0.05, 0.1
# An interval at this ratio to the detector's has two beats in it.
_SKIPS_A_BEAT = 1.5


class Trigger:
    """It trusts itself only as long as the detector keeps confirming it."""

    def __init__(self, context: Context) -> None:
        self.track = Track(
            "trigger", ("delay", "next_rr"), ("s", "s"), delay=_DELAY * context.true_second
        )
        self._fs = context.info.fs
        self._leads = list(context.leads)
        self._matcher = UpstrokeMatcher(self._fs, len(self._leads))
        self._predictor = IntervalPredictor()
        self._beats: Schedule[Beat] = Schedule(1 << 30)
        # The state is reviewed at fixed samples, so that block sizes do not matter.
        self._review = max(round(_REVIEW * self._fs), 1)
        self._unconfirmed: deque[float] = deque()
        self._last_trigger = self._last_beat = -math.inf
        self._quality, self._misfires, self._strictness = 1.0, 0.0, 1.0
        self._interval, self._has_rate = self._fs, False

    def process(self, update: Update) -> Rows:
        for beat in update.beats:
            known_at = round((beat.time + beat.delay) * self._fs)
            self._beats.add(known_at + int(BEAT_LAG * self._fs), beat)
        times, values = [], []
        for beats, first, piece in self._beats.pieces(update.leads):
            for beat in beats:
                self._confirm(beat, first)
            while len(piece):
                if first % self._review == 0:
                    self._judge_trust(first)
                count = self._review - first % self._review
                matches = self._matcher.process(
                    piece[:count], first, self._interval, self._strictness
                )
                for position, needed in matches:
                    times.append(position / self._fs)
                    values.append(
                        ((needed - 1 - position) / self._fs, self._next_interval(position))
                    )
                piece, first = piece[count:], first + count
        return rows_from(self.track, times, values)

    def _confirm(self, beat: Beat, seen: int) -> None:
        """Takes in a beat of the detector's, which confirms a trigger and teaches the template."""
        position = beat.time * self._fs
        if math.isnan(beat.rr) and position - self._last_beat > _SLOWEST * self._fs:
            # The heart may have any rate after a gap.
            self._predictor, self._has_rate = IntervalPredictor(), False
        self._last_beat = position
        self._quality += _QUALITY_SMOOTHING * (beat.quality - self._quality)
        for trigger in list(self._unconfirmed):
            if abs(trigger - position) < _SAME_BEAT * self._fs:
                self._unconfirmed.remove(trigger)
        self._misfires *= _MISFIRE_DECAY
        if beat.hr == beat.hr:
            self._interval, self._has_rate = 60 / beat.hr * self._fs, True
        if beat.quality > _LEAST_QUALITY:
            interval = beat.rr * self._fs if beat.rr == beat.rr else self._interval
            self._matcher.learn(self._leads.index(beat.lead), position, interval, seen)

    def _judge_trust(self, seen: int) -> None:
        """Makes the matcher stricter after misfires, and silent in poor signal."""
        while self._unconfirmed and seen - self._unconfirmed[0] > _CONFIRMED_WITHIN * self._fs:
            self._unconfirmed.popleft()
            self._misfires += 1
        is_silent = seen - self._last_beat > _SILENCE * self._fs
        self._strictness = (
            1.0
            if is_silent or self._quality < _LEAST_QUALITY
            else _MISFIRE_STRICTNESS * self._misfires
        )

    def _next_interval(self, position: float) -> float:
        """Notes a trigger, and returns the seconds that are expected until the next, or NaN."""
        interval, self._last_trigger = position - self._last_trigger, position
        self._unconfirmed.append(position)
        # The predictor believes its first interval, which must not span a beat that gave no trigger.
        is_first = self._has_rate and math.isnan(self._predictor.expected)
        if interval < (_SKIPS_A_BEAT * self._interval if is_first else _SLOWEST * self._fs):
            self._predictor.add(interval / self._fs)
        expected = self._predictor.expected
        return self._interval / self._fs if math.isnan(expected) and self._has_rate else expected
