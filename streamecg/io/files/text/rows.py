"""Reads a table's rows as numbers, a piece at a time."""

import math
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.io.files.delimited import LEAD_OFF, clock_seconds, read_lines
from streamecg.io.files.text.layout import CLOCK, EMPTY, NUMBER, Layout, is_blank

# More unreadable lines than this at the end are bad rows, not a footer.
_LONGEST_FOOTER = 20
# A time of day that falls by this many seconds has passed midnight; within these of an hour, the hour.
_MIDNIGHT_FALL, _HOUR_WITHIN = 80_000, 2
# LabChart's marks of a comment, on all channels or on one, and its lines that start a block.
_COMMENT = re.compile(r"[\t ]#(?:\*|\d+) ")
_SETTING = re.compile(r"[A-Za-z]+=(\t|\s*$)")


@dataclass
class Findings:
    """What a table holds besides numbers.

    ``comments`` are (row, text). ``headings`` has, by row, the lines of a heading that comes again
    before it. ``unread`` are (line, fault) for the lines since the last good row.
    """

    rows: int = 0
    comments: list[tuple[int, str]] = field(default_factory=list)
    headings: dict[int, list[str]] = field(default_factory=dict)
    unread: list[tuple[int, str]] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    last_texts: dict[int, str] = field(default_factory=dict)

    def notes(self) -> list[str]:
        notes = [
            f"From line {line} on, the file is not data and is left out."
            for line, _ in self.unread[:1]
        ]
        if self.skipped:
            notes.append(
                f"{len(self.skipped)} rows, from line {self.skipped[0]}, cannot be read and "
                "are missing samples."
            )
        return notes


class TableRows:
    """Yields (rows, columns), with NaN in columns of words. ``findings`` are of the last whole pass.

    A row that cannot be read is an error, unless only such rows follow it, which are a footer, or
    ``skip_bad`` makes it a missing sample. ``above`` are the lines of the heading, and each change
    of the text in one of ``comment_columns`` is a comment. A row that has only its ``time_columns``
    and a comment, or a value in one of the ``sparse_columns``, is no sample.
    """

    def __init__(
        self, path: Path, layout: Layout, above: Collection[str] = (), comment_columns: Collection[int] = (),
        *, skip_bad: bool = False, time_columns: Collection[int] = (), sparse_columns: Collection[int] = (),
    ) -> None:  # fmt: skip
        self._path = path
        self._layout = layout
        self._above = set(above)
        self._comment_columns, self._skip_bad = comment_columns, skip_bad
        self._needed = (
            layout.needed or max(layout.kinds.rfind(NUMBER), layout.kinds.rfind(CLOCK)) + 1
        )
        numbers = [c for c, kind in enumerate(layout.kinds) if kind == NUMBER]
        self._signals = (
            [c for c in numbers if c not in (*time_columns, *sparse_columns)]
            if time_columns
            else []
        )
        self._sparse = sparse_columns
        self.findings = Findings()

    def __iter__(self) -> Iterator[Array]:
        found, number = Findings(), 0
        clocks = {c: _WrappingClock() for c, kind in enumerate(self._layout.kinds) if kind == CLOCK}
        for lines in read_lines(self._path):
            skip = max(self._layout.first - number, 0)
            table = (
                None if found.unread or self._layout.only else self._parse_with_numpy(lines[skip:])
            )
            table = (
                self._parse_line_by_line(lines[skip:], number + skip + 1, found)
                if table is None
                else table
            )
            number, found.rows = number + len(lines), found.rows + len(table)
            for c, clock in clocks.items() if len(table) else ():
                table[:, c] = clock.unwrapped(table[:, c])
            if len(table):
                yield table
        self.findings = found

    def _parse_with_numpy(self, lines: list[str]) -> Array | None:
        """Parses lines of plain numbers quickly, and returns None if they are anything else."""
        dialect, kinds = self._layout.dialect, self._layout.kinds
        width = len(kinds.rstrip(EMPTY))
        if (
            set(kinds[:width]) != {NUMBER}
            or dialect.decimal != "."
            or not any(map(str.strip, lines))
        ):
            return None
        with suppress(ValueError):
            ends = f"{dialect.separator or ''} " if width < len(kinds) else " "
            table = np.loadtxt(
                [line.rstrip(ends) for line in lines],
                delimiter=dialect.separator,
                comments=None,
                ndmin=2,
            )
            if table.shape[1] == width:
                return np.pad(table, ((0, 0), (0, len(kinds) - width)), constant_values=np.nan)
        return None

    def _parse_line_by_line(self, lines: list[str], first: int, found: Findings) -> Array:
        """The rows of any lines, whose numbers start at ``first``. All else goes into ``found``."""
        rows: list[list[float]] = []
        for number, line in enumerate(lines, first):
            if is_blank(line):
                continue
            if line in self._above or _SETTING.match(line):
                found.headings.setdefault(found.rows + len(rows), []).append(line)
                continue
            line, *comments = _COMMENT.split(line)
            cells = self._layout.dialect.split(line)
            if self._is_of_another_signal(cells):
                continue
            if self._holds_no_sample(cells):
                events = _filled(cells, self._comment_columns)
                found.comments += [(found.rows + len(rows), text) for text in events]
                continue
            row = self._row(cells)
            if isinstance(row, str):
                found.unread.append((number, row))
                if len(found.unread) <= _LONGEST_FOOTER or self._skip_bad:
                    continue
            if found.unread and not self._skip_bad:
                raise StreamEcgError(
                    f"{self._path}, line {found.unread[0][0]}: {found.unread[0][1]}. To take such "
                    "rows as missing samples, add --skip-bad-rows."
                )
            assert not isinstance(row, str)
            rows += [[math.nan] * len(row)] * len(found.unread)
            found.skipped += [line for line, _ in found.unread]
            found.unread = []
            comments += self._changed_texts(cells, found)
            found.comments += [(found.rows + len(rows), text.strip()) for text in comments]
            rows.append(row)
        return np.array(rows, float).reshape(-1, len(self._layout.kinds))

    def _is_of_another_signal(self, cells: list[str]) -> bool:
        column, text = self._layout.only or (len(cells), "")
        return column < len(cells) and cells[column] != text

    def _holds_no_sample(self, cells: list[str]) -> bool:
        if not self._signals or _filled(cells, self._signals):
            return False
        return bool(_filled(cells, (*self._comment_columns, *self._sparse)))

    def _changed_texts(self, cells: list[str], found: Findings) -> list[str]:
        """The comments that begin on this row."""
        texts = {c: cells[c] if c < len(cells) else "" for c in self._comment_columns}
        changed = {c: text for c, text in texts.items() if text != found.last_texts.get(c, "")}
        found.last_texts, kinds = texts, self._layout.kinds
        values = {c: self._layout.dialect.number(text) for c, text in changed.items()}
        # In a column of numbers, the codes are a channel.
        return [
            changed[c]
            for c, value in values.items()
            if value is None or (abs(value) > 0 and kinds[c] != NUMBER)
        ]

    def _row(self, cells: list[str]) -> list[float] | str:
        """Returns a row's values, or a text that says what is wrong with it."""
        dialect, kinds = self._layout.dialect, self._layout.kinds
        is_short = len(cells) < self._needed and not (cells and LEAD_OFF.fullmatch(cells[-1]))
        if is_short or any(cells[len(kinds) :]):
            return f"it has {len(cells)} columns where the table has {len(kinds)}"
        row = [math.nan] * len(kinds)
        for c, (cell, kind) in enumerate(zip(cells, kinds)):
            if kind in (NUMBER, CLOCK, EMPTY) and cell:
                value = clock_seconds(cell) if kind == CLOCK else dialect.number(cell)
                if value is None and kind == NUMBER and c in self._comment_columns:
                    value = 0.0
                if value is None and kind != EMPTY and c not in self._comment_columns:
                    return f"{cell[:40]!r} is not a {'time' if kind == CLOCK else 'number'}"
                row[c] = math.nan if value is None else value
        return row


def _filled(cells: list[str], columns: Collection[int]) -> list[str]:
    return [cells[c] for c in columns if c < len(cells) and cells[c]]


class _WrappingClock:
    """Makes times of day run on where they wrap, at a day or, with no hours, at an hour."""

    def __init__(self) -> None:
        self._last, self._added = math.nan, 0.0

    def unwrapped(self, times: Array) -> Array:
        known = np.flatnonzero(np.isfinite(times))
        if not len(known):
            return times
        steps = np.diff(times[known], prepend=self._last)
        hours = np.where(np.abs(steps + 3600) < _HOUR_WITHIN, 3600, 0)
        wraps = np.where(steps < -_MIDNIGHT_FALL, 86_400, hours)
        self._last = times[known[-1]]
        added = self._added + np.cumsum(wraps)
        times[known], self._added = times[known] + added, added[-1]
        return times
