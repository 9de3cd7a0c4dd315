"""Measures speed beside peers and floors, in one run. LSL stays on this machine.

python -m tools.benchmarks [PART ...]

With no part, all but the slow 'day' and 'soak'. Without DISPLAY, the window is drawn off screen.
"""

import os
import sys
from importlib import import_module

from streamecg.lsl.library import stay_local

PARTS = {
    "kernels": "kernels",
    "scaling": "kernels",
    "latency": "live",
    "largest": "live",
    "streams": "live",
    "start": "live",
    "files": "files",
    "window": "window",
    "day": "files",
    "soak": "live",
}

if __name__ == "__main__":
    chosen = sys.argv[1:] or list(PARTS)[:-2]
    if not set(chosen) <= set(PARTS):
        sys.exit(f"{__doc__}\nThe parts are {', '.join(PARTS)}.")
    stay_local()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    if not os.environ.get("DISPLAY"):
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    for part in chosen:
        getattr(import_module(f"tools.benchmarks.{PARTS[part]}"), part)()
