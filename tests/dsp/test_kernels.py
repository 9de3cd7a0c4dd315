"""How kernels are built and kept."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import streamecg
from helpers import run
from streamecg.dsp import kernel_cache, packed
from streamecg.dsp.packed_llvm import call_add_block

WITHOUT_INTERNALS = """
import numba.core.cgutils, numpy as np
for_range = numba.core.cgutils.for_range
def changed(*arguments, **options):
    import sys
    if "packed_llvm" in sys._getframe(1).f_code.co_filename:
        raise TypeError("for_range has changed")
    return for_range(*arguments, **options)
numba.core.cgutils.for_range = changed
from streamecg.dsp.packed import add_product, pack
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


def test_kernels_are_cached_outside_the_package():
    streamecg.process(streamecg.synthetic_ecg(3).signal, 360)
    package = Path(streamecg.__file__).parent
    assert not list(package.rglob("*.nb[ic]"))
    assert list(kernel_cache.folder_for(package / "cleaning/hum.py").rglob("*.nbi"))


def test_numba_is_loaded_without_blas_which_still_works_afterwards():
    code = """
import sys
from streamecg.cli.quick_start import load_numba_without_blas
load_numba_without_blas()
import streamecg.dsp.packed
print("scipy.linalg" in sys.modules)
import numba, numpy
print(numba.njit(lambda x: x @ x)(numpy.ones(3)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n3.0\n"


def test_a_cache_is_dropped_when_a_kernel_that_it_calls_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(kernel_cache, "_PACKAGE", tmp_path)
    (tmp_path / "dsp").mkdir()
    (tmp_path / "caller.py").write_text("from streamecg.dsp import called\n")
    folders = []
    for text in ("one = 1", "one = 1", "one = 2"):
        (tmp_path / "dsp/called.py").write_text(text)
        kernel_cache.folder_for.cache_clear()
        folders.append(kernel_cache.folder_for(tmp_path / "caller.py"))
    assert folders[0] == folders[1] != folders[2]
    assert not folders[0].exists()


def test_a_first_run_compiles_in_helpers_and_counts_to_its_total(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    np.savez(
        tmp_path / "a.npz",
        x=np.random.default_rng(0).standard_normal((500, 1)),
        fs=250,
        labels=["Cz"],
    )
    call = (
        "process",
        tmp_path / "a.npz",
        "--out",
        tmp_path,
        "--overwrite",
        "--mode",
        "live",
        "--mains",
        "off",
        "--spectrum",
        "es",
    )
    assert re.findall(r"(\d) of (\d) parts", run(*call).stderr) == [(done, "3") for done in "0123"]
    assert list((tmp_path / "cache").glob("evolutionary-*/**/*.nbi"))
    assert "Compiling" not in run(*call).stderr
