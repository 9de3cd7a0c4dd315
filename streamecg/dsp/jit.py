"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_REORDER = {"reassoc", "contract", "nsz"}


def _compile(function: F, **options: Any) -> F:
    try:
        return cast(F, njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # no writable cache folder anywhere: compile at each start
        return cast(F, njit(**_OPTIONS, **options)(function))


def kernel(function: F) -> F:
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
