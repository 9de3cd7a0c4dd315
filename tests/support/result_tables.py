"""Runs ``process``, and reads its tables."""

import csv

import numpy as np

from helpers import invoke


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def processed(source, folder, *flags):
    """The rows of each result table, by its ending."""
    result = invoke("process", source, "--out", folder, "--overwrite", *flags)
    assert result.exit_code == 0, result.output
    return {path.stem.rpartition("-")[2]: table(path) for path in folder.glob("*.csv")}


def saved(folder, x, fs=250):
    np.savez(folder / "a.npz", ecg=x, fs=fs)
    return folder / "a.npz"
