"""The time-varying window of the evolutionary spectrum."""

import numpy as np

from streamecg.core.errors import require_range
from streamecg.core.stage import Array


def evolutionary_window(size: int, order: int) -> Array:
    """``w(m) = Σ β_i(n) β_i(m)`` over ``order`` orthonormal polynomials, at the centre ``n``."""
    require_range("The order", order, 1, min(size, 16))
    basis = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, size), order - 1))[0]
    return basis @ basis[size // 2]
