"""Small least-squares problems inside kernels, without the start-up cost of LAPACK."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel


@kernel
def solve_normal_equations(moments: Array, ridge: float, weights: Array) -> None:
    """Solves a least-squares problem by Cholesky's method.

    ``moments`` is the square ``XᵀX`` above a row ``yᵀX`` for each target.

    ``ridge`` is added to the diagonal as a share of it, so the result is free of units.
    """
    size = moments.shape[1]
    lower = np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            total = moments[i, j] * (1 + ridge) if i == j else moments[i, j]
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            if i == j:
                lower[i, i] = math.sqrt(total) if total > 1e-200 else np.inf
            else:
                lower[i, j] = total / lower[j, j]
    for c in range(len(weights)):
        for i in range(size):
            total = moments[size + c, i]
            for k in range(i):
                total -= lower[i, k] * weights[c, k]
            weights[c, i] = total / lower[i, i]
        for i in range(size - 1, -1, -1):
            total = weights[c, i]
            for k in range(i + 1, size):
                total -= lower[k, i] * weights[c, k]
            weights[c, i] = total / lower[i, i]
