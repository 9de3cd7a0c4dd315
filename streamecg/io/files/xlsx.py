"""Excel workbooks: a sheet is copied out as text, and read as that."""

import csv
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from streamecg.core.errors import StreamEcgError
from streamecg.io.files.checks import check_zip_size, choose, library_faults
from streamecg.io.files.recording import ReadOptions, Recording
from streamecg.io.files.text.reader import open_text
from streamecg.io.files.unpacked import through_copy

# A sheet with fewer cells than this near its top holds notes, not a signal.
_FEWEST_CELLS, _TOP_ROWS = 100, 400
# Room for every channel and a few more columns. A sheet may claim thousands that are empty.
_MOST_COLUMNS = 1100


def open_xlsx(path: Path, options: ReadOptions) -> Recording:
    def copy_sheet(copy: Path) -> list[str]:
        with library_faults(path, "an Excel workbook"):
            check_zip_size(path)
            with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
                name = _choose_sheet(path, book, options.stream)
                with copy.open("w", encoding="utf-8", newline="") as file:
                    csv.writer(file, "excel-tab").writerows(
                        map(_text, row) for row in _rows(book[name])
                    )
        return [f"Read from the sheet {name!r}."]

    recording = through_copy(
        path, f"{path.stem}.tsv", copy_sheet, lambda copy: open_text(copy, options)
    )
    recording.format = "Excel"
    return recording


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    width = min(sheet.max_column or 0, _MOST_COLUMNS) or None
    sheet.reset_dimensions()  # some programs state fewer rows than there are
    return sheet.iter_rows(max_col=width if width != 1 else None, values_only=True)


def _choose_sheet(path: Path, book: Any, wanted: str | None) -> str:
    filled = [
        sheet.title
        for sheet in book.worksheets
        if sum(cell is not None for row in islice(_rows(sheet), _TOP_ROWS) for cell in row)
        >= _FEWEST_CELLS
    ]
    if not filled:
        raise StreamEcgError(f"{path} has no sheet with a signal in it; choose another file.")
    return choose(path, "sheets", dict.fromkeys(filled, "filled"), wanted)


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, datetime | time):
        return cell.isoformat(timespec="milliseconds")
    return "" if cell is None else " ".join(str(cell).split())
