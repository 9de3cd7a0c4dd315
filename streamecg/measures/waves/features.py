"""What the boundary network sees of a beat: the beat, and the mean of recent ones like it."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.alignment import TINY, correlation, update_template
from streamecg.dsp.jit import vector_kernel

# The window's rate, its samples, and how many of them come before the R peak.
RATE, LENGTH, BEFORE = 250, 320, 120
CUTOFF = 60.0
# Each frame is HOP samples on from the last, and sees SPAN of them.
HOP, SPAN = 4, 14
# For the beat and for the mean: the samples about their level, and that level. Then how uneven the
# rhythm is, and the beat's weight in the mean.
FEATURE_NAMES = [
    *(f"{source}_{part}" for source in ("beat", "mean") for part in (*range(SPAN), "level")),
    "unevenness",
    "newness",
]
_UNEVENNESS, _NEWNESS = map(FEATURE_NAMES.index, ("unevenness", "newness"))
FRAMES, INPUTS = LENGTH // HOP, len(FEATURE_NAMES)
# The samples of the QRS complex: 72 ms on either side of the peak.
_QRS_START, _QRS_END = BEFORE - 18, BEFORE + 18
# A beat joins a mean if their complexes correlate this well. A mean spans about so many beats.
_SAME_SHAPE, _MOST_BEATS = 0.88, 8
# The commoner shape's count fades by this at each other beat, so that a new shape can take over.
_FADE = 0.9
# A change of interval counts up to this log ratio, so that one pause does not look like fibrillation.
_LARGEST_CHANGE = 0.3


class BeatWindows:
    """Keeps the mean beats of one lead's two commonest shapes."""

    def __init__(self) -> None:
        self._means, self._counts = np.zeros((2, LENGTH)), np.zeros(2)
        self._interval, self._unevenness = math.nan, 0.0
        self._before = self._means, self._counts

    @property
    def usual(self) -> Array:
        """The mean beat of the commoner shape."""
        return self._means[int(self._counts[1] > self._counts[0])]

    def frames(self, window: Array, interval: float) -> Array | None:
        """(FRAMES, INPUTS), free of unit and polarity; None if part of the complex is missing.

        ``interval`` is the seconds since the last beat, or NaN.
        """
        change = abs(math.log(interval / self._interval))
        if change == change:
            self._unevenness += 0.25 * (min(change, _LARGEST_CHANGE) - self._unevenness)
        self._interval = interval
        self._before = self._means.copy(), self._counts.copy()
        out = np.empty((FRAMES, INPUTS), np.float32)
        return out if _describe(window, self._means, self._counts, self._unevenness, out) else None

    def forget_last(self) -> None:
        """Takes the last beat out of the means again."""
        self._means, self._counts = self._before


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
def _describe(window: Array, means: Array, counts: Array, unevenness: float, out: Array) -> bool:
    """Adds the beat to the mean of its shape, and fills ``out``; False if its complex has a gap."""
    for i in range(_QRS_START, _QRS_END):
        if window[i] != window[i]:
            return False
    beat = _levelled(window)
    shape, qrs = int(counts[1] > counts[0]), beat[_QRS_START:_QRS_END]
    if correlation(qrs, means[shape][_QRS_START:_QRS_END]) < _SAME_SHAPE:
        counts[shape] *= _FADE
        shape = 1 - shape
        counts[shape] *= correlation(qrs, means[shape][_QRS_START:_QRS_END]) > _SAME_SHAPE
    counts[shape] = min(counts[shape] + 1, _MOST_BEATS)
    mean, low, high = means[shape], np.inf, -np.inf
    update_template(mean, beat, 1 / counts[shape])
    for i in range(_QRS_START, _QRS_END):
        low, high = min(low, mean[i]), max(high, mean[i])
    gain = (12 if mean[BEFORE] > (low + high) / 2 else -12) / (high - low + TINY)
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
        for j in range(_UNEVENNESS):
            value = min(max(out[frame, j], np.float32(-100)), np.float32(100))
            out[frame, j] = value / np.float32(math.sqrt(np.float32(1) + abs(value)))
        out[frame, _UNEVENNESS], out[frame, _NEWNESS] = 8 * unevenness, 1 / counts[shape]
    return True
