"""A small recurrent network that says, for each 25 ms frame, whether an R peak is there.

One LSTM feeds three heads, which judge a frame 75, 200 and 600 ms after it. Clear beats are
settled by the first; the later ones run only for the frames left in doubt.
"""

import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp import lstm
from streamecg.dsp.dense import tanh
from streamecg.dsp.jit import inner_kernel
from streamecg.dsp.packed import add_product, pack
from streamecg.heart.detection.front_end import DROP, POLARITY, WINDOW

WEIGHTS_FILE = Path(__file__).parents[2] / "models" / "detector.npz"
FILTERS = 32
# These filters are rectified. The others are multiplied by the lead's polarity, so that an
# inverted lead gives exactly the same input.
EVEN = 16
INPUTS = FILTERS + 4
HIDDEN = 56
HEAD = 32
LAGS = (3, 8, 24)
BEAT, OFFSET, QUALITY, BEATING, FIBRILLATING = range(5)
OUTPUTS = 5
SCRATCH = INPUTS + 5 * HIDDEN

_ONE, _HALF, _ZERO = np.float32(1), np.float32(0.5), np.float32(0)


class Weights(NamedTuple):
    filters: Array
    gates: Array
    gate_bias: Array
    head: Array
    head_bias: Array
    out: Array
    out_bias: Array


@cache
def load_weights() -> Weights:
    with np.load(WEIGHTS_FILE) as stored:
        plain = Weights(*(np.ascontiguousarray(stored[name]) for name in Weights._fields))
    heads = np.stack([pack(head) for head in plain.head])
    return plain._replace(filters=pack(plain.filters), gates=pack(plain.gates), head=heads)


@inner_kernel
def advance(
    weights: Weights, frame: Array, before: Array, hidden: Array, cell: Array, scratch: Array
) -> None:
    """One LSTM step, from the hidden state ``before`` to ``hidden``."""
    inputs, gates = scratch[: INPUTS + HIDDEN], scratch[INPUTS + HIDDEN :]
    waves = inputs[:FILTERS]
    for j in range(FILTERS):
        waves[j] = _ZERO
    add_product(waves, frame[:WINDOW], weights.filters, 0)
    polarity = frame[POLARITY]
    for j in range(FILTERS):
        wave = waves[j] / np.float32(math.sqrt(_ONE + abs(waves[j])))
        waves[j] = abs(wave) if j < EVEN else wave * polarity
    inputs[FILTERS] = abs(frame[POLARITY])
    for j in range(3):
        inputs[FILTERS + 1 + j] = frame[DROP + j]
    for j in range(HIDDEN):
        inputs[INPUTS + j] = before[j]
    lstm.dense(inputs, weights.gates, weights.gate_bias, gates)
    lstm.update(gates, cell, hidden)


@inner_kernel
def judge(
    weights: Weights, history: Array, frame: int, level: int, scratch: Array, out: Array
) -> None:
    """Runs one head on a frame. ``history`` is a ring of hidden states, indexed by frame."""
    units = scratch[:HEAD]
    for j in range(HEAD):
        units[j] = weights.head_bias[level, j]
    for tap in range(level + 1):
        hidden = history[(frame + LAGS[tap]) % len(history)]
        add_product(units, hidden, weights.head[level], tap * HIDDEN)
    for k in range(OUTPUTS):
        total = weights.out_bias[level, k]
        for j in range(HEAD):
            total += weights.out[level, k, j] * max(units[j], _ZERO)
        out[k] = total if k == OFFSET else _HALF + _HALF * tanh(_HALF * total)
