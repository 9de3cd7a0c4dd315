"""Products with bfloat16 weights."""

import subprocess
import sys

import numpy as np
import pytest

from streamecg.models import packed
from streamecg.models.packed_llvm import call_add_block

WITHOUT_INTERNALS = """
import numba.core.cgutils, numpy as np
for_range = numba.core.cgutils.for_range
def changed(*arguments, **options):
    import sys
    if "packed_llvm" in sys._getframe(1).f_code.co_filename:
        raise TypeError("for_range has changed")
    return for_range(*arguments, **options)
numba.core.cgutils.for_range = changed
from streamecg.models.layers import add_product
from streamecg.models.packed import pack
total = np.zeros(64, "f4")
add_product(total, np.ones(4, "f4"), pack(np.full((4, 64), 0.5)), 0)
print(total.sum())
"""


@pytest.mark.parametrize("add_block", [packed.add_block_plain, call_add_block])
def test_both_packed_kernels_match_the_formula(add_block):
    rng = np.random.default_rng(0)
    matrix, x = rng.standard_normal((92, 32)), rng.standard_normal(92).astype("f4")
    total, plain = np.ones((2, 32), "f4")
    add_block(total, x, packed.pack(matrix)[0])
    packed.add_block_plain(plain, x, packed.pack(matrix)[0])
    np.testing.assert_allclose(total, 1 + x @ matrix, atol=0.08)
    np.testing.assert_allclose(total, plain, atol=1e-4)


def test_the_llvm_kernel_is_in_use():
    assert packed.choose_block_kernel() is not packed.add_block_plain


def test_the_plain_kernel_takes_over_if_numba_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    result = subprocess.run(
        [sys.executable, "-c", WITHOUT_INTERNALS], capture_output=True, text=True
    )
    assert (result.stdout, "more slowly" in result.stderr) == ("128.0\n", True)
