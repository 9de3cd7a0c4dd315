"""A small table with named columns, as a spreadsheet or pandas may have saved it."""

import csv
import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from streamecg.core.errors import StreamEcgError
from streamecg.io.files.decoding import open_text_file

# A heading with one column has no separator, and the first of these leaves decimal commas whole.
_SEPARATORS = ";\t,"
_MOST_LINES_ABOVE = 5
_TRUTH = {"true": 1.0, "wahr": 1.0, "vrai": 1.0, "false": 0.0, "falsch": 0.0, "faux": 0.0}

Cells = dict[str, str]


class Sheet(NamedTuple):
    """``above`` is the text before the heading. ``rows`` has those with anything in them, by line."""

    path: Path
    above: str
    columns: list[str]
    rows: dict[int, Cells]

    @contextmanager
    def at_line(self, line: int) -> Iterator[None]:
        """Turns a fault in a row into an error that names it."""
        try:
            yield
        except (ValueError, OverflowError) as error:
            raise StreamEcgError(
                f"{self.path}, line {line}: {error}. Correct that line, or delete it."
            ) from None


def read_sheet(path: Path, keys: Collection[str]) -> Sheet:
    """Its heading is the first line that names one of ``keys``. With none, it has no columns."""
    try:
        with open_text_file(path, "Save it as CSV.") as file:
            lines = file.read().rstrip("\0\x1a").split("\n")
        for above, line in enumerate(lines[: _MOST_LINES_ABOVE + 1]):
            for separator in _SEPARATORS:
                names = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
                if any(name.strip().lower() in keys for name in names):
                    return _sheet(path, lines, above, separator)
    except (OSError, csv.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise StreamEcgError(f"Cannot read {path}: {cause}. Check the name and the file.") from None
    return Sheet(path, "\n".join(lines[:_MOST_LINES_ABOVE]), [], {})


def _sheet(path: Path, lines: list[str], above: int, separator: str) -> Sheet:
    reader = csv.reader(lines[above:], delimiter=separator, skipinitialspace=True)
    columns = [name.strip().lower() for name in next(reader)]
    sheet = Sheet(path, "\n".join(lines[:above]), columns, {})
    for row in reader:
        cells, line = [cell.strip() for cell in row], above + reader.line_num
        with sheet.at_line(line):
            if any(cells[len(columns) :]):
                raise ValueError("it has more cells than the heading has names")
        # pandas gives its index a column with no name.
        named = {name: cell for name, cell in zip(columns, cells) if name}
        if any(named.values()):
            sheet.rows[line] = named
    return sheet


def number(cells: Cells, column: str, default: float = math.nan) -> float:
    """With a decimal point or comma, or as a word for true or false. Raises ValueError."""
    cell = cells.get(column, "").lower()
    if cell in ("", "na"):
        return default
    try:
        return _TRUTH[cell] if cell in _TRUTH else float(cell.replace(",", "."))
    except ValueError:
        raise ValueError(f"its {column} is {cell[:30]!r}, which is no number") from None
