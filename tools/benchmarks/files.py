"""Speed over many files, and memory and clock error over a day of signal."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from streamecg import Pipeline, SignalInfo, synthetic_ecg
from streamecg.core.timeline import Timeline
from tools import datasets
from tools.benchmarks.live import PEERS, STREAMECG
from tools.scoring import print_table


def run(command):
    """Seconds taken, and the peak of memory in MB."""
    began, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        while child.poll() is None:
            peak = max(peak, child.memory_info().rss)
            time.sleep(0.02)
    assert child.returncode == 0
    return time.perf_counter() - began, peak / 1e6


def files():
    records = [str(datasets.path(name)) for name in datasets.records("mitdb")]
    with tempfile.TemporaryDirectory() as out:
        ours = [
            *STREAMECG,
            "process",
            *records,
            "--out",
            out,
            "--overwrite",
            "--channels",
            "0",
            "--mode",
            "live",
            "--labels",
            "off",
        ]
        commands = {
            "wfdb and NeuroKit2": [*PEERS, "neurokit", *records],
            "`--jobs 1`": ours,
            "`--jobs 2`": [*ours, "--jobs", "2"],
        }
        seconds = np.min(
            [[run(command)[0] for command in commands.values()] for _ in range(3)], axis=0
        )
    rows = [(name, f"{s:.1f}", f"{s / seconds[0]:.2f}") for name, s in zip(commands, seconds)]
    print_table([f"{len(records)} records, one lead", "Seconds", "Ratio"], rows)


def day():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        half_hour = np.round(1000 * synthetic_ecg(1800, 250).signal).astype("<i2").tobytes()
        for name, repeats in (("30 minutes", 1), ("24 hours", 48)):
            Path(folder, "a.dat").write_bytes(half_hour * repeats)
            Path(folder, "a.hea").write_text(
                f"a 1 250 {450_000 * repeats}\na.dat 16 1000/mV 16 0 0 0 0 II\n"
            )
            seconds, peak = run(
                [*STREAMECG, "process", f"{folder}/a", "--out", folder, "--overwrite"]
            )
            rows.append((name, f"{seconds:.0f}", f"{peak:.0f}"))
    print_table(["`process`, defaults, 250 Hz", "Seconds", "Peak memory, MB"], rows)

    # A device that runs 50 ppm fast and stamps each second of samples up to 5 ms early or late.
    rng, x, rows, worst = (
        np.random.default_rng(0),
        synthetic_ecg(60, 1000, leads=12).signal,
        [],
        0.0,
    )
    x += 0.01 * rng.standard_normal(x.shape)
    pipeline, timeline = (
        Pipeline(SignalInfo(1000, ("",) * 12), spectrum="es,bessel"),
        Timeline(1000),
    )
    for second in range(1, 86_401):
        true = 5000 + (1000 * second + np.arange(1000)) / 1000.05
        for piece in timeline.feed(
            x[1000 * second % len(x) :][:1000], true + rng.uniform(-0.005, 0.005)
        ):
            pipeline.process(piece.samples)
        timeline.refit()
        worst = max(worst, abs(piece.stamps[-1] - true[-1]) * (second > 300))
        if second in (3600, 43_200, 86_400):
            rows.append(
                (
                    second // 3600,
                    f"{psutil.Process().memory_info().rss / 1e6:.1f}",
                    f"{worst * 1000:.2f}",
                )
            )
            worst = 0.0
    print_table(["Hours of 12 leads at 1 kHz", "Memory, MB", "Largest clock error, ms"], rows)
