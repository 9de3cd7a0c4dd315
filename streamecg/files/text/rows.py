"""Reads a table's rows as numbers, a piece at a time."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.files.decoding import open_text_file
from streamecg.files.formats import readable_titles
from streamecg.files.text.cells import clock_seconds
from streamecg.files.text.layout import CLOCK, EMPTY, NUMBER, Layout, is_blank

LONGEST_LINE = 1 << 24
_PIECE_CHARACTERS = 1 << 19
_LONGEST_FOOTER = 20


def read_lines(path: Path) -> Iterator[list[str]]:
    with open_text_file(path, f"Give a {readable_titles()} file.") as file:
        rest = ""
        while text := file.read(_PIECE_CHARACTERS):
            *lines, rest = (rest + text).split("\n")
            if len(rest) > LONGEST_LINE:
                raise StreamEcgError(
                    f"{path} has a line of over {LONGEST_LINE:,} characters; put one sample on each row."
                )
            if lines:
                yield lines
        if rest:
            yield [rest]


class Rows:
    """Yields (rows, columns), with NaN in columns of words. A row that cannot be read is an
    error, unless only such rows follow it: those are a footer, and go into ``notes``."""

    def __init__(self, path: Path, layout: Layout, above: list[str]) -> None:
        self._path, self._layout, self._above = path, layout, set(above)
        self.notes: list[str] = []

    def __iter__(self) -> Iterator[Array]:
        self._unread: list[tuple[int, str]] = []
        self._clock = np.full((2, len(self._layout.kinds)), np.nan)
        number = 0
        for lines in read_lines(self._path):
            skip = max(self._layout.first - number, 0)
            table = self._quickly(lines[skip:])
            table = self._carefully(lines[skip:], number + skip + 1) if table is None else table
            number += len(lines)
            if len(table):
                yield self._past_midnight(table)
        if self._unread:
            self.notes = [
                f"From line {self._unread[0][0]} on, the file is not data and is left out."
            ]

    def _quickly(self, lines: list[str]) -> Array | None:
        dialect, kinds = self._layout.dialect, self._layout.kinds
        if set(kinds) == {NUMBER} and dialect.decimal == "." and any(lines) and not self._unread:
            with suppress(ValueError):
                table = np.loadtxt(lines, delimiter=dialect.separator, comments=None, ndmin=2)
                return table if table.shape[1] == len(kinds) else None
        return None

    def _carefully(self, lines: list[str], first: int) -> Array:
        rows = []
        for number, line in enumerate(lines, first):
            if is_blank(line) or line in self._above:
                continue
            row = self._row(line)
            if isinstance(row, str):
                self._unread.append((number, row))
            if self._unread and (not isinstance(row, str) or len(self._unread) > _LONGEST_FOOTER):
                number, fault = self._unread[0]
                raise StreamEcgError(
                    f"{self._path}, line {number}: {fault}. Mend or remove that line."
                )
            if not isinstance(row, str):
                rows.append(row)
        return np.array(rows, float).reshape(-1, len(self._layout.kinds))

    def _row(self, line: str) -> list[float] | str:
        """The values, or what is wrong."""
        dialect, kinds = self._layout.dialect, self._layout.kinds
        cells = dialect.split(line)
        needed = max(kinds.rfind(NUMBER), kinds.rfind(CLOCK)) + 1
        if len(cells) < needed or any(cells[len(kinds) :]):
            return (
                f"{line.strip()[:40]!r} has {len(cells)} columns where the table has {len(kinds)}"
            )
        row = [math.nan] * len(kinds)
        for c, (cell, kind) in enumerate(zip(cells, kinds)):
            if kind in (NUMBER, CLOCK, EMPTY) and cell:
                value = clock_seconds(cell) if kind == CLOCK else dialect.number(cell)
                if value is None and kind != EMPTY:
                    return f"{cell[:40]!r} is not a {'time' if kind == CLOCK else 'number'}"
                row[c] = math.nan if value is None else value
        return row

    def _past_midnight(self, table: Array) -> Array:
        """Makes clock columns run on where they wrap, at a day or, with no hours, at an hour."""
        for c in (c for c, kind in enumerate(self._layout.kinds) if kind == CLOCK):
            last, added = self._clock[:, c]
            steps = np.diff(table[:, c], prepend=last)
            wraps = np.where(steps < -80_000, 86_400, np.where(np.abs(steps + 3600) < 2, 3600, 0))
            added = np.nan_to_num(added) + np.cumsum(wraps)
            self._clock[:, c] = table[-1, c], added[-1]
            table[:, c] += added
        return table
