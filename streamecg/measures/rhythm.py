"""The probabilities of atrial and of ventricular fibrillation, once a second. They are research labels."""

import math
from collections import deque
from dataclasses import replace

from streamecg.core.results import Event
from streamecg.core.tracks import Rows, Track, rows_from
from streamecg.heart.episodes import TITLES
from streamecg.heart.update import LIKELY_RHYTHM, UNLIKELY_RHYTHM, RhythmProbability
from streamecg.measures.base import Context, RowClock, Update

_TITLES = {rhythm: TITLES[rhythm] for rhythm in ("af", "vf")}
# How far past its own time a row may look. A beat is judged only once the next has come.
_LOOK_AHEAD = {"af": 0.0, "vf": 1.9}
_STALE_SECONDS = 5.0
# About how long the networks take to follow a change of rhythm.
_MEMORY_SECONDS = 30.0
# A rhythm begins or is over only after this many rows in a row.
_ROWS = {"af": 5, "vf": 2}
# With `vf` over this there are no true beats, so nothing shows the atria.
_HIDES_ATRIA = 0.5


class _RhythmTracker:
    """One rhythm's newest probability, and whether the rhythm has been announced."""

    def __init__(self, rhythm: str) -> None:
        self._rhythm = rhythm
        self.waiting: deque[RhythmProbability] = deque()
        self._newest = RhythmProbability(rhythm, -math.inf, math.nan)
        self._is_on, self._rows_against = False, 0

    def probability_at(self, time: float) -> float:
        time += _LOOK_AHEAD[self._rhythm]
        while self.waiting and self.waiting[0].time <= time:
            if not math.isnan((probability := self.waiting.popleft()).value):
                self._newest = probability
        return self._newest.value if time - self._newest.time < _STALE_SECONDS else math.nan

    def changes(self, time: float, probability: float) -> list[Event]:
        """Returns the event, if this row begins or ends the rhythm."""
        is_against = probability < UNLIKELY_RHYTHM if self._is_on else probability > LIKELY_RHYTHM
        self._rows_against = self._rows_against + 1 if is_against else 0
        if self._rows_against < _ROWS[self._rhythm]:
            return []
        self._is_on, self._rows_against = not self._is_on, 0
        return [Event(time, "rhythm" if self._is_on else "rhythm over", _TITLES[self._rhythm])]


class Rhythm:
    """Puts the probabilities that the detector and the classifier give on a regular track."""

    def __init__(self, context: Context) -> None:
        self.track = Track(
            "rhythm",
            tuple(_TITLES),
            ("", ""),
            rate=1 / context.true_second,
            delay=context.label_delay,
            span=(-_MEMORY_SECONDS, _LOOK_AHEAD["vf"]),
        )
        self._clock = RowClock(self.track)
        self._trackers = {rhythm: _RhythmTracker(rhythm) for rhythm in _TITLES}

    def process(self, update: Update) -> Rows:
        for probability in update.rhythms:
            self._trackers[probability.rhythm].waiting.append(probability)
        times, values, events = self._clock.due(update), [], list[Event]()
        for time in times:
            af, vf = (tracker.probability_at(time) for tracker in self._trackers.values())
            values.append((math.nan if vf > _HIDES_ATRIA else af, vf))
            for tracker, value in zip(self._trackers.values(), values[-1]):
                events += tracker.changes(time, value)
        return replace(rows_from(self.track, times, values), events=events)
