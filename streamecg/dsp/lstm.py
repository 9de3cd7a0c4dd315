"""One step of a long short-term memory, in float32, with PyTorch's order of gates."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.dense import tanh
from streamecg.dsp.jit import inner_kernel
from streamecg.dsp.packed import add_product

_ONE, _HALF, _ZERO = np.float32(1), np.float32(0.5), np.float32(0)


@inner_kernel
def dense(inputs: Array, packed: Array, bias: Array, out: Array) -> None:
    """``out = inputs @ weights + bias``."""
    for j in range(len(bias)):
        out[j] = bias[j]
    add_product(out, inputs, packed, 0)


@inner_kernel
def rectify(values: Array) -> None:
    for j in range(len(values)):
        values[j] = max(values[j], _ZERO)


@inner_kernel
def update(gates: Array, cell: Array, hidden: Array) -> None:
    """From the sums of the four gates, which are overwritten, to the new cell and hidden state."""
    size = len(cell)
    for j in range(4 * size):
        gates[j] = tanh(gates[j] * (_ONE if 2 * size <= j < 3 * size else _HALF))
    enter, keep, offered, show = gates, gates[size:], gates[2 * size :], gates[3 * size :]
    for j in range(size):
        cell[j] = (_HALF + _HALF * keep[j]) * cell[j] + (_HALF + _HALF * enter[j]) * offered[j]
    for j in range(size):
        hidden[j] = (_HALF + _HALF * show[j]) * tanh(cell[j])
