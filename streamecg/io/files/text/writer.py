"""Writes CSV files: the cleaned signal, the markers, and any rows of numbers and text."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamecg.core.signal import standard_unit
from streamecg.io.files.clean_signal import CleanSignal, as_inert_cell
from streamecg.io.files.recording import Marker

Row = dict[str, Any]


def write_rows(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    """Writes rows as CSV, and leaves a cell empty if a row lacks it."""

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return as_inert_cell(value)
        return "NaN" if math.isnan(value) else f"{value:.8g}"

    with path.open("w", encoding="utf-8", newline="", errors="replace") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(map(as_inert_cell, columns))
        table.writerows([cell(row.get(column, "")) for column in columns] for row in rows)


def write_csv(stem: Path, clean: CleanSignal) -> list[str]:
    info = clean.info
    # A bare power of ten would not be read as a unit.
    units = [standard_unit(unit)[0] if unit in ("0", "-3", "-6") else unit for unit in info.units]
    titles = [f"{label} ({unit})" if unit else label for label, unit in zip(info.labels, units)]
    row = ",".join(["%.6f", *clean.text_forms]) + "\n"
    with Path(f"{stem}-clean.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(["time", *map(as_inert_cell, titles)])
        done = 0
        for piece in clean.spool.pieces():
            table = np.column_stack((np.arange(done, done + len(piece)) / info.fs, piece))
            file.write(row * len(table) % tuple(table.ravel().tolist()))
            done += len(piece)
    return []


def write_markers(path: Path, markers: Sequence[Marker]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["time", "duration", "marker"])
        table.writerows(
            (f"{m.time:.5f}", f"{m.duration:.5f}", as_inert_cell(m.text)) for m in markers
        )
