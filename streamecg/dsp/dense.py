"""The arithmetic of small neural networks, in float32."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel


@inner_kernel
def tanh(x: np.float32) -> np.float32:
    """A Padé form, within 1e-4; unlike the library's, it vectorises."""
    x = min(max(x, np.float32(-4.97)), np.float32(4.97))
    s = x * x
    above = np.float32(135135) + s * (np.float32(17325) + s * (np.float32(378) + s))
    below = np.float32(135135) + s * (
        np.float32(62370) + s * (np.float32(3150) + s * np.float32(28))
    )
    return x * above / below


@inner_kernel
def accumulate(total: Array, x: Array, matrix: Array, first_row: int) -> None:
    """``total += x @ matrix[first_row:]``, four rows at a time to spare loads and stores."""
    for i in range(0, len(x), 4):
        a, b, c, d = x[i], x[i + 1], x[i + 2], x[i + 3]
        row = np.uint64(first_row + i)
        second, third, fourth = row + np.uint64(1), row + np.uint64(2), row + np.uint64(3)
        for j in range(len(total)):
            total[j] += (a * matrix[row, j] + b * matrix[second, j]) + (
                c * matrix[third, j] + d * matrix[fourth, j]
            )
