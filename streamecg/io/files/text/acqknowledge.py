"""Text as Biopac's AcqKnowledge exports it.

After the rate and the number of channels come two lines for each channel, its name and its unit.
Then come the columns' titles and, unless it was left out, a row with each one's number of samples.
"""

import re
from pathlib import Path

import numpy as np

from streamecg.io.files.common_rate import joined_channels
from streamecg.io.files.recording import ReadOptions
from streamecg.io.files.text.cells import Dialect
from streamecg.io.files.text.dates import date_in
from streamecg.io.files.text.headings import Headings, seconds_per
from streamecg.io.files.text.layout import NUMBER, WORDS, Layout
from streamecg.io.files.text.rows import TableRows, read_lines
from streamecg.io.files.text.table import Table

_PERIOD = re.compile(r"(\d[\d.,]{0,20}(?:e-?\d{1,2})?) ?(\w+)/sample")
# The period is among the first few lines, and the heading of 999 channels within the first many.
_PERIOD_LINES, _HEADING_LINES = 6, 2200
# The decimal mark is judged from this many rows.
_PREVIEW_ROWS = 50


def acqknowledge_table(path: Path, head: list[str], options: ReadOptions) -> Table | None:
    """The file's table, or None if its first lines, ``head``, are not AcqKnowledge's."""
    lines = [line.strip(' \t,;"') for line in head[:_HEADING_LINES]]
    at = next((i for i, line in enumerate(lines[:_PERIOD_LINES]) if _PERIOD.fullmatch(line)), None)
    counted = (
        re.fullmatch(r"([1-9]\d{0,2}) channels?", lines[at + 1])
        if at is not None and lines[at + 1 :]
        else None
    )
    if at is None or not counted or len(head) < at + 2 * int(counted[1]) + 6:
        return None
    channels = int(counted[1])
    period = _PERIOD.fullmatch(lines[at])
    assert period
    names, first = lines[at + 2 :][: 2 * channels], at + 2 + 2 * channels
    separator = next((mark for mark in "\t;," if mark in head[first]), None)
    has_comma = separator != "," and any(
        "," in line for line in head[first : first + _PREVIEW_ROWS]
    )
    dialect = Dialect(separator, "," if has_comma else ".")
    titles = [cell for cell in dialect.split(head[first]) if cell]
    seconds = (dialect.number(period[1].replace(".", dialect.decimal)) or 0) * (
        seconds_per(period[2]) or 0
    )
    if not seconds > 0 or len(titles) - channels not in (0, 1):
        return None
    has_time = len(titles) > channels
    first += dialect.number(titles[-1]) is None
    counts = [cell for cell in dialect.split(head[first]) if cell]
    # Without a time column a row of counts looks like data, but counts are whole and large.
    has_counts = len(counts) == channels and all(re.fullmatch(r"\d{2,12}", cell) for cell in counts)
    has_counts = has_counts and (
        has_time
        or not all(map(str.isdecimal, filter(None, dialect.split(head[first + 1]))))
        or max(map(int, counts)) == _rows_after(path, first)
    )
    # The time column is rounded to six digits, so the rate above is the better guide.
    kinds = WORDS * has_time + NUMBER * channels
    rows = TableRows(
        path, Layout(dialect, first + has_counts, kinds, needed=1), skip_bad=options.skip_bad_rows
    )
    blank = [""] * has_time
    headings = Headings(
        blank + names[::2],
        blank + names[1::2],
        [""] * len(kinds),
        float(f"{1 / seconds:.10g}"),
        date_in(" ".join(lines[:at])),
    )
    table = Table(lambda: iter(rows), kinds, headings, lambda: rows.findings, lambda _: {})
    if has_counts and len(set(counts)) > 1:
        _spread_slower_channels(table, [0] * has_time + [*map(int, counts)])
    return table


def _rows_after(path: Path, line: int) -> int:
    return sum(bool(text.strip()) for lines in read_lines(path) for text in lines) - line - 1


def _spread_slower_channels(table: Table, counts: list[int]) -> None:
    """Interpolates each slower channel, which has blank cells between its samples or after them."""
    columns = list(np.concatenate(list(table.pieces())).T)
    length = len(columns[0])
    for c, count in enumerate(counts):
        if 0 < count == np.isfinite(columns[c]).sum() and 1.5 * count < length:
            columns[c] = columns[c][np.isfinite(columns[c])]
    rates = [1 / round(length / len(column)) for column in columns]
    table.pieces = lambda: joined_channels(table.headings.labels, columns, rates, 1, length)
