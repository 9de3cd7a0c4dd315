"""A breathing wave and rate from the ECG, four times a second."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from streamecg.core.results import Beat
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows, Track, rows_from
from streamecg.dsp.resample import Excerpts
from streamecg.measures.base import Context, RowClock, Update
from streamecg.measures.breathing import beat_shape
from streamecg.measures.breathing.beat_shape import COLUMNS, FIELDS, INTERVAL, LEAD, TIME
from streamecg.measures.breathing.rate import (
    MEMORY_SECONDS,
    SILENCE_SECONDS,
    WINDOW_SECONDS,
    RateTracker,
)

# Seconds: how far a row looks ahead, and between two estimates of the rate.
_LOOK_AHEAD, _ESTIMATE_SECONDS = 1.9, 2.0
# Seconds: over which the wave's level is followed, and of signal that is kept.
_LEVEL_SECONDS, _KEPT_SECONDS = 5.0, 3.5
# With no next beat, the wave keeps its value for this long.
_HELD_SECONDS = 0.5
_LEAST_BEAT_QUALITY = 0.3
_LARGEST_WAVE = 4
# The wave at a beat is kept for this many, which is more than the look-ahead can hold.
_POINTS = 12
PER_BEAT = Track(
    "breathing-beats", FIELDS[1:], tuple("s" if field == "interval" else "" for field in FIELDS[1:])
)


class Breathing:
    """Gives the ``breathing`` track.

    A row's wave is that of its own moment, and its rate is that of its whole span.
    """

    track = Track(
        "breathing",
        ("wave", "rate", "quality"),
        ("", "/min", ""),
        rate=4.0,
        delay=2.0,
        span=(-WINDOW_SECONDS - MEMORY_SECONDS, _LOOK_AHEAD),
    )

    def __init__(self, context: Context) -> None:
        self._leads = list(context.leads)
        self._excerpts = Excerpts(
            context.info.fs,
            beat_shape.RATE,
            len(self._leads),
            cutoff=beat_shape.CUTOFF,
            seconds=_KEPT_SECONDS,
        )
        self._clock = RowClock(self.track)
        self._waiting: deque[Beat] = deque()
        self._lead = -1
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._usual_shape = np.zeros(beat_shape.LENGTH)
        self._tracker = RateTracker(_ESTIMATE_SECONDS)
        self._beats = np.empty((0, COLUMNS))
        self._levels = np.zeros(INTERVAL - 1)
        self._points: deque[tuple[float, float]] = deque(maxlen=_POINTS)
        self._rate, self._quality = math.nan, 0.0

    def process(self, update: Update) -> Rows:
        self._excerpts.append(update.leads)
        self._waiting.extend(update.beats)
        times, values, new_beats = self._clock.due(update), [], list[Array]()
        for now in times:
            while self._waiting and _known_at(self._waiting[0]) <= now + _LOOK_AHEAD:
                new_beats += self._add(self._waiting.popleft())
            if now % _ESTIMATE_SECONDS == 0:
                end = now + _LOOK_AHEAD
                self._beats = self._beats[self._beats[:, TIME] > end - WINDOW_SECONDS]
                self._rate, self._quality = self._tracker.estimate(self._beats, end)
            values.append(self._row(now))
        self._excerpts.forget()
        rows = rows_from(self.track, times, values)
        if not new_beats:
            return rows
        table = np.array(new_beats)
        return replace(rows, per_beat=Rows(PER_BEAT, table[:, TIME], table[:, 1:]))

    def _add(self, beat: Beat) -> list[Array]:
        """Takes in a beat. Returns its row, unless it is of another shape or in poor signal."""
        if beat.lead != self._lead:
            self._lead = beat.lead
            self._start_afresh()
        row, lead = np.empty(COLUMNS), self._leads.index(beat.lead)
        piece = self._excerpts.piece(lead, beat.time - beat_shape.BEFORE, beat_shape.LENGTH)
        is_usual = beat_shape.describe(piece, self._usual_shape, row)
        if not is_usual or math.isnan(beat.rr) or beat.quality < _LEAST_BEAT_QUALITY:
            return []
        row[TIME], row[INTERVAL], row[LEAD] = beat.time, beat.rr, beat.lead
        passed = beat.time - self._points[-1][0] if self._points else math.inf
        swings, weights = row[1:INTERVAL] - self._levels, self._tracker.mix[1]
        self._levels += swings * min(passed / _LEVEL_SECONDS, 1)
        wave = float(swings @ weights) if weights.any() and passed < SILENCE_SECONDS else math.nan
        self._points.append((beat.time, min(max(wave, -_LARGEST_WAVE), _LARGEST_WAVE)))
        self._beats = np.concatenate((self._beats, row[None]))
        return [row]

    def _row(self, now: float) -> tuple[float, float, float]:
        """Returns the wave, the rate and the quality at a time.

        The wave is on the line between the beats on either side. Only with a wave is there a rate.
        """
        points = [point for point in self._points if point[0] <= now]
        time, wave = points[-1] if points else (-math.inf, math.nan)
        if now - time >= SILENCE_SECONDS:
            wave = math.nan
        elif len(points) < len(self._points):
            next_time, next_wave = self._points[len(points)]
            wave += (next_wave - wave) * (now - time) / (next_time - time)
        elif now - time > _HELD_SECONDS and not math.isnan(wave):
            return math.nan, self._rate, self._quality
        return (math.nan, math.nan, 0.0) if math.isnan(wave) else (wave, self._rate, self._quality)


def _known_at(beat: Beat) -> float:
    """Returns the time at which both the beat and the signal after it had come."""
    return beat.time + max(beat.delay, beat_shape.BEFORE)
