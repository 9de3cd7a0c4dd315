"""The layers that every network is made of. They work in float32, and allocate nothing."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import inline_kernel, inner_kernel
from streamecg.models.packed import LANES, add_block

# Its weights, as (inputs, outputs) or packed, and its bias.
Layer = tuple[Array, Array]

_ONE, _HALF, _ZERO = np.float32(1), np.float32(0.5), np.float32(0)


@inner_kernel
def tanh(x: np.float32) -> np.float32:
    """Approximates tanh by a Padé form, within 1e-4. Unlike the library's, it vectorises."""
    x = min(max(x, np.float32(-4.97)), np.float32(4.97))
    s = x * x
    above = np.float32(135135) + s * (np.float32(17325) + s * (np.float32(378) + s))
    below = np.float32(135135) + s * (
        np.float32(62370) + s * (np.float32(3150) + s * np.float32(28))
    )
    return x * above / below


@inner_kernel
def sigmoid(x: np.float32) -> float:
    """Approximates the logistic function, within 5e-5."""
    return 0.5 + 0.5 * np.float64(tanh(_HALF * x))


@inline_kernel
def relu(values: Array) -> None:
    """Sets the negative values to 0, in place."""
    for j in range(len(values)):
        values[j] = max(values[j], _ZERO)


@inline_kernel
def add_product(total: Array, x: Array, weights: Array, first_row: int) -> None:
    """Adds ``x @ weights[first_row : first_row + len(x)]`` to ``total``.

    With packed weights, ``first_row`` and the length of ``x`` must be even.
    """
    if weights.ndim == 3:  # packed; numba compiles only the branch that applies
        for block in range(len(weights)):
            add_block(total[block * LANES :], x, weights[block][first_row // 2 :])
    else:
        rows, whole = weights[first_row:], len(x) // 4 * 4
        for i in range(0, whole, 4):  # four rows at a time, to spare loads and stores
            a, b, c, d = x[i], x[i + 1], x[i + 2], x[i + 3]
            p, q, r, s = rows[i], rows[i + 1], rows[i + 2], rows[i + 3]
            for j in range(len(total)):
                total[j] += (a * p[j] + b * q[j]) + (c * r[j] + d * s[j])
        for i in range(whole, len(x)):
            for j in range(len(total)):
                total[j] += x[i] * rows[i, j]


@inline_kernel
def dense(inputs: Array, layer: Layer, out: Array) -> None:
    """Computes a dense layer: ``out = inputs @ weights + bias``."""
    weights, bias = layer
    for j in range(len(bias)):
        out[j] = bias[j]
    add_product(out, inputs, weights, 0)


@inner_kernel
def lstm_step(inputs: Array, layer: Layer, gates: Array, cell: Array, hidden: Array) -> None:
    """Runs one LSTM step, which updates ``cell`` and writes ``hidden``.

    ``inputs`` end with the previous hidden state.

    ``gates`` is scratch space for four values a unit, which are in PyTorch's order.
    """
    dense(inputs, layer, gates)
    size = len(cell)
    for j in range(4 * size):  # the sigmoids too are made from tanh, so that one loop serves all
        gates[j] = tanh(gates[j] * (_ONE if 2 * size <= j < 3 * size else _HALF))
    enter, forget, candidate, output = gates, gates[size:], gates[2 * size :], gates[3 * size :]
    for j in range(size):
        cell[j] = (_HALF + _HALF * forget[j]) * cell[j] + (_HALF + _HALF * enter[j]) * candidate[j]
    for j in range(size):
        hidden[j] = (_HALF + _HALF * output[j]) * tanh(cell[j])
