"""The convolutional network that finds the boundaries of a beat's waves.

It sees the beat and the mean of recent beats like it, and gives the probability of each boundary at
each moment.
"""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.alignment import TINY, correlation, update_template
from streamecg.dsp.jit import inner_kernel, vector_kernel
from streamecg.models.layers import add_product, dense, relu
from streamecg.models.model_file import ModelFile, Weights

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
        """Returns the network's inputs for a beat, or None if part of its complex is missing.

        They are (FRAMES, INPUTS), and free of unit and polarity.

        ``interval`` is the seconds since the last beat, or NaN.
        """
        change = abs(math.log(interval / self._interval))
        if not math.isnan(change):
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
    """Returns the window without its trend, and held flat where samples are missing."""
    beat = window.copy()
    for i in range(BEFORE, LENGTH):
        beat[i] = beat[i - 1] if math.isnan(beat[i]) else beat[i]
    for i in range(BEFORE, -1, -1):
        beat[i] = beat[i + 1] if math.isnan(beat[i]) else beat[i]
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
        if math.isnan(window[i]):
            return False
    beat = _levelled(window)
    shape, qrs = int(counts[1] > counts[0]), beat[_QRS_START:_QRS_END]
    if correlation(qrs, means[shape][_QRS_START:_QRS_END]) < _SAME_SHAPE:
        counts[shape] *= _FADE
        shape = 1 - shape
        if not correlation(qrs, means[shape][_QRS_START:_QRS_END]) > _SAME_SHAPE:
            counts[shape] = 0.0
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


_LAYERS = ("first", "blocks", "out")
MODEL = ModelFile("waves.npz", FEATURE_NAMES, _LAYERS, packed=_LAYERS)
BOUNDARIES = ("p_on", "p_off", "qrs_on", "qrs_off", "t_peak", "t_off")
_P_ON, _P_OFF, _QRS_ON, _QRS_OFF, _T_PEAK, _T_OFF = range(len(BOUNDARIES))
UNITS, DILATIONS = 32, (1, 2, 4, 8, 16, 3, 1)
# A frame's outputs are two moments for each boundary, then its votes that there is a P and a T wave.
PLACES, PRESENT = 2, 2 * len(BOUNDARIES)
# The time of each moment, in ms from the R peak.
TIMES = 1000 / RATE * ((np.arange(FRAMES * PLACES) + 0.5) * HOP / PLACES - 0.5 - BEFORE)
# A boundary is the mean of its distribution within this many moments of the likeliest.
_REACH = 10


def find_boundaries(frames: Array) -> Array:
    """Returns the ``BOUNDARIES`` in ms from the R peak, with NaN for those of a wave that is absent."""
    out = np.empty(len(BOUNDARIES))
    _run(frames, MODEL.weights, np.empty((2, FRAMES, UNITS), np.float32), out)
    return out


@inner_kernel
def _place(outputs: Array, boundary: int, earliest: float) -> tuple[float, float]:
    """Returns the boundary's time, and the log-odds there that its wave is present."""
    best = 0
    top = -np.inf
    vote = PRESENT + int(boundary >= _QRS_ON)
    for moment in range(FRAMES * PLACES):
        odds = outputs[moment // PLACES, PLACES * boundary + moment % PLACES]
        if odds > top and TIMES[moment] > earliest:
            best, top = moment, odds
    total = time = present = 0.0
    for moment in range(max(best - _REACH, 0), min(best + _REACH + 1, FRAMES * PLACES)):
        weight = math.exp(
            min(outputs[moment // PLACES, PLACES * boundary + moment % PLACES] - top, 0)
        )
        total, time = total + weight, time + weight * TIMES[moment]
        present += weight * outputs[moment // PLACES, vote]
    return time / total, present / total


@inner_kernel
def _forward(frames: Array, weights: Weights, units: Array, out: Array) -> None:
    """Runs a dense layer with a bias for each frame, residual dilated convolutions, and a dense layer."""
    (first, first_bias), (blocks, blocks_bias), last = weights
    for frame in range(FRAMES):
        dense(frames[frame], (first, first_bias[frame]), units[frame])
        relu(units[frame])
    for layer in range(len(DILATIONS)):
        step, block = DILATIONS[layer], blocks[layer]
        for frame in range(FRAMES):
            for j in range(UNITS):
                out[frame, j] = blocks_bias[layer, j]
            for tap in range(3):
                if 0 <= frame + (tap - 1) * step < FRAMES:
                    add_product(out[frame], units[frame + (tap - 1) * step], block, tap * UNITS)
        for frame in range(FRAMES):
            for j in range(UNITS):
                units[frame, j] += max(out[frame, j], np.float32(0))
    for frame in range(FRAMES):
        dense(units[frame], last, out[frame])


@inner_kernel
def _run(frames: Array, weights: Weights, scratch: Array, out: Array) -> None:
    """Places each boundary after the one before it, except that the P wave yields to the complex."""
    outputs = scratch[1]
    _forward(frames, weights, scratch[0], outputs)
    out[_P_ON], has_p = _place(outputs, _P_ON, -np.inf)
    for boundary in range(_P_OFF, _T_OFF):
        earliest = -np.inf if boundary == _QRS_ON else out[boundary - 1]
        out[boundary] = _place(outputs, boundary, earliest)[0]
    out[_T_OFF], has_t = _place(outputs, _T_OFF, out[_T_PEAK])
    out[_P_OFF] = min(out[_P_OFF], out[_QRS_ON])
    if has_p < 0 or out[_P_ON] >= out[_P_OFF]:
        out[_P_ON] = out[_P_OFF] = np.nan
    if has_t < 0:
        out[_T_PEAK] = out[_T_OFF] = np.nan
