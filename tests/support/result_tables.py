"""Runs ``process``, and reads its tables."""

import csv

import numpy as np

from helpers import invoke


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def processed(source, folder, *flags):
    """The rows of each result table, by its ending."""
    result = invoke("process", source, "--out", folder, "--overwrite", *flags)
    assert result.exit_code == 0, result.output
    return {path.stem.rpartition("-")[2]: table(path) for path in folder.glob("*.csv")}


def saved(folder, x, fs=250, markers=(), name="a.npz", **more):
    """``markers`` are (time, text) or (time, text, duration)."""
    if markers:
        times, texts, durations = zip(*((*marker, 0)[:3] for marker in markers))
        more |= {"marker_times": times, "marker_texts": texts, "marker_durations": durations}
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    np.savez(folder / name, ecg=x, fs=fs, **more)
    return folder / name


def study(source, out, *flags):
    """The rows of the table, and what was printed. It is quick, with only the beats."""
    quick = "--mode", "live", "--measure", "none", "--overwrite"
    result = invoke("process", source, "--out", out, "--table", out / "table.csv", *quick, *flags)
    return table(out / "table.csv"), result.output
