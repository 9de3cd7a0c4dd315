"""A small recurrent network that says, for each 25 ms frame, whether an R peak is there.

One LSTM feeds three heads, which judge a frame 75, 200 and 600 ms after it. Clear beats are
settled by the first; the later ones run only for the frames left in doubt.
"""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel
from streamecg.heart.detection.front_end import DROP, FEATURE_NAMES, POLARITY, WINDOW
from streamecg.models.layers import add_product, dense, lstm_step, relu, sigmoid
from streamecg.models.model_file import ModelFile, Weights

_LAYERS = ("filters", "gates", "head", "out")
MODEL = ModelFile("detector.npz", FEATURE_NAMES, _LAYERS, packed=_LAYERS[:3])
FILTERS, HIDDEN, HEAD = 32, 56, 32
# These filters are rectified. The others are multiplied by the lead's polarity, so that an
# inverted lead gives exactly the same input.
EVEN = 16
INPUTS = FILTERS + len(FEATURE_NAMES) - WINDOW
# The frames that each head waits for.
LAGS = (3, 8, 24)
# A head's outputs. OFFSET is the peak's place in frames, and the others are from 0 to 1.
OUTPUTS = 5
BEAT, OFFSET, QUALITY, BEATING, FIBRILLATING = range(OUTPUTS)
SCRATCH = INPUTS + 5 * HIDDEN
_NO_BIAS = np.zeros(FILTERS, np.float32)


@inner_kernel
def advance(
    weights: Weights, frame: Array, before: Array, hidden: Array, cell: Array, scratch: Array
) -> None:
    """One LSTM step, from the hidden state ``before`` to ``hidden``."""
    filters, memory, _, _ = weights
    inputs, gates = scratch[: INPUTS + HIDDEN], scratch[INPUTS + HIDDEN :]
    dense(frame[:WINDOW], (filters, _NO_BIAS), inputs)
    polarity = frame[POLARITY]
    for j in range(FILTERS):
        wave = inputs[j] / np.float32(math.sqrt(np.float32(1) + abs(inputs[j])))
        inputs[j] = abs(wave) if j < EVEN else wave * polarity
    inputs[FILTERS] = abs(polarity)
    for j in range(INPUTS - FILTERS - 1):
        inputs[FILTERS + 1 + j] = frame[DROP + j]
    for j in range(HIDDEN):
        inputs[INPUTS + j] = before[j]
    lstm_step(inputs, memory, gates, cell, hidden)


@inner_kernel
def judge(
    weights: Weights, history: Array, frame: int, head: int, scratch: Array, out: Array
) -> None:
    """Runs one head on a frame. ``history`` is a ring of hidden states, indexed by frame."""
    _, _, (first, first_bias), (last, last_bias) = weights
    units = scratch[:HEAD]
    dense(history[(frame + LAGS[0]) % len(history)], (first[head], first_bias[head]), units)
    for tap in range(1, head + 1):
        add_product(units, history[(frame + LAGS[tap]) % len(history)], first[head], tap * HIDDEN)
    relu(units)
    for k in range(OUTPUTS):  # too few outputs for `dense` to vectorise, so each has its own row
        total = last_bias[head, k]
        for j in range(HEAD):
            total += last[head, k, j] * units[j]
        out[k] = total if k == OFFSET else sigmoid(total)
