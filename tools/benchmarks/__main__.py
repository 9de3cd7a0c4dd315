"""Measures speed beside peers and floors, in one run. LSL stays on this machine.

python -m tools.benchmarks [PART ...]

With no part, all of them, which takes about an hour. Without DISPLAY, the window is drawn off screen.
"""

import compileall
import os
import subprocess
import sys
import tempfile
from importlib import import_module

import streamecg
from streamecg.io.lsl.library import stay_local

PARTS = {
    "latency": "live",
    "eeg": "live",
    "largest": "live",
    "pulses": "pulses",
    "window": "window",
    "view": "view",
    "start": "start",
    "kernels": "kernels",
    "scaling": "kernels",
    "files": "files",
    "study": "studies",
    "rerun": "studies",
    "streams": "many_streams",
    "people": "people",
    "ports": "ports",
    "day": "files",
    "week": "week",
}

if __name__ == "__main__":
    chosen = sys.argv[1:] or list(PARTS)
    if not set(chosen) <= set(PARTS):
        sys.exit(f"{__doc__}\nThe parts are {', '.join(PARTS)}.")
    stay_local()
    compileall.compile_dir(streamecg.__path__[0], quiet=1)  # as pip did for the peers
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ["XDG_CONFIG_HOME"] = tempfile.mkdtemp()  # or a remembered layout would count
    if not os.environ.get("DISPLAY"):
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    for part in chosen:
        if len(chosen) > 1:  # in one process, what earlier parts hold would count as memory
            subprocess.run([sys.executable, "-m", "tools.benchmarks", part], check=True)
        else:
            getattr(import_module(f"tools.benchmarks.{PARTS[part]}"), part)()
