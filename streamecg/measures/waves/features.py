"""What the boundary network sees of a beat: the beat, and the mean of recent ones like it."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import vector_kernel

# The window's rate, its samples, and how many of them come before the R peak.
RATE, LENGTH, BEFORE = 250, 320, 120
CUTOFF = 60.0
# Each frame is HOP samples on from the last, and sees SPAN of them.
HOP, SPAN = 4, 14
FRAMES, INPUTS = LENGTH // HOP, 2 * (SPAN + 1) + 2
_COMPLEX = 18
_ALIKE, _MOST_BEATS = 0.88, 8


class BeatWindows:
    """For one lead."""

    def __init__(self) -> None:
        self._means, self._counts = np.zeros((2, LENGTH)), np.zeros(2)
        self._interval, self._unevenness = math.nan, 0.0

    def frames(self, window: Array, interval: float) -> Array | None:
        """(FRAMES, INPUTS), free of unit and polarity; None if part of the complex is missing.

        ``interval`` is the seconds since the last beat, or NaN.
        """
        change = abs(math.log(interval / self._interval))
        if change == change:
            self._unevenness += 0.25 * (min(change, 0.3) - self._unevenness)
        self._interval = interval
        out = np.empty((FRAMES, INPUTS), np.float32)
        return out if _describe(window, self._means, self._counts, self._unevenness, out) else None


@vector_kernel
def _levelled(window: Array) -> Array:
    """Without its trend, and held flat where samples are missing."""
    beat = window.copy()
    for i in range(BEFORE, LENGTH):
        beat[i] = beat[i] if beat[i] == beat[i] else beat[i - 1]
    for i in range(BEFORE, -1, -1):
        beat[i] = beat[i] if beat[i] == beat[i] else beat[i + 1]
    mean = slope = 0.0
    for i in range(LENGTH):
        mean += beat[i] / LENGTH
        slope += (beat[i] - beat[0]) * (i - (LENGTH - 1) / 2) * 12 / LENGTH**3
    for i in range(LENGTH):
        beat[i] -= mean + slope * (i - LENGTH / 2)
    return beat


@vector_kernel
def _correlation(beat: Array, mean: Array) -> float:
    sum_a = sum_b = cross = own = other = 0.0
    for i in range(BEFORE - _COMPLEX, BEFORE + _COMPLEX):
        a, b = beat[i], mean[i]
        sum_a += a
        sum_b += b
        cross += a * b
        own += a * a
        other += b * b
    count = 2 * _COMPLEX
    spread = (own - sum_a**2 / count) * (other - sum_b**2 / count)
    return (cross - sum_a * sum_b / count) / math.sqrt(spread) if spread > 0 else 0.0


@vector_kernel
def _describe(window: Array, means: Array, counts: Array, unevenness: float, out: Array) -> bool:
    for i in range(BEFORE - _COMPLEX, BEFORE + _COMPLEX):
        if window[i] != window[i]:
            return False
    beat = _levelled(window)
    shape = int(counts[1] > counts[0])
    if _correlation(beat, means[shape]) < _ALIKE:
        counts[shape] *= 0.9
        shape = 1 - shape
        counts[shape] *= _correlation(beat, means[shape]) > _ALIKE
    counts[shape] = min(counts[shape] + 1, _MOST_BEATS)
    mean, low, high = means[shape], np.inf, -np.inf
    for i in range(LENGTH):
        mean[i] += (beat[i] - mean[i]) / counts[shape]
    for i in range(BEFORE - _COMPLEX, BEFORE + _COMPLEX):
        low, high = min(low, mean[i]), max(high, mean[i])
    gain = (12 if mean[BEFORE] > (low + high) / 2 else -12) / (high - low + 1e-300)
    for frame in range(FRAMES):
        first = min(max(frame * HOP + (HOP - SPAN) // 2, 0), LENGTH - SPAN)
        for row in range(2):
            piece = (mean if row else beat)[first:]
            inputs = out[frame, row * (SPAN + 1) :]
            level = 0.0
            for j in range(SPAN):
                level += piece[j] / SPAN
            for j in range(SPAN):
                inputs[j] = 2 * gain * (piece[j] - level)
            inputs[SPAN] = 0.4 * gain * level
        for j in range(INPUTS - 2):
            value = min(max(out[frame, j], np.float32(-100)), np.float32(100))
            out[frame, j] = value / np.float32(math.sqrt(np.float32(1) + abs(value)))
        out[frame, INPUTS - 2], out[frame, INPUTS - 1] = 8 * unevenness, 1 / counts[shape]
    return True
