"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def _compile(function: F, **options: Any) -> F:
    try:
        return cast(F, njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # no writable cache folder anywhere: compile at each start
        return cast(F, njit(**_OPTIONS, **options)(function))


def kernel(function: F) -> F:
    # Said outright, or a kernel would inherit the flags of whichever caller compiled it first.
    return _compile(function, fastmath=False)


def vector_kernel(function: F) -> F:
    """Lets sums be reordered so that they vectorise. Unlike ``fastmath=True``, NaN survives.

    ``math.isfinite`` does not, as it is computed from ``x - x``; use ``missing.usable``.
    """
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})
