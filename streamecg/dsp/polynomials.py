"""The time-varying window of the evolutionary spectrum."""

import numpy as np

from streamecg.core.errors import require_range
from streamecg.core.stage import Array


def evolutionary_window(size: int, order: int, *, tapered: bool = False) -> Array:
    """Returns the window ``w(m) = h(m) Σ β_i(n) β_i(m)`` at the centre ``n``.

    The sum is over ``order`` polynomials that are orthonormal under the weight ``h``. That is 1, as
    in the paper, or a Hann window if ``tapered``.
    """
    require_range("The order", order, 1, min(size, 16))
    root = np.sqrt(np.hanning(size + 2)[1:-1]) if tapered else np.ones(size)
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, size), order - 1)
    basis = np.linalg.qr(root[:, None] * powers)[0]
    return root * (basis @ basis[size // 2]) / root[size // 2]
