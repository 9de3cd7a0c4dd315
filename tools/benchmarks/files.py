"""Speed over files, and memory and clock error over a day of signal."""

import tempfile
from pathlib import Path

import numpy as np
import psutil
import wfdb

from streamecg import Pipeline, SignalInfo, synthetic_ecg
from streamecg.timing.timeline import Timeline
from tools import datasets
from tools.benchmarks.processes import NEW_FOLDER, PEERS, STREAMECG, quickest, timed
from tools.scoring import print_table

_BEATS_ONLY = ["--mode", "live", "--labels", "off", "--measure", "none"]


def _compare(title, commands, rounds):
    seconds = quickest(commands.values(), rounds)
    rows = [(name, f"{s:.1f}", f"{s / seconds[0]:.2f}") for name, s in zip(commands, seconds)]
    print_table([title, "Seconds", "Ratio"], rows)


def files():
    records = [str(datasets.path(name)) for name in datasets.records("mitdb")]
    with tempfile.TemporaryDirectory() as out:
        ours = [*STREAMECG, "process", "--out", NEW_FOLDER, "--channels", "0"]
        many = [*ours, *records, *_BEATS_ONLY]
        commands = {
            "wfdb, `ecg_clean` and `ecg_peaks`": [*PEERS, "neurokit", *records],
            "`--jobs 1`": [*many, "--jobs", "1"],
            "both cores, as by default": many,
        }
        _compare(f"{len(records)} records, one lead, beats only", commands, 2)
        hour = np.tile(datasets.signal("mitdb/100", 1800)[0][:, :1], (2, 1))
        wfdb.wrsamp("hour", 360, ["mV"], ["MLII"], hour, fmt=["16"], write_dir=out)
        commands = {
            "NeuroKit2's `ecg_process`": [*PEERS, "neurokit_whole", f"{out}/hour"],
            "`process`": [*ours, f"{out}/hour"],
        }
        _compare("An hour of one lead, with the defaults", commands, 2)
        one = [*ours, records[0], *_BEATS_ONLY, "--spectrum"]
        _compare(
            "30 minutes",
            {f"`--spectrum {names}`": [*one, names] for names in ("es,bessel", "csd")},
            2,
        )


def write_day(folder, half_hours=48):
    """Returns the record's name."""
    half_hour = np.round(1000 * synthetic_ecg(1800, 250).signal).astype("<i2").tobytes()
    Path(folder, "a.dat").write_bytes(half_hour * half_hours)
    Path(folder, "a.hea").write_text(
        f"a 1 250 {450_000 * half_hours}\na.dat 16 1000/mV 16 0 0 0 0 II\n"
    )
    return f"{folder}/a"


def day():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, half_hours in (("30 minutes", 1), ("24 hours", 48)):
            record = write_day(folder, half_hours)
            seconds, peak = timed([*STREAMECG, "process", record, "--out", NEW_FOLDER])
            rows.append((name, f"{seconds:.0f}", f"{peak:.0f}"))
    print_table(["`process`, defaults, 250 Hz", "Seconds", "Peak memory, MB"], rows)

    # A device that runs 50 ppm fast and stamps each second of samples up to 5 ms early or late.
    rng = np.random.default_rng(0)
    x = synthetic_ecg(60, 1000, leads=12).signal
    rows = []
    worst = 0.0
    x += 0.01 * rng.standard_normal(x.shape)
    pipeline = Pipeline(SignalInfo(1000, ("",) * 12), spectrum="es,bessel")
    timeline = Timeline(1000)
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
