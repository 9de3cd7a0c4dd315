"""Notices a heart that is too fast for a human, which the beat search would miss or miscount."""

import numpy as np

from streamecg.core.results import Event
from streamecg.core.stage import Array

# A look at this many seconds is taken every so often, and later more seldom. A hint needs two in a row.
_SECONDS, _EVERY, _LATER, _EVERY_LATER = 2.0, 10.0, 120.0, 60.0
_LOWEST_RATE = 240
_LIKELY = ((350, "rabbit"), (480, "rat"), (950, "mouse"))
_FASTEST_HUMAN = 240
# Complexes must stand this far over the usual slope, which no sine and no fibrillation does.
_SHARPNESS, _UNEVENNESS = 7.0, 0.12


def spike_rate(lead: Array, fs: float) -> float:
    """How many times a minute sharp spikes come, or NaN unless they come evenly."""
    lag = max(round(0.003 * fs), 1)
    slope = np.abs(lead[lag:] - lead[:-lag])
    usual, steep = np.sort(slope)[[len(slope) // 2, len(slope) * 99 // 100]]
    if not steep > _SHARPNESS * usual or np.isnan(lead).any():
        return np.nan
    high = np.flatnonzero(slope > 0.6 * steep)
    intervals = np.diff(high[1:][np.diff(high) > 0.04 * fs])
    if len(intervals) < 5 or intervals.std() > _UNEVENNESS * intervals.mean():
        return np.nan
    return 60 * fs / intervals.mean()


class SpeciesHint:
    """Gives one event at most."""

    def __init__(self, fs: float) -> None:
        self._fs, self._length = fs, round(_SECONDS * fs)
        self._held: list[Array] = []
        self._seen = self._start = 0
        self._was_fast, self._is_over = False, fs < _LOWEST_RATE

    def process(self, leads: Array) -> list[Event]:
        first, self._seen = self._seen, self._seen + len(leads)
        while not self._is_over and self._seen > self._start:
            end = self._start + self._length
            self._held.append(leads[max(self._start - first, 0) : end - first, 0].copy())
            if self._seen < end:
                break
            rate = spike_rate(np.concatenate(self._held), self._fs)
            self._held = []
            species = next((name for top, name in _LIKELY if _FASTEST_HUMAN < rate < top), None)
            if species and self._was_fast:
                self._is_over = True
                detail = f"about {rate:.0f} complexes a minute is too fast for a human; try --species {species}"
                return [Event(end / self._fs, "hint", detail)]
            self._was_fast = species is not None
            pause = _EVERY if self._start < _LATER * self._fs else _EVERY_LATER
            self._start += self._length if species else round(pause * self._fs)
        return []
