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
from streamecg.labels import patient_features
from streamecg.labels.segments import Cut

_MODELS = Path(__file__).parent.parent / "models"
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
        return Weights(*(stored[name].astype(float) for name in Weights._fields))


class Recurrent:
    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        self._hidden, self._cell = np.zeros((2, len(weights.gate_bias) // 4))

    def step(self, inputs: Array) -> Array:
        weights = self._weights
        units = np.maximum(
            (inputs - weights.mean) / weights.scale @ weights.dense + weights.dense_bias, 0
        )
        gates = (np.concatenate((units, self._hidden)) @ weights.gates + weights.gate_bias).reshape(
            4, -1
        )
        enter, keep, _, show = 0.5 + 0.5 * np.tanh(0.5 * gates)
        self._cell = keep * self._cell + enter * np.tanh(gates[2])
        self._hidden = show * np.tanh(self._cell)
        return np.concatenate((units, self._hidden)) @ weights.out + weights.out_bias


def timing_inputs(intervals: Array, follows_odd: Array) -> Array:
    """``intervals`` is (..., 3): the one before the last, the last and the next, in seconds or NaN.
    ``follows_odd`` is (..., 1), and says whether the previous beat was of another shape."""
    logs = np.log(np.minimum(np.maximum(intervals, 0.15), 3.0) / 0.7)
    steps = logs[..., 1:] - logs[..., :-1]
    values = np.concatenate(
        (
            2 * logs[..., 1:],
            np.tanh(2 * steps),
            np.tanh(12 * steps),
            follows_odd,
            np.isnan(logs[..., 1:]),
        ),
        -1,
    )
    return np.where(np.isnan(values), 0.0, values)


class BeatNetworks:
    def __init__(self) -> None:
        self._timing, self._beats = (Recurrent(load_weights(f)) for f in (TIMING_FILE, BEATS_FILE))
        self._earlier, self._follows_odd = math.nan, False

    def step(self, cut: Cut, features: Array) -> Array:
        """From a beat and its patient features to the values of ``NAMES``."""
        timing = timing_inputs(
            np.array([self._earlier, cut.before, cut.after]), np.array([self._follows_odd])
        )
        self._earlier, self._follows_odd = cut.before, features[QRS_LIKE] > ODD_SHAPE
        detection = cut.beat.quality, cut.beat.likeness
        return self._beats.step(
            np.concatenate((features, detection, timing, self._timing.step(timing)))
        )
