"""Two small recurrent networks that step from beat to beat.

The first sees only intervals, so it could learn from millions of beats that have no signal. The second
joins its verdict with the beat's features. Each gives the log-odds of its classes, and of atrial
fibrillation.
"""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel
from streamecg.heart.labels import patient_features
from streamecg.heart.labels.segments import Cut
from streamecg.models.layers import dense, lstm_step, relu
from streamecg.models.model_file import ModelFile, Weights, columns_of

TIMING_CLASSES, CLASSES = "NSV", "NSVFQ"
# Stored models refer to the second network's outputs by these names.
NAMES = [*(f"verdict_{name.lower()}" for name in CLASSES), "verdict_af"]
QRS_LIKE = patient_features.NAMES.index("qrs_like")
# Above this value of that feature, a correlation of 0.8, a beat counts as being of another shape.
ODD_SHAPE = math.log(0.22)

# The logs of the last and the next interval; how each differs from the one before it, on a coarse and
# a fine scale; whether the previous beat was of another shape; and which intervals are unknown.
TIMING_INPUTS = [
    "rr_before", "rr_after", "step_before", "step_after", "fine_step_before", "fine_step_after",
    "follows_odd", "unknown_before", "unknown_after",
]  # fmt: skip
_TIMING = columns_of(TIMING_INPUTS)
# In seconds: intervals are clipped to these limits, and their logs are taken against the usual one.
_SHORTEST, _USUAL, _LONGEST = 0.15, 0.7, 3.0
_BEAT_INPUTS = [
    *patient_features.NAMES, "quality", "correlation", *TIMING_INPUTS,
    *(f"timing_{name.lower()}" for name in (*TIMING_CLASSES, "af")),
]  # fmt: skip
_ARRAYS = ("mean", "scale", "dense", "gates", "out")
TIMING_MODEL = ModelFile("timing.npz", TIMING_INPUTS, _ARRAYS)
BEATS_MODEL = ModelFile("labels-default.npz", _BEAT_INPUTS, _ARRAYS)


class Recurrent:
    """Runs a small recurrent network from beat to beat.

    It standardises its input. A dense layer feeds an LSTM, and both feed the output.
    """

    def __init__(self, model: ModelFile) -> None:
        self._weights = model.weights
        *_, (_, gates_bias), (out, _) = model.weights
        # The dense layer's units and the hidden state, end to end.
        self._both, self._outputs = np.zeros(len(out), np.float32), out.shape[1]
        self._gates = np.zeros_like(gates_bias)
        self._cell = np.zeros(len(gates_bias) // 4, np.float32)

    def step(self, inputs: Array) -> Array:
        """Returns the log-odds for the next beat."""
        out = np.empty(self._outputs, np.float32)
        _step(inputs.astype(np.float32), self._weights, self._both, self._cell, self._gates, out)
        return out


@inner_kernel
def _step(
    inputs: Array, weights: Weights, both: Array, cell: Array, gates: Array, out: Array
) -> None:
    mean, scale, first, memory, last = weights
    units, hidden = both[: -len(cell)], both[-len(cell) :]
    for i in range(len(inputs)):
        inputs[i] = (inputs[i] - mean[i]) / scale[i]
    dense(inputs, first, units)
    relu(units)
    lstm_step(both, memory, gates, cell, hidden)
    dense(both, last, out)


def timing_inputs(intervals: Array, follows_odd: Array) -> Array:
    """Returns the ``TIMING_INPUTS`` of each beat.

    ``intervals`` is (beats, 3): the one before the last, the last and the next, in seconds or NaN.
    ``follows_odd`` says for each whether the previous beat was of another shape.
    """
    out = np.zeros((len(intervals), len(TIMING_INPUTS)))
    _fill_timing(intervals, follows_odd, out)
    return out


@inner_kernel
def _fill_timing(intervals: Array, follows_odd: Array, out: Array) -> None:
    for beat in range(len(out)):
        row = out[beat]
        row[_TIMING.follows_odd] = follows_odd[beat]
        for side in range(2):  # each "after" column follows its "before" column
            length = _log_interval(intervals[beat, side + 1])
            step = length - _log_interval(intervals[beat, side])
            row[_TIMING.rr_before + side] = 0.0 if math.isnan(length) else 2 * length
            row[_TIMING.unknown_before + side] = math.isnan(length)
            if not math.isnan(step):
                row[_TIMING.step_before + side] = math.tanh(2 * step)
                row[_TIMING.fine_step_before + side] = math.tanh(12 * step)


@inner_kernel
def _log_interval(rr: float) -> float:
    return rr if math.isnan(rr) else math.log(min(max(rr, _SHORTEST), _LONGEST) / _USUAL)


class BeatNetworks:
    """Runs the timing network and the beat network, and keeps what they need of the previous beat."""

    def __init__(self) -> None:
        self._timing, self._beats = Recurrent(TIMING_MODEL), Recurrent(BEATS_MODEL)
        self._earlier, self._follows_odd = math.nan, False

    def step(self, cut: Cut, features: Array) -> Array:
        """Returns the values of ``NAMES`` for a beat, given its patient features."""
        timing = timing_inputs(
            np.array([[self._earlier, cut.before, cut.after]]), np.array([self._follows_odd])
        )[0]
        self._earlier, self._follows_odd = cut.before, features[QRS_LIKE] > ODD_SHAPE
        detection = cut.beat.quality, cut.beat.template_correlation
        return self._beats.step(
            np.concatenate((features, detection, timing, self._timing.step(timing)))
        )
