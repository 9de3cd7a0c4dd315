"""Defines the decorators that turn a function into a kernel, which numba compiles on its first call."""

import os
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

from streamecg.core.errors import StreamEcgError
from streamecg.system.advice import advice

# numba builds an error message for each overload that it rejects, and colouring those is slow.
os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")

try:
    from numba import typeof

    from streamecg.dsp.compiler import dispatcher_for
    from streamecg.dsp.kernel_cache import KernelCache
except (ImportError, OSError) as error:
    raise StreamEcgError(f"numba could not be loaded ({error}). {advice('numba')}") from error

F = TypeVar("F", bound=Callable[..., Any])
# An element of a structured array. In a kernel its fields are attributes, and it is passed by reference.
Record = Any

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_REORDER = {"reassoc", "contract", "nsz"}


class _Kernel:
    """A function that is compiled when it is first called, from Python or from another kernel.

    Called from a kernel, it is compiled into that one. It then needs neither a cache of its own nor
    the wrapper for Python, which is slow to compile.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, _OPTIONS | options
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self._for_python(*arguments)

    def __reduce__(self) -> str:
        """A kernel pickles by its name, as a function does."""
        return self._function.__qualname__

    @cached_property
    def _for_python(self) -> Any:
        dispatcher = dispatcher_for(self._function, self._options)
        dispatcher._cache = KernelCache(self._function)
        return dispatcher

    @cached_property
    def _for_kernels(self) -> Any:
        options: dict[str, Any] = self._options | {"no_cpython_wrapper": True}
        return dispatcher_for(self._function, options)

    @property
    def _numba_type_(self) -> Any:
        return typeof(self._for_kernels)


def _compile(function: F, **options: Any) -> F:
    return cast(F, _Kernel(function, options))


def kernel(function: F) -> F:
    """Compiles a function on its first call, with strict floating-point arithmetic."""
    # Said outright, or a kernel would inherit the flags of whichever caller compiled it first.
    return _compile(function, fastmath=False)


def dispatcher_of(function: Callable[..., Any]) -> Any:
    """numba's own object for a kernel, through which Python calls it and the cache keeps it."""
    return cast(_Kernel, function)._for_python


def inner_kernel(function: F) -> F:
    """Compiles a ``vector_kernel`` for the hottest loops, which may not allocate.

    In return its array views skip the atomic reference counts, which otherwise cost more than the
    arithmetic.
    """
    return _compile(function, fastmath=_REORDER, _nrt=False)


def inline_kernel(function: F) -> F:
    """Compiles an ``inner_kernel`` that is always inlined, for a step whose call costs as much as its
    work.
    """
    return _compile(function, fastmath=_REORDER, _nrt=False, forceinline=True)


def shared_kernel(function: F) -> F:
    """Compiles an ``inner_kernel`` that is never inlined, for a loop that is called from many places.

    Each inlined copy would be vectorised and compiled anew.
    """
    return _compile(function, fastmath=_REORDER, _nrt=False, forceinline=False, noinline=True)


def vector_kernel(function: F) -> F:
    """Compiles a kernel whose sums may be reordered, so that they vectorise.

    Unlike with ``fastmath=True``, NaN survives, and so does ``math.isnan``. ``math.isfinite`` does
    not, as it is computed from ``x - x``; use ``missing.usable``.
    """
    return _compile(function, fastmath=_REORDER)
