"""The chances of atrial and of ventricular fibrillation, once a second. They are research labels."""

import math
from collections import deque
from dataclasses import replace

from streamecg.core.results import Event
from streamecg.core.tracks import Rows, Track, rows_from
from streamecg.measures.base import Context, Sign, Update

_TITLES = {"af": "atrial fibrillation", "vf": "ventricular flutter or fibrillation"}
# How far past its own time a row may look. A beat is judged only once the next has come.
_LOOK_AHEAD = {"af": 0.0, "vf": 1.9}
_STALE_SECONDS = 5.0
# A rhythm begins, or is over, after this many rows in a row beyond these chances.
_BEGINS, _ENDS, _ROWS = 0.7, 0.3, {"af": 5, "vf": 2}


class _Follower:
    """One rhythm's chance, and whether it has been announced."""

    def __init__(self, rhythm: str) -> None:
        self._rhythm = rhythm
        self.waiting: deque[Sign] = deque()
        self._newest = Sign(rhythm, -math.inf, math.nan)
        self._is_on, self._rows_against = False, 0

    def chance_at(self, time: float) -> float:
        time += _LOOK_AHEAD[self._rhythm]
        while self.waiting and self.waiting[0].time <= time:
            if not math.isnan((sign := self.waiting.popleft()).chance):
                self._newest = sign
        return self._newest.chance if time - self._newest.time < _STALE_SECONDS else math.nan

    def changes(self, time: float, chance: float) -> list[Event]:
        is_against = chance < _ENDS if self._is_on else chance > _BEGINS
        self._rows_against = self._rows_against + 1 if is_against else 0
        if self._rows_against < _ROWS[self._rhythm]:
            return []
        self._is_on, self._rows_against = not self._is_on, 0
        return [Event(time, "rhythm" if self._is_on else "rhythm over", _TITLES[self._rhythm])]


class Rhythm:
    track = Track("rhythm", tuple(_TITLES), ("", ""), rate=1.0, delay=2.0)

    def __init__(self, context: Context) -> None:
        self._followers = {rhythm: _Follower(rhythm) for rhythm in _TITLES}
        self._next_time = 0.0

    def process(self, update: Update) -> Rows:
        for sign in update.signs:
            self._followers[sign.rhythm].waiting.append(sign)
        times, values, events = [], [], list[Event]()
        while self._next_time < update.elapsed - (0 if update.last else self.track.delay):
            time, self._next_time = self._next_time, self._next_time + 1
            af, vf = (follower.chance_at(time) for follower in self._followers.values())
            chances = (
                math.nan if vf > 0.5 else af,
                vf,
            )  # with no true beats, nothing shows the atria
            for follower, chance in zip(self._followers.values(), chances):
                events += follower.changes(time, chance)
            times.append(time)
            values.append(chances)
        return replace(rows_from(self.track, times, values), events=events)
