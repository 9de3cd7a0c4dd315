"""Checks that every dependency has a wheel, so that no user needs a compiler. Needs uv.

python -m tools.wheels
"""

import os
import re
import subprocess
import sys
from pathlib import Path

from tools.scoring import print_table

PROJECT = Path(__file__).parents[1] / "pyproject.toml"
PYTHONS = ("3.11", "3.12", "3.13", "3.14", "3.15")
SYSTEMS = {
    "Windows": "x86_64-pc-windows-msvc",
    "Windows on ARM": "aarch64-pc-windows-msvc",
    "Intel Mac": "x86_64-apple-darwin",
    "Apple silicon Mac": "aarch64-apple-darwin",
    "Linux": "x86_64-manylinux_2_35",
    "ARM Linux": "aarch64-manylinux_2_35",
}
_MACOS = {"MACOSX_DEPLOYMENT_TARGET": "14.0"}
# It has only a source archive, but of plain Python.
_NEEDS_NO_COMPILER = "docopt"


def resolved(system, python, *options):
    """The pinned requirements that would be installed there, or None if there are none that fit."""
    command = [sys.executable, "-m", "uv", "pip", "compile", "-q", str(PROJECT), *options]
    command += ["--python-platform", system, "--python-version", python]
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | _MACOS)
    return None if result.returncode else set(re.findall(r"^\S+==\S+", result.stdout, re.M))


def verdict(system, python):
    """pip takes the newest release, and builds it if that has no wheel, even if an older one has."""
    wheels = resolved(system, python, "--only-binary", ":all:", "--no-binary", _NEEDS_NO_COMPILER)
    if wheels is None:
        return "no"
    built = (resolved(system, python) or set()) - wheels
    return f"builds {', '.join(sorted(built))}" if built else "yes"


if __name__ == "__main__":
    rows = [
        [title, *(verdict(system, python) for python in PYTHONS)]
        for title, system in SYSTEMS.items()
    ]
    print_table(["Wheels for", *(f"Python {python}" for python in PYTHONS)], rows)
