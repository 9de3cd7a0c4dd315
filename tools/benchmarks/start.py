"""How long it takes to start, warm and with an empty kernel cache."""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from streamecg import synthetic_ecg
from streamecg.io.lsl.library import pylsl
from tools.benchmarks.processes import NEW_FOLDER, STREAMECG, make_source, process, quickest, timed
from tools.scoring import print_table


def first_output(*flags):
    name, outlet, x = make_source(12, 1000)
    finder = pylsl().ContinuousResolver("name", f"{name}-clean")
    inlet = None
    began = time.perf_counter()
    with process([*STREAMECG, "run", "--stream", name, *flags]):
        while not (inlet and inlet.pull_chunk()[1]):
            inlet = inlet or next(map(pylsl().StreamInlet, finder.results()), None)
            outlet.push_chunk(x[:10])
            time.sleep(0.01)
        return time.perf_counter() - began


def start():
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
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
        rows.append(
            (
                "the same with an empty cache",
                timed(short, env=os.environ | {"NUMBA_CACHE_DIR": f"{folder}/a"})[0],
            )
        )
        rows.append(
            (
                "`run`, to its first cleaned sample",
                min(first_output("--headless") for _ in range(2)),
            )
        )
        os.environ["NUMBA_CACHE_DIR"] = f"{folder}/b"
        try:
            rows.append(("the same with an empty cache and the window", first_output()))
        finally:
            del os.environ["NUMBA_CACHE_DIR"]
    print_table(
        ["Start", "Seconds", "Ratio"], [(name, f"{s:.2f}", f"{s / floor:.1f}") for name, s in rows]
    )
