"""Text as ADInstruments' LabChart exports it: blocks of rows, each under lines of ``Name=`` values."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import millivolts_per
from streamecg.core.stage import Array
from streamecg.io.files.recording import ReadOptions
from streamecg.io.files.text.cells import Dialect, clock_seconds
from streamecg.io.files.text.headings import Headings, stated_rate
from streamecg.io.files.text.layout import NUMBER, WORDS, Layout
from streamecg.io.files.text.rows import Findings, TableRows
from streamecg.io.files.text.table import Table
from streamecg.timing.gaps import BREAK_SECONDS

_EXCEL_EPOCH = datetime(1899, 12, 30)
# The decimal mark is judged from this many rows.
_PREVIEW_ROWS = 200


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
    has_comma = any("," in line.partition("#")[0] for line in head[first : first + _PREVIEW_ROWS])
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
