"""Reads the text that Biopac's AcqKnowledge and ADInstruments' LabChart export.

AcqKnowledge gives the rate, the number of channels, and a line each for a channel's name and unit.
Then come the columns' titles and, unless it was left out, a row with each one's number of samples.
LabChart gives blocks of rows, each under lines of ``Name=`` values.
"""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import millivolts_per
from streamecg.core.stage import Array
from streamecg.io.files.common_rate import joined_channels
from streamecg.io.files.delimited import (
    Dialect,
    clock_seconds,
    read_lines,
)
from streamecg.io.files.recording import ReadOptions
from streamecg.io.files.text.headings import Headings, date_in, seconds_per, stated_rate
from streamecg.io.files.text.layout import NUMBER, WORDS, Layout
from streamecg.io.files.text.rows import Findings, TableRows
from streamecg.io.files.text.table import Table
from streamecg.timing.gaps import BREAK_SECONDS

_PERIOD = re.compile(r"(\d[\d.,]{0,20}(?:e-?\d{1,2})?) ?(\w+)/sample")
# AcqKnowledge's period is among the first few lines, and the heading of 999 channels within the first many.
_PERIOD_LINES, _HEADING_LINES = 6, 2200
_EXCEL_EPOCH = datetime(1899, 12, 30)
# The decimal mark is judged from this many rows.
_ACQKNOWLEDGE_PREVIEW, _LABCHART_PREVIEW = 50, 200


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
        "," in line for line in head[first : first + _ACQKNOWLEDGE_PREVIEW]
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
    time_columns = 1 if has_time else 0
    kinds = WORDS * time_columns + NUMBER * channels
    rows = TableRows(
        path, Layout(dialect, first + has_counts, kinds, needed=1), skip_bad=options.skip_bad_rows
    )
    blank = [""] * time_columns
    headings = Headings(
        blank + names[::2],
        blank + names[1::2],
        [""] * len(kinds),
        float(f"{1 / seconds:.10g}"),
        date_in(" ".join(lines[:at])),
    )
    table = Table(lambda: iter(rows), kinds, headings, lambda: rows.findings, lambda _: {})
    if has_counts and len(set(counts)) > 1:
        _spread_slower_channels(table, [0] * time_columns + [*map(int, counts)])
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


class _Block:
    """What the lines above a block say."""

    def __init__(self, lines: list[str]) -> None:
        facts = {cells[0]: cells[1:] for line in lines if (cells := line.strip().split("\t"))}
        self.titles = [title.strip() for title in facts.get("ChannelTitle=", [])]
        self.rate = stated_rate([" ".join(["Interval=", *facts.get("Interval=", [])])])
        ranges = [text.strip().rpartition(" ")[2] for text in facts.get("Range=", [])]
        named = facts.get("UnitName=", [])
        blank = [""] * len(self.titles)
        self.units = [
            unit.strip("* ") or of_range
            for unit, of_range, _ in zip(named + blank, ranges + blank, blank)
        ]
        serial, date, *_ = [*facts.get("ExcelDateTime=", []), "", ""]
        days = Dialect(None, ".").number(serial.replace(",", ".")) or 0
        self.start = (
            _EXCEL_EPOCH + timedelta(seconds=round(days * 86_400, 3)) if 1 < days < 1e5 else None
        )
        # The time of day is given twice, and more finely as text.
        if self.start and (seconds := clock_seconds(date.strip())) is not None:
            self.start = datetime.combine(self.start.date(), datetime.min.time()) + timedelta(
                seconds=seconds
            )


def labchart_table(path: Path, head: list[str], options: ReadOptions) -> Table | None:
    """The file's table, or None if its first lines, ``head``, are not LabChart's."""
    first = next(
        (i for i, line in enumerate(head) if line.strip() and not re.match(r"[A-Za-z]+=", line)), 0
    )
    block = _Block(head[:first])
    cells = re.split(r"[\t ]#", head[first])[0].rstrip().split("\t") if head else []
    if not block.titles or not block.rate or len(cells) < len(block.titles):
        return None
    fs, before = block.rate, len(cells) - len(block.titles)  # columns of time and date
    has_comma = any(
        "," in line.partition("#")[0] for line in head[first : first + _LABCHART_PREVIEW]
    )
    kinds = WORDS * before + NUMBER * len(block.titles)
    rows = TableRows(
        path,
        Layout(Dialect("\t", "," if has_comma else "."), first, kinds),
        skip_bad=options.skip_bad_rows,
    )
    factors: dict[int, Array] = {}

    def breaks(found: Findings) -> dict[int, float]:
        seconds, previous, previous_row = {}, block, 0
        for row, lines in found.headings.items():
            later = _Block(lines)
            factors[row] = np.r_[[1] * before, _factors(path, block, later)]
            apart = (
                (later.start - previous.start).total_seconds()
                if later.start and previous.start
                else 0
            )
            pause = apart - (row - previous_row) / fs
            seconds[row] = pause if pause > 0 else BREAK_SECONDS
            previous = later
            previous_row = row
        return seconds

    def pieces() -> Iterator[Array]:
        done, starts = 0, [0, *factors]
        scales = np.array([np.ones(len(kinds)), *factors.values()])
        for piece in rows:
            yield piece * scales[np.searchsorted(starts, done + np.arange(len(piece)), "right") - 1]
            done += len(piece)

    blank = [""] * before
    headings = Headings(
        blank + block.titles, blank + block.units, [""] * len(kinds), fs, block.start
    )
    return Table(pieces, kinds, headings, lambda: rows.findings, breaks)


def _factors(path: Path, first: _Block, later: _Block) -> list[float]:
    """What turns a later block's values into the first one's units."""
    if (later.titles, later.rate) != (first.titles, first.rate):
        raise StreamEcgError(
            f"The blocks of {path} differ in their rate or channels; in LabChart, export each on its own."
        )
    sizes = zip(map(millivolts_per, later.units), map(millivolts_per, first.units))
    return [own / wanted if own and wanted else 1.0 for own, wanted in sizes]
