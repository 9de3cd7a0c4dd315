"""Writes rows of numbers and text as CSV."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from streamecg.io.files.clean_signal import as_inert_cell

Row = dict[str, Any]


def write_rows(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    """A cell that a row lacks is left empty."""

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return as_inert_cell(value)
        return f"{value:.8g}" if value == value else "NaN"

    with path.open("w", encoding="utf-8", newline="", errors="replace") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(columns)
        table.writerows([cell(row.get(column, "")) for column in columns] for row in rows)
