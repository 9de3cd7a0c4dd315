"""How kernels are built and kept."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np

import streamecg
from helpers import run
from streamecg.dsp import kernel_cache


def test_kernels_are_cached_outside_the_package():
    streamecg.process(streamecg.synthetic_ecg(3).signal, 360)
    package = Path(streamecg.__file__).parent
    assert not list(package.rglob("*.nb[ic]"))
    assert list(kernel_cache.folder_for(package / "cleaning/hum/canceller.py").rglob("*.nbi"))


def test_numba_is_loaded_without_blas_which_still_works_afterwards():
    code = """
import sys
from streamecg.cli.quick_start import load_numba_without_blas
load_numba_without_blas()
import streamecg.models.packed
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
