"""A breathing wave and rate from the ECG, four times a second."""

import math
from collections import deque

import numpy as np

from streamecg.core.results import Beat
from streamecg.core.tracks import Rows, Track, rows_from
from streamecg.dsp.resample import Excerpts
from streamecg.measures.base import Context, Update
from streamecg.measures.breathing import estimate as breathing
from streamecg.measures.breathing.estimate import COLUMNS, INTERVAL, TIME, WINDOW_SECONDS

# All times are as a human heart would have them.
_LOOK_AHEAD, _ESTIMATE_SECONDS, _LEAST_SECONDS, _SILENCE_SECONDS = 1.9, 2.0, 20.0, 4.0
_LEVEL_SECONDS = 5.0
# Under this quality the rate is withheld.
_DOUBTFUL = 0.225
_LEAST_BEAT_QUALITY = 0.3


class Breathing:
    """A faster heart is measured as if it were played slower, and has that many more rows."""

    def __init__(self, context: Context) -> None:
        self._speed = context.speed
        self._leads = list(context.leads)
        self.track = Track(
            "breathing",
            ("wave", "rate", "quality"),
            ("", "/min", ""),
            4 * self._speed,
            2 / self._speed,
        )
        self._excerpts = Excerpts(
            context.info.fs / self._speed, breathing.RATE, len(self._leads),
            cutoff=breathing.CUTOFF, seconds=3.5,
        )  # fmt: skip
        self._waiting: deque[Beat] = deque()
        self._rows_done, self._lead = 0, -1
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._usual, self._fused = np.zeros(breathing.LENGTH), np.zeros(len(breathing.RATES))
        self._beats = np.empty((0, COLUMNS))
        self._levels = np.zeros(INTERVAL - 1)
        self._mix = np.array([np.ones(INTERVAL - 1), np.zeros(INTERVAL - 1)])
        self._points: deque[tuple[float, float]] = deque(maxlen=12)
        self._rate, self._quality = math.nan, 0.0

    def process(self, update: Update) -> Rows:
        self._excerpts.append(update.leads)
        self._waiting.extend(update.beats)
        times, values, speed = [], [], self._speed
        while (now := self._rows_done / 4) < update.elapsed * speed - (0 if update.last else 2):
            while self._waiting and self._known_at(self._waiting[0]) <= now + _LOOK_AHEAD:
                self._add(self._waiting.popleft())
            if now % _ESTIMATE_SECONDS == 0:
                self._estimate(now + _LOOK_AHEAD)
            times.append(now / speed)
            values.append(self._row(now))
            self._rows_done += 1
        self._excerpts.forget()
        return rows_from(self.track, times, values)

    def _known_at(self, beat: Beat) -> float:
        return beat.time * self._speed + max(beat.delay * self._speed, breathing.BEFORE)

    def _add(self, beat: Beat) -> None:
        if beat.lead != self._lead:
            self._lead = beat.lead
            self._start_afresh()
        row, time = np.empty(COLUMNS), beat.time * self._speed
        piece = self._excerpts.piece(
            self._leads.index(beat.lead), time - breathing.BEFORE, breathing.LENGTH
        )
        is_usual = breathing.describe(piece, self._usual, row)
        if not is_usual or math.isnan(beat.rr) or beat.quality < _LEAST_BEAT_QUALITY:
            return
        row[TIME], row[INTERVAL] = time, beat.rr * self._speed
        passed = time - self._points[-1][0] if self._points else math.inf
        swings = row[1:INTERVAL] - self._levels
        self._levels += swings * min(passed / _LEVEL_SECONDS, 1)
        wave = (
            float(swings @ self._mix[1])
            if self._mix[1].any() and passed < _SILENCE_SECONDS
            else math.nan
        )
        self._points.append((time, min(max(wave, -4), 4)))
        self._beats = np.concatenate((self._beats, row[None]))

    def _estimate(self, now: float) -> None:
        self._beats = beats = self._beats[self._beats[:, TIME] > now - WINDOW_SECONDS]
        self._rate, self._quality = breathing.estimate(beats, now, self._fused, self._mix)
        if not len(beats) or beats[-1, TIME] - beats[0, TIME] < _LEAST_SECONDS:
            self._rate, self._quality = math.nan, 0.0

    def _row(self, now: float) -> tuple[float, float, float]:
        wave, later = math.nan, None
        for time, value in reversed(self._points):
            if time <= now:
                if now - time < _SILENCE_SECONDS:
                    wave = (
                        value + (later[1] - value) * (now - time) / (later[0] - time)
                        if later
                        else value
                    )
                break
            later = time, value
        if math.isnan(wave):
            return math.nan, math.nan, 0.0
        return (
            wave,
            self._rate * self._speed if self._quality > _DOUBTFUL else math.nan,
            self._quality,
        )
