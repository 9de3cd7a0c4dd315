"""How long it takes to start, warm and with an empty kernel cache. The demo's row needs Xvfb."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from streamecg import synthetic_ecg
from streamecg.io.lsl.library import pylsl
from tools.benchmarks.processes import NEW_FOLDER, STREAMECG, make_source, process, quickest, timed
from tools.scoring import print_table

_WIDTH, _HEIGHT = 1366, 768
# The picture moves once it has changed at each of this many looks, this many seconds apart.
_LOOKS, _LOOK_SECONDS = 8, 0.1


@contextmanager
def empty_cache():
    """The environment of a first run."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        yield os.environ | {"NUMBA_CACHE_DIR": folder}


def first_cleaned_sample(env=None):
    name, outlet, x = make_source(12, 1000)
    finder = pylsl().ContinuousResolver("name", f"{name}-clean")
    inlet, sent = None, 0
    began = time.perf_counter()
    with process([*STREAMECG, "run", "--stream", name, "--headless"], env=env):
        while not (inlet and inlet.pull_chunk()[1]):
            inlet = inlet or next(map(pylsl().StreamInlet, finder.results()), None)
            time.sleep(0.01)
            due = round(1000 * (time.perf_counter() - began))
            outlet.push_chunk(x[np.arange(sent, sent := due) % len(x)])
        return time.perf_counter() - began


@contextmanager
def virtual_screen():
    """Its name for DISPLAY, and the part of its pixels where the window has its traces."""
    with tempfile.TemporaryDirectory() as folder:
        command = f"Xvfb -displayfd 1 -nolisten tcp -screen 0 {_WIDTH}x{_HEIGHT}x24 -fbdir".split()
        with subprocess.Popen([*command, folder], stdout=subprocess.PIPE, text=True) as server:
            try:
                name = f":{server.stdout.readline().strip()}"
                pixels = np.memmap(Path(folder, "Xvfb_screen0"), "u4", "r")[-_WIDTH * _HEIGHT :]
                yield name, pixels.reshape(_HEIGHT, _WIDTH)[150:400, : _WIDTH * 3 // 4]
            finally:
                server.terminate()


def moving_trace(env):
    with virtual_screen() as (name, pixels):
        began, changes, last = time.perf_counter(), [], pixels.copy()
        with process([*STREAMECG, "demo"], env=env | {"DISPLAY": name, "QT_QPA_PLATFORM": "xcb"}):
            while len(changes) < _LOOKS:
                time.sleep(_LOOK_SECONDS)
                before, last = last, pixels.copy()
                changes = [*changes, time.perf_counter()] if (before != last).any() else []
        return changes[0] - began


def start():
    with tempfile.TemporaryDirectory() as folder:
        text = Path(folder, "ecg.csv")
        np.savetxt(text, synthetic_ecg(10, 250).signal, "%.4f", header="Sampling rate: 250 Hz")
        short = [*STREAMECG, "process", text, "--mode", "live", "--out", NEW_FOLDER]
        floor, helping, warm = quickest(
            [[sys.executable, "-c", "import numba"], [*STREAMECG, "--help"], short], 5
        )
        rows = [
            ('`python -c "import numba"`', floor),
            ("`--help`", helping),
            ("`process --mode live` on 10 s of text", warm),
        ]
        with empty_cache() as env:
            rows.append(("the same with an empty cache", timed(short, env=env)[0]))
    warm = min(first_cleaned_sample() for _ in range(2))
    rows.append(("`run --headless`, to its first cleaned sample", warm))
    with empty_cache() as env:
        rows.append(("the same with an empty cache", first_cleaned_sample(env)))
    with empty_cache() as env:
        rows.append(("`demo` with an empty cache, to a moving trace", moving_trace(env)))
    print_table(
        ["Start", "Seconds", "Ratio"], [(name, f"{s:.2f}", f"{s / floor:.1f}") for name, s in rows]
    )
