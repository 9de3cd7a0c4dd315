"""Reads delimited text: decodes it, splits it into rows and cells, and reads cells as numbers.

Tables of samples, files of intervals, BIDS files and sheets of corrections are all read through this.
"""

import codecs
import csv
import math
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TextIO

from streamecg.core.errors import StreamEcgError
from streamecg.io.files.formats import readable_titles

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# UTF-16 without a mark has zeros in nearly half of its bytes.
_ZERO_SHARE = 0.4
# With more control characters than this share, a file is not text.
_CONTROL_SHARE = 0.01
# Limits that bound memory, in characters.
_LONGEST_LINE, _PIECE_CHARACTERS = 1 << 24, 1 << 19
# The decimal mark for each value of the ``decimal`` option.
DECIMAL_MARKS = {None: None, "point": ".", "comma": ",", ".": ".", ",": ","}

_MISSING = {"", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", "?", "."}
# What a board prints in place of a sample while an electrode is off.
LEAD_OFF = re.compile(r"(?i)!+|leads?[ _-]?off!*")
# A formula that failed, such as #DIV/0!, #NAME? or #WERT!, or a value that is not there.
SPREADSHEET_ERROR = re.compile(r"#(?:N/?[AVD]\b|[^\W\d_][\w/]{1,11}[!?])")
# The Arduino serial monitor puts the time before each line like this.
_ARROW = " -> "
_SPACES = " \xa0\u202f\u2009\u200b\ufeff\0\x1a"
_CLOCK = re.compile(
    r"\[?(?:[\w./, -]{6,22}?[T _])?(?:(\d{1,3}):)?(\d{1,3}):(\d\d)(?:[.,:](\d+)|\.)?"
    r"\s*([AP]M)?\s*(?:Z|UTC|([+-])(\d\d)(?::?(\d\d))?)?(?: \d\d/\d\d/\d{4})?\]?",
    re.IGNORECASE,
)
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{group}{_SPACES}'’]\d{{3}})+(?:[{decimal}]\d*)?")
    for decimal, group in (".,", ",.")
}

# A heading with one column has no separator, and the first of these leaves decimal commas whole.
_SHEET_SEPARATORS = ";\t,"
_MOST_LINES_ABOVE = 5
_TRUTH = {"true": 1.0, "wahr": 1.0, "vrai": 1.0, "false": 0.0, "falsch": 0.0, "faux": 0.0}
Cells = dict[str, str]


def encoding_of(path: Path) -> str:
    """The encoding that a file's byte order mark gives, or else a guess from its first bytes."""
    with path.open("rb") as file:
        start = file.read(1 << 16)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > _ZERO_SHARE * len(start) and not start[
            1 - offset :: 2
        ].count(0):
            return encoding
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    undecoded = text.count("\ufffd")
    decoded = len(text) - len(text.encode("ascii", "ignore")) - undecoded
    # Digits are the same in every code page, so only a label can come out wrong.
    return "cp1252" if undecoded > decoded else "utf-8"


def open_text_file(path: Path, expected: str) -> TextIO:
    """Opens text with any line ending. If it is binary, ``expected`` tells the user what to give."""
    file = path.open(encoding=encoding_of(path), errors="replace")
    start = file.read(4096).rstrip("\0\x1a")
    if sum(c < " " and c not in "\t\n\f" for c in start) > _CONTROL_SHARE * len(start):
        file.close()
        if path.suffix.lower() in (".dat", ".eeg", ".fdt"):
            expected = "If it has a header file (.hea, .vhdr or .set), copy that beside it."
        raise StreamEcgError(f"{path} is a binary file of an unknown kind. {expected}")
    file.seek(0)
    return file


def read_lines(path: Path) -> Iterator[list[str]]:
    """Yields a text file's lines, many at a time."""
    with open_text_file(path, f"Export the recording as {readable_titles()}.") as file:
        rest = ""
        while text := file.read(_PIECE_CHARACTERS):
            *lines, rest = (rest + text).split("\n")
            if len(rest) > _LONGEST_LINE:
                raise StreamEcgError(
                    f"{path} has a line of over {_LONGEST_LINE:,} characters; export it with "
                    "one sample a row, or as EDF."
                )
            if lines:
                yield lines
        if rest:
            yield [rest]


def split_rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Splits lines into cells by the rules of CSV, and yields each row with its last line's number.

    A quoted cell may run over several lines. Raises ``csv.Error`` if the text breaks those rules.
    """
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, cells


def _unquoted(cell: str) -> str:
    """A cell without its quotes. One that stands at its end alone is part of the text."""
    return cell.strip(_SPACES + "'\"") if cell.startswith(("'", '"')) else cell


@dataclass(frozen=True)
class Dialect:
    """A table's separator, which is None for runs of white space, and its decimal mark."""

    separator: str | None
    decimal: str

    def split(self, line: str) -> list[str]:
        """Splits one line into cells, and allows for what boards and serial monitors print."""
        if _ARROW in line:
            time, _, rest = line.partition(_ARROW)
            return [time.strip(), *self.split(rest.replace(_ARROW, " "))]
        if not self.separator and LEAD_OFF.fullmatch(line.strip()):
            return ["!"]
        if '"' in line:
            line = line if self.separator else " ".join(line.split())
            try:
                _, cells = next(split_rows([line], self.separator or " "))
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(self.separator)
        cells = [cell.strip(_SPACES + "\t\n\f") for cell in cells]
        return [*map(_unquoted, cells)] if "'" in line or '"' in line else cells

    def number(self, cell: str) -> float | None:
        """A cell's value: NaN if it says that it is missing, and None if it is no number."""
        if "_" not in cell and (self.decimal == "." or "." not in cell):
            try:
                return float(cell.replace(self.decimal, "."))
            except ValueError:
                pass
        if (
            cell.lower() in _MISSING
            or LEAD_OFF.fullmatch(cell)
            or SPREADSHEET_ERROR.fullmatch(cell)
        ):
            return math.nan
        plain = cell.replace("−", "-").replace("–", "-").lstrip("=").strip('"')
        if _GROUPED[self.decimal].fullmatch(plain):
            plain = re.sub(rf"[^\d+\-{self.decimal}]", "", plain)
        return self.number(plain) if plain != cell else None


def clock_seconds(cell: str) -> float | None:
    """Seconds since midnight, in UTC if it has a zone. The date is skipped, so its spelling cannot mislead."""
    found = _CLOCK.fullmatch(cell) if ":" in cell else None
    if not found:
        return None
    hours, minutes, seconds, fraction, half, sign, zone_hours, zone_minutes = found.groups()
    hour = int(hours or 0)
    hour = hour % 12 + (12 if half.upper() == "PM" else 0) if half else hour
    zone = int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0)) if sign else 0
    return hour * 3600 + (int(minutes) - zone) * 60 + float(f"{seconds}.{fraction or 0}")


class Sheet(NamedTuple):
    """A small table with named columns, as a spreadsheet or pandas may have saved it.

    ``above`` is the text before the heading. ``rows`` has the rows that are not empty, by line number.
    """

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
    """Reads a small table whose heading is the first line that names one of ``keys``.

    If no line does, the sheet has no columns.
    """
    try:
        with open_text_file(path, "Save it as CSV.") as file:
            lines = file.read().rstrip("\0\x1a").split("\n")
        for above, line in enumerate(lines[: _MOST_LINES_ABOVE + 1]):
            for separator in _SHEET_SEPARATORS:
                _, names = next(split_rows([line], separator))
                if any(name.strip().lower() in keys for name in names):
                    return _sheet(path, lines, above, separator)
    except (OSError, csv.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise StreamEcgError(f"Cannot read {path}: {cause}. Check the name and the file.") from None
    return Sheet(path, "\n".join(lines[:_MOST_LINES_ABOVE]), [], {})


def _sheet(path: Path, lines: list[str], above: int, separator: str) -> Sheet:
    rows = split_rows(lines[above:], separator)
    columns = [name.strip().lower() for name in next(rows)[1]]
    sheet = Sheet(path, "\n".join(lines[:above]), columns, {})
    line = above + 1
    for lines_read, row in rows:
        cells, first, line = [cell.strip() for cell in row], line + 1, above + lines_read
        with sheet.at_line(first):
            if _has_swallowed_rows(lines[first - 1 : line], separator, len(columns)):
                raise ValueError("it opens a quote that it does not close")
        with sheet.at_line(line):
            if any(cells[len(columns) :]):
                raise ValueError("it has more cells than the heading has names")
        # pandas gives its index a column with no name.
        named = {name: cell for name, cell in zip(columns, cells) if name}
        if any(named.values()):
            sheet.rows[line] = named
    return sheet


def _has_swallowed_rows(lines: list[str], separator: str, columns: int) -> bool:
    """Whether a row runs over these lines only because of a stray quote, and not as a remark may."""
    text = "".join(lines)
    is_unclosed = text.count('"') % 2 == 1
    return any(map(str.strip, lines[1:])) and (
        is_unclosed or text.count(separator) >= 2 * (columns - 1) > 0
    )


def number(cells: Cells, column: str, default: float = math.nan) -> float:
    """Reads a cell as a number with a decimal point or comma, or as true or false. Raises ValueError."""
    cell = cells.get(column, "").lower()
    if cell in ("", "na"):
        return default
    try:
        return _TRUTH[cell] if cell in _TRUTH else float(cell.replace(",", "."))
    except ValueError:
        raise ValueError(f"its {column} is {cell[:30]!r}, which is no number") from None
