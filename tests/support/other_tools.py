"""Programs and packages that only a few tests need. Without one they are skipped, but not in CI."""

import importlib
import os
import shutil
import sys
from pathlib import Path

import pytest


def _lacking(name):
    if os.environ.get("STREAMECG_ALL_TOOLS"):
        pytest.fail(f"{name} is not installed")
    pytest.skip(f"{name} is not installed")


def program(name):
    beside_python = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return shutil.which(name, path=beside_python) or _lacking(name)


def package(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        return _lacking(name)
