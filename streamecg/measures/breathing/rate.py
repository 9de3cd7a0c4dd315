"""The breathing rate of successive windows: for the track as they come, and for any span afresh."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.core.tracks import Track
from streamecg.measures.breathing import spectrum
from streamecg.measures.breathing.beat_shape import INTERVAL, LEAD, TIME
from streamecg.measures.breathing.spectrum import WINDOW_SECONDS
from streamecg.timing.time_base import TimeBase

# Earlier windows' spectra fade to this share every second, so to a third in about 10 s.
_FADING, MEMORY_SECONDS = math.sqrt(0.8), 10.0
# With no beat for this long, nothing is known of the breath.
SILENCE_SECONDS = 4.0
# The rate is withheld if the beats cover fewer seconds, or the quality is no more than this.
_LEAST_SECONDS, _LEAST_QUALITY = 20.0, 0.225
# Seconds between the windows of a span.
_SPAN_STEP = 8.0
_RATE = Track("breathing", ("rate",), ("/min",))


class RateTracker:
    """For windows that are ``step`` seconds apart. ``mix[1]`` weighs a beat's shape into the wave."""

    def __init__(self, step: float) -> None:
        self._memory = _FADING**step
        self._fused = np.zeros(len(spectrum.RATES))
        self.mix = np.array([np.ones(INTERVAL - 1), np.zeros(INTERVAL - 1)])

    def estimate(self, beats: Array, now: float) -> tuple[float, float]:
        """The rate or NaN, and its quality, from the rows of the window that ends ``now``."""
        rate, quality = spectrum.estimate(beats, now, self._memory, self._fused, self.mix)
        steps = beats[1:, TIME] - beats[:-1, TIME]
        if steps[steps < SILENCE_SECONDS].sum() < _LEAST_SECONDS:
            return math.nan, 0.0
        return rate if quality > _LEAST_QUALITY else math.nan, quality


def rates_within(beats: Array, start: float, end: float, time_base: TimeBase) -> Array:
    """The rates of windows that cover a span, from the rows of its own beats. All is in true seconds."""
    start, end = time_base.to_stage(start), time_base.to_stage(end)
    times = time_base.to_stage(beats[:, TIME])
    first_end = min(start + WINDOW_SECONDS, end)
    ends = np.linspace(first_end, end, math.ceil((end - first_end) / _SPAN_STEP) + 1)
    starts = np.maximum(ends - WINDOW_SECONDS, start)
    tracker, rates = RateTracker(_SPAN_STEP), []
    for now, first, last in zip(ends.tolist(), *np.searchsorted(times, (starts, ends))):
        within = beats[first:last]
        # Leads show breathing differently, so only the last one's beats are taken.
        window = within[within[:, LEAD] == within[-1:, LEAD]]
        window[:, TIME] = time_base.to_stage(window[:, TIME])
        window[:, INTERVAL] = time_base.to_stage(window[:, INTERVAL])
        rates.append(tracker.estimate(window, now)[0])
    return time_base.values(_RATE, np.array(rates))
