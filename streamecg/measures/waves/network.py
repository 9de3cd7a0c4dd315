"""A small convolutional network that gives the probability of each boundary at each moment of a beat."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel
from streamecg.measures.waves.features import BEFORE, FEATURE_NAMES, FRAMES, HOP, RATE
from streamecg.models.layers import add_product, dense, relu
from streamecg.models.model_file import ModelFile, Weights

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
    """The ``BOUNDARIES`` in ms from the R peak, with NaN for those of a wave that is absent."""
    out = np.empty(len(BOUNDARIES))
    _run(frames, MODEL.weights, np.empty((2, FRAMES, UNITS), np.float32), out)
    return out


@inner_kernel
def _place(outputs: Array, boundary: int, earliest: float) -> tuple[float, float]:
    """The boundary's time, and the log-odds there that its wave is present."""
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
    """A dense layer with a bias for each frame, residual dilated convolutions, and a dense layer."""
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
