"""A small convolutional network that gives, for each boundary, its chance at each moment of a beat."""

import math
from functools import cache
from pathlib import Path

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp import lstm
from streamecg.dsp.jit import inner_kernel
from streamecg.dsp.packed import add_product, pack
from streamecg.measures.waves.features import BEFORE, FRAMES, HOP, RATE

WEIGHTS_FILE = Path(__file__).parents[2] / "models" / "waves.npz"
BOUNDARIES = ("p_on", "p_off", "qrs_on", "qrs_off", "t_peak", "t_off")
UNITS, DILATIONS = 32, (1, 2, 4, 8, 16, 3, 1)
# A frame's outputs are two moments for each boundary, then its votes that there is a P and a T wave.
PLACES, PRESENT = 2, 2 * len(BOUNDARIES)
# The time of each moment, in ms from the R peak.
TIMES = 1000 / RATE * ((np.arange(FRAMES * PLACES) + 0.5) * HOP / PLACES - 0.5 - BEFORE)
# A boundary is the mean of its chances within this many moments of the likeliest.
_REACH = 10


@cache
def load_weights() -> tuple[Array, ...]:
    with np.load(WEIGHTS_FILE) as stored:
        blocks = np.stack([pack(block) for block in stored["blocks"]])
        biases = (stored[f"{name}_bias"] for name in ("first", "blocks", "out"))
        return pack(stored["first"]), blocks, pack(stored["out"]), *biases


def find_boundaries(frames: Array) -> Array:
    """The ``BOUNDARIES`` in ms from the R peak, with NaN for those of a wave that is absent."""
    out = np.empty(len(BOUNDARIES))
    _run(frames, load_weights(), np.empty((2, FRAMES, UNITS), np.float32), out)
    return out


@inner_kernel
def _place(outputs: Array, boundary: int, earliest: float) -> tuple[float, float]:
    """Its time, and the share of votes there for the wave that it belongs to."""
    best = 0
    top = -np.inf
    vote = PRESENT + int(boundary >= 2)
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
def _run(frames: Array, weights: tuple[Array, ...], layers: Array, out: Array) -> None:
    first, blocks, last, first_bias, blocks_bias, last_bias = weights
    units, change = layers[0], layers[1]
    for frame in range(FRAMES):
        lstm.dense(frames[frame], first, first_bias[frame], units[frame])
        lstm.rectify(units[frame])
    for layer in range(len(DILATIONS)):
        step, block = DILATIONS[layer], blocks[layer]
        for frame in range(FRAMES):
            for j in range(UNITS):
                change[frame, j] = blocks_bias[layer, j]
            for tap in range(3):
                if 0 <= frame + (tap - 1) * step < FRAMES:
                    add_product(change[frame], units[frame + (tap - 1) * step], block, tap * UNITS)
        for frame in range(FRAMES):
            for j in range(UNITS):
                units[frame, j] += max(change[frame, j], np.float32(0))
    for frame in range(FRAMES):
        lstm.dense(units[frame], last, last_bias, change[frame])
    out[0], has_p = _place(change, 0, -np.inf)
    for boundary in range(1, 5):
        out[boundary] = _place(change, boundary, out[boundary - 1] if boundary != 2 else -np.inf)[0]
    out[5], has_t = _place(change, 5, out[4])
    out[1] = min(out[1], out[2])
    if has_p < 0 or out[0] >= out[1]:
        out[0] = out[1] = np.nan
    if has_t < 0:
        out[4] = out[5] = np.nan
