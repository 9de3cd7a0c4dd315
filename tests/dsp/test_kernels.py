"""How kernels are built and kept."""

import subprocess
import sys
from pathlib import Path

import streamecg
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
