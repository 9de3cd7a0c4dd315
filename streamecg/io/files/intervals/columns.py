"""Reads a text file of intervals or beat times as columns, and finds the role of each."""

import math
import re
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.io.files.delimited import (
    DECIMAL_MARKS,
    Dialect,
    clock_seconds,
    read_lines,
)
from streamecg.io.files.text.layout import CLOCK, NUMBER, WORDS, find_layout, is_blank

# What a column's title says that it is. The first that fits decides.
_ROLES = {
    "person": r"participant|subject|person|patient|volunteer|animal|^(sub|subj|id|pid|pp|name)\b",
    "used": r"^used$",
    "rate": r"\b(hr|bpm|rate|pulse)\b",
    "interval": r"\b(r ?r|rri|n ?n|nni|ibi)s?\b|interval",
    "time": r"time|onset|peak|sample|^(t|s|sec|seconds|beats?)\b",
    "label": r"label|symbol|annotation|^(type|class)$",
    "marker": r"(?<!re)mark|event|cond|phase|task|trigger|session|visit|block|trial|^run\b",
    "other": r"quality|delay|index|reason|remark|comment|note",
}
_UNITS = {
    "ms": r"\b(ms|msec|millis\w*)\b", "µs": r"\b([uµμ]s|micros\w*)\b", "ns": r"\bns\b",
    "s": r"\b(s|secs?|seconds?)\b", "samples": r"\bsamples?\b",
}  # fmt: skip
# Codes take few values, or keep each for a while. Numbers that do neither are measurements.
_FEW_VALUES, _CHANGING_SHARE = 12, 0.5
# The title of a row that holds a spreadsheet's own statistic.
_TOTAL = re.compile(r"(?i)(grand )?(total|sum|summe|gesamt|mean|average|mittelwert|median|sd)\W*")
# An untitled statistic may differ from its exact value by its rounding, kept between these two shares of
# the value. A file has at most this many such rows.
_SAME_VALUE, _ROUGHEST, _MOST_STATISTICS = 1e-3, 0.1, 7
# A number with a word or a sign beside it. A setting has a colon or an equals sign, and a name no space.
_NEARLY_A_NUMBER = re.compile(r"(?:[^\d:=]*[^\w:=])?(\d+(?:[.,]\d+)?)[^\d:=]*")
_HEAD_LINES, _LONGEST_UNIT, _DAY_SECONDS = 3000, 4, 86_400


class Column(NamedTuple):
    """One column of a file of intervals.

    ``values`` are NaN where ``cells`` hold no number. ``role`` and ``unit`` are empty if unstated.
    """

    title: str
    role: str
    unit: str
    cells: Array
    values: Array

    def part(self, rows: Array) -> "Column":
        return self._replace(cells=self.cells[rows], values=self.values[rows])

    @property
    def steps(self) -> Array:
        return np.diff(self.values[np.isfinite(self.values)])


def read_columns(path: Path, decimal: str | None) -> list[Column]:
    lines = [*chain.from_iterable(read_lines(path))]
    if len(filled := [line for line in lines if not is_blank(line)]) == 1:  # all on one line
        separator = r"[;\s]+" if ";" in filled[0] or decimal == "comma" else r"[,\s]+"
        lines = re.split(separator, filled[0].strip(" []"))
    head = lines[:_HEAD_LINES]
    if 2 * sum(line.endswith(",") for line in head) > len(head):  # or "0.8," could be one number
        head = [line.rstrip(",") for line in head]
    layout = find_layout(str(path), head, DECIMAL_MARKS.get(decimal))
    above = [line.lstrip("#% ") for line in lines[: layout.first] if line.strip()]
    dialect = _dialect_of(above[-1], layout.dialect) if above else layout.dialect
    rows = {
        number: dialect.split(line)
        for number, line in enumerate(lines, 1)
        if number > layout.first and not is_blank(line)
    }
    first = min(rows)
    if not above and any(map(_role_of, rows[first])) and not any(map(_role_of, rows[max(rows)])):
        above, _ = [lines[first - 1]], rows.pop(first)  # a heading that begins with a number
    width = max(len(layout.kinds), *map(len, rows.values()))
    titles = _titles(above, dialect, len(layout.kinds), width)
    columns = []
    for c, (title, kind) in enumerate(zip(titles, layout.kinds.ljust(width, WORDS))):
        cells = [row[c] if c < len(row) else "" for row in rows.values()]
        read = clock_seconds if kind == CLOCK else dialect.number
        numbers = [read(cell) for cell in cells]
        column = _column(title, kind, cells, numbers)
        is_series = column.role in ("interval", "time") or (not column.role and kind == NUMBER)
        for line, cell, number in zip(rows, cells, numbers):
            is_extra = c >= len(layout.kinds) and not title and cell[:1].isdigit()
            if is_extra or (is_series and kind != WORDS and number is None):
                raise StreamEcgError(
                    f"{path}, line {line}: cannot read {lines[line - 1][:60]!r}; correct it, or delete it."
                )
        if is_series and column.role != "time":
            _refuse_stray_rows(path, column, [*rows], lines, dialect, c)
        columns.append(column)
    return columns


def _refuse_stray_rows(
    path: Path, column: Column, numbers: list[int], lines: list[str], dialect: Dialect, c: int
) -> None:
    """Raises for a total among the rows, and for an interval above them that was taken for a heading."""
    known = np.flatnonzero(np.isfinite(column.values))
    if len(known) < 3:
        return
    values = column.values[known]
    totals = [n for n in numbers if any(map(_TOTAL.fullmatch, dialect.split(lines[n - 1])))]
    if count := _untitled_statistics(values, column.cells[known]):
        totals.append(numbers[known[-count]])
    if 0 < len(totals) < len(numbers) / 4:
        raise StreamEcgError(
            f"{path}, line {totals[0]}: {lines[totals[0] - 1][:60]!r} is a total or a mean, "
            "and no interval; delete it."
        )
    above = [n for n in range(1, numbers[0]) if not is_blank(lines[n - 1])]
    cells = dialect.split(lines[above[-1] - 1]) if above else []
    text = lines[above[-1] - 1] if above and not dialect.separator else "".join(cells[c : c + 1])
    if (found := _NEARLY_A_NUMBER.fullmatch(text.strip())) and not _role_of(text):
        value = float(found[1].replace(",", "."))
        if np.median(values) / 2 < value < 2 * np.median(values):
            raise StreamEcgError(
                f"{path}, line {above[-1]}: cannot read {lines[above[-1] - 1][:60]!r}; correct it, or "
                "delete it."
            )


def _untitled_statistics(values: Array, cells: Array) -> int:
    """Counts the last rows that are statistics of those above them, such as the sum or the mean.

    A true interval can equal the mean or the count. So such a value alone counts only if it has more
    decimals than the rest.
    """
    for count in range(min(_MOST_STATISTICS, len(values) - 4), 0, -1):
        above, last = values[:-count], values[-count:]
        if not (last.min() > 0 and 2 * above.std() < above.mean()):  # a gap, or a column of codes
            continue
        decimals = np.array([_decimals(cell) for cell in cells[-count:]])
        usual = [above.mean(), np.median(above), above.min(), above.max(), len(above)]
        rmssd = np.sqrt(np.mean(np.diff(above) ** 2))
        unusual = [above.sum(), above.std(), above.std(ddof=1), rmssd]
        tolerance = np.clip(0.5 * 10.0**-decimals, _SAME_VALUE * last, _ROUGHEST * last)[:, None]
        is_usual, is_unusual = (
            (np.abs(last[:, None] - statistics) <= tolerance).any(axis=1)
            for statistics in (usual, unusual)
        )
        is_apart = is_unusual & ((last < above.min()) | (last > above.max()))
        if not (is_usual | is_unusual).all():
            continue
        if is_apart.any() or decimals[0] > max(map(_decimals, cells[:-count])):
            return count
    return 0


def _decimals(cell: str) -> int:
    return len(found[1]) if (found := re.search(r"[.,](\d+)\D*$", cell)) else 0


def _dialect_of(heading: str, usual: Dialect) -> Dialect:
    """Returns the dialect that the heading shows, which matters if most rows omit their empty last cells."""
    for separator in "\t;," if len(usual.split(heading)) == 1 else "":
        if sum(bool(_role_of(title)) for title in heading.split(separator)) > 1:
            return Dialect(separator, "." if separator == "," else usual.decimal)
    return usual


def _titles(above: list[str], dialect: Dialect, usual_width: int, width: int) -> list[str]:
    """Reads the titles from the line above the data, and from the one before it if that holds only units."""
    fitting: list[list[str]] = []
    for line in above[:-3:-1]:
        cells = dialect.split(line)
        if width == 1:
            cells = [line]
        if len(cells) < usual_width:
            break
        fitting.insert(0, [*cells, *[""] * width][:width])
        if any(map(_role_of, cells)) and not all(len(cell) <= _LONGEST_UNIT for cell in cells):
            break
    if len(fitting) == 2 and not any(map(_role_of, fitting[0])):
        del fitting[0]
    return [" ".join(parts).strip(" -") for parts in zip(*fitting)] or [""] * width


def _words(title: str) -> str:
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-zA-Z])(?=\d)", " ", title)).lower().strip()


def _role_of(title: str) -> str:
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, _words(title))), "")


def _column(title: str, kind: str, cells: list[str], numbers: list[float | None]) -> Column:
    role = _role_of(title)
    unit = next((unit for unit, pattern in _UNITS.items() if re.search(pattern, _words(title))), "")
    values = np.array([math.nan if number is None else number for number in numbers])
    values[np.isinf(values)] = np.nan
    known = values[np.isfinite(values)]
    if kind == CLOCK:
        values += _DAY_SECONDS * np.cumsum(np.diff(values, prepend=values[0]) < -_DAY_SECONDS / 2)
        role, unit = "time", "s"
    elif role in ("person", "marker") and len(set(known.tolist())) > _FEW_VALUES:
        steps, is_unbroken = np.diff(known), np.isfinite(values[: len(known)]).all()
        # As in a column of intervals that is titled "subject1" or "task".
        if np.mean(steps != 0) > _CHANGING_SHARE and (steps < 0).any() and is_unbroken:
            role = ""
    return Column(title, role, unit, np.array(cells, object), values)
