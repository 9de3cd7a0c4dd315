"""Two small recurrent networks that step from beat to beat.

The first sees only intervals, so it could learn from millions of beats that have no signal. The second
joins its verdict with the beat's features. Each gives the log-odds of its classes, and of atrial
fibrillation.
"""

import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp import lstm
from streamecg.dsp.jit import inner_kernel
from streamecg.heart.labels import patient_features
from streamecg.heart.labels.segments import Cut

_MODELS = Path(__file__).parents[2] / "models"
TIMING_FILE, BEATS_FILE = _MODELS / "timing.npz", _MODELS / "labels-default.npz"
TIMING_CLASSES, CLASSES = "NSV", "NSVFQ"
# Stored models refer to the second network's outputs by these names.
NAMES = [*(f"verdict_{name.lower()}" for name in CLASSES), "verdict_af"]
QRS_LIKE = patient_features.NAMES.index("qrs_like")
# Above this value of that feature, a correlation of 0.8, a beat counts as being of another shape.
ODD_SHAPE = math.log(0.22)


class Weights(NamedTuple):
    """``mean`` and ``scale`` standardise the input. A dense layer feeds an LSTM, and both feed the output."""

    mean: Array
    scale: Array
    dense: Array
    dense_bias: Array
    gates: Array
    gate_bias: Array
    out: Array
    out_bias: Array


@cache
def load_weights(path: Path) -> Weights:
    with np.load(path) as stored:
        return Weights(
            *(np.ascontiguousarray(stored[name], np.float32) for name in Weights._fields)
        )


class Recurrent:
    def __init__(self, weights: Weights) -> None:
        self._weights = tuple(weights)
        size = len(weights.gate_bias) // 4
        # The dense layer's units and the hidden state, end to end.
        self._both = np.zeros(len(weights.gates), np.float32)
        self._cell, self._gates = np.zeros(size, np.float32), np.zeros(4 * size, np.float32)
        self._outputs = len(weights.out_bias)

    def step(self, inputs: Array) -> Array:
        out = np.empty(self._outputs, np.float32)
        _step(inputs.astype(np.float32), self._weights, self._both, self._cell, self._gates, out)
        return out


@inner_kernel
def _layer(inputs: Array, weights: Array, bias: Array, out: Array) -> None:
    for j in range(len(bias)):
        out[j] = bias[j]
    for i in range(len(inputs)):
        value, row = inputs[i], weights[i]
        for j in range(len(bias)):
            out[j] += value * row[j]


@inner_kernel
def _step(
    inputs: Array, arrays: tuple[Array, ...], both: Array, cell: Array, gates: Array, out: Array
) -> None:
    weights = Weights(*arrays)
    units, hidden = both[: len(both) - len(cell)], both[len(both) - len(cell) :]
    for i in range(len(inputs)):
        inputs[i] = (inputs[i] - weights.mean[i]) / weights.scale[i]
    _layer(inputs, weights.dense, weights.dense_bias, units)
    lstm.rectify(units)
    _layer(both, weights.gates, weights.gate_bias, gates)
    lstm.update(gates, cell, hidden)
    _layer(both, weights.out, weights.out_bias, out)


def timing_inputs(intervals: Array, follows_odd: Array) -> Array:
    """``intervals`` is (beats, 3): the one before the last, the last and the next, in seconds or NaN.
    ``follows_odd`` says for each whether the previous beat was of another shape."""
    out = np.zeros((len(intervals), 9))
    _fill_timing(intervals, follows_odd, out)
    return out


@inner_kernel
def _fill_timing(intervals: Array, follows_odd: Array, out: Array) -> None:
    for beat in range(len(out)):
        row, earlier = out[beat], math.nan
        row[6] = follows_odd[beat]
        for i in range(3):
            interval = intervals[beat, i]
            length = (
                math.log(min(max(interval, 0.15), 3.0) / 0.7) if interval == interval else interval
            )
            step, earlier = length - earlier, length
            if i:
                row[i - 1], row[6 + i] = (2 * length, 0.0) if length == length else (0.0, 1.0)
            if step == step:
                row[1 + i], row[3 + i] = math.tanh(2 * step), math.tanh(12 * step)


class BeatNetworks:
    def __init__(self) -> None:
        self._timing, self._beats = (Recurrent(load_weights(f)) for f in (TIMING_FILE, BEATS_FILE))
        self._earlier, self._follows_odd = math.nan, False

    def step(self, cut: Cut, features: Array) -> Array:
        """From a beat and its patient features to the values of ``NAMES``."""
        timing = timing_inputs(
            np.array([[self._earlier, cut.before, cut.after]]), np.array([self._follows_odd])
        )[0]
        self._earlier, self._follows_odd = cut.before, features[QRS_LIKE] > ODD_SHAPE
        detection = cut.beat.quality, cut.beat.likeness
        return self._beats.step(
            np.concatenate((features, detection, timing, self._timing.step(timing)))
        )
