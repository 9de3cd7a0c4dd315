"""Spares a short command the slowest of numba's imports."""

import sys
from contextlib import suppress
from importlib import import_module

_BLAS = "scipy.linalg.cython_blas"


def load_numba_without_blas() -> None:
    """Imports numba without the slow import of scipy.linalg.

    numba imports that to choose how it would compile ``np.convolve``, which no kernel of ours uses.
    This must run before any thread that may import scipy.
    """
    if _BLAS in sys.modules:
        return
    sys.modules[_BLAS] = None  # type: ignore[assignment]
    try:
        with suppress(ImportError):  # another numba may be laid out otherwise
            import_module("numba.np.arraymath")
    finally:
        del sys.modules[_BLAS]
