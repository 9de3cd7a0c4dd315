"""The quick compiler gives what numba's own gives, and hands over to it if it fails."""

import math
from itertools import product

import numba
import numpy as np
import pytest

from streamecg.dsp import compiler
from streamecg.dsp.jit import inner_kernel, shared_kernel


def builtins(a, b):
    return min(a, b), max(a, b), max(a, b, 1), min(a, 3), int(b > 0), int(min(2.5, a))


@pytest.mark.parametrize(
    "values",
    [
        list(product([math.nan, 0.0, -0.0, -1.5, 7.25], repeat=2)),
        [(3, -4), (-4, 3)],
        [(np.float32(0.1), np.float32(0.3))],
        [(np.float32(0.1), 1), (np.float32(1.5), 1)],
    ],
)
def test_min_max_and_int_are_numbas_own(values):
    quick, usual = compiler.dispatcher_for(builtins, {}), numba.njit(builtins)
    assert [repr(quick(*pair)) for pair in values] == [repr(usual(*pair)) for pair in values]
    assert quick.nopython_signatures == usual.nopython_signatures


@pytest.mark.parametrize("decorator", [inner_kernel, shared_kernel])
def test_a_called_kernel_is_compiled_once_and_only_into_its_caller(decorator, recwarn):
    @decorator
    def shifted(values, by):
        return values[0] + by

    def caller(values):
        return shifted(values, 1) * shifted(values, 2) + shifted(values, len(values))

    assert compiler.dispatcher_for(caller, {})(np.ones(5)) == 12
    (compiled,) = shifted._for_kernels.overloads.values()
    assert not compiled.library._compiled
    assert not recwarn.list


def test_nan_is_still_found_where_sums_may_be_reordered():
    @inner_kernel
    def count_missing(values):
        count = 0
        for value in values:
            count += math.isnan(value + 1.0)
        return count

    assert count_missing(np.array([1, np.nan, np.inf] * 20)) == 20


def test_array_expressions_and_comprehensions_still_compile(recwarn):
    def total(values):
        return (2 * values + 1).sum() + np.array([value * value for value in values]).sum()

    assert compiler.dispatcher_for(total, {})(np.arange(3.0)) == 14
    assert not recwarn.list


def test_numbas_own_compiler_takes_over_if_its_internals_change(monkeypatch):
    monkeypatch.setattr(compiler._LinkedLibrary, "_finalize_final_module", None)
    compiler._warn_once.cache_clear()

    @inner_kernel
    def double(value):
        return 2 * value

    with pytest.warns(UserWarning, match="first run takes longer"):
        assert compiler.dispatcher_for(lambda value: double(value) + 1, {})(3) == 7


def test_a_kernels_own_fault_is_reported_as_numba_would(recwarn):
    with pytest.raises(numba.TypingError, match="missing"):
        compiler.dispatcher_for(lambda value: value.missing, {})(3)
    assert not recwarn.list


def test_calls_with_unpacked_arguments_still_compile(recwarn):
    def largest(first, others):
        return max(first, 2, *others) + min(*others)

    assert compiler.dispatcher_for(largest, {})(1, (3, 5)) == 8
    assert not recwarn.list
