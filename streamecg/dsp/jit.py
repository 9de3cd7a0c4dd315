"""How kernels are compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import config, njit

from streamecg.dsp.kernel_cache import folder_for

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_REORDER = {"reassoc", "contract", "nsz"}


def _compile(function: F, **options: Any) -> F:
    folder = folder_for(Path(function.__code__.co_filename))
    # numba reads this setting as it wraps a function; other packages' kernels must not see ours.
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
    try:
        return cast(F, njit(cache=folder is not None, **_OPTIONS, **options)(function))
    finally:
        config.CACHE_DIR = usual  # type: ignore[attr-defined]


def kernel(function: F) -> F:
    """Compiles a function on its first call, with strict floating-point arithmetic."""
    # Said outright, or a kernel would inherit the flags of whichever caller compiled it first.
    return _compile(function, fastmath=False)


def inner_kernel(function: F) -> F:
    """A ``vector_kernel`` for the hottest loops. It may not allocate, and in return its array
    views skip the atomic reference counts, which otherwise cost more than the arithmetic."""
    return _compile(function, fastmath=_REORDER, _nrt=False)


def vector_kernel(function: F) -> F:
    """Lets sums be reordered so that they vectorise. Unlike ``fastmath=True``, NaN survives.

    ``math.isfinite`` does not, as it is computed from ``x - x``; use ``missing.usable``.
    """
    return _compile(function, fastmath=_REORDER)
