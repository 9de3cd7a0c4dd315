"""How a study's time and memory grow with its size, and what a second run costs."""

import tempfile
from pathlib import Path

import numpy as np

from streamecg.simulation.synthetic.participants import FS, participant
from tools.benchmarks.processes import STREAMECG, timed
from tools.scoring import print_table


def _write_study(folder, recordings, seconds, markers):
    """Each recording has its own noise, and markers that take turns to be "a" and "b"."""
    rng, signal = np.random.default_rng(0), np.resize(participant(1).signal, round(seconds * FS))
    for number in range(recordings):
        (own := Path(folder, f"study/sub-{number:03}")).mkdir(parents=True)
        np.savez(
            own / "ecg.npz",
            ecg=signal + 0.005 * rng.standard_normal(len(signal)),
            fs=FS,
            marker_times=np.arange(markers) * seconds / markers,
            marker_texts=np.resize(["a", "b"], markers),
            marker_durations=np.zeros(markers),
        )


def _process(folder, *flags):
    out = f"{folder}/results"
    command = (
        "process",
        f"{folder}/study",
        "--out",
        out,
        "--table",
        f"{out}/table.csv",
        "--overwrite",
        "--jobs=1",
    )
    return timed([*STREAMECG, *command, *flags])


def study():
    with tempfile.TemporaryDirectory() as folder:  # so that no row pays for compiling
        _write_study(folder, 1, 300, 2)
        _process(folder)
    rows = []
    for recordings, seconds, markers in (
        (40, 60, 2),
        (400, 60, 2),
        (1, 1800, 1000),
        (1, 18_000, 10_000),
    ):
        with tempfile.TemporaryDirectory() as folder:
            _write_study(folder, recordings, seconds, markers)
            taken, peak = _process(folder, "--response", "a,b")
        rows.append(
            [
                f"{recordings} of {seconds // 60} min, with {markers:,} markers",
                f"{taken:.1f}",
                f"{peak:.0f}",
            ]
        )
    print_table(
        ["Recordings, with each marker an epoch and a trial", "Seconds", "Peak memory, MB"], rows
    )


def rerun():
    with tempfile.TemporaryDirectory() as folder:
        _write_study(folder, 40, 1800, 6)
        seconds = {"the first run": _process(folder)[0]}
        seconds["with another condition"] = _process(folder, "--condition", "a")[0]
        Path(folder, "study/sub-007/ecg-corrections.csv").write_text(
            "edit,at,to\nexclude,100,110\n"
        )
        seconds["after one was corrected"] = _process(folder, "--condition", "a")[0]
    first = seconds["the first run"]
    rows = [[name, f"{taken:.1f}", f"{taken / first:.2f}"] for name, taken in seconds.items()]
    print_table(["The table and report of 40 half hours", "Seconds", "Ratio"], rows)
