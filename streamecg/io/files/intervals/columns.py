"""Reads a text file of intervals or beat times as columns, and tells what each is."""

import math
import re
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.io.files.text.cells import Dialect, clock_seconds
from streamecg.io.files.text.layout import CLOCK, NUMBER, WORDS, find_layout, is_blank
from streamecg.io.files.text.rows import read_lines

# What a column's title says that it is. The first that fits decides.
_ROLES = {
    "person": r"participant|subject|person|^(sub|subj|id|pid|name)\b",
    "used": r"^used$",
    "rate": r"\b(hr|bpm|rate|pulse)\b",
    "interval": r"\b(r ?r|rri|n ?n|nni|ibi)s?\b|interval",
    "time": r"time|onset|peak|sample|^(t|s|sec|seconds|beats?)\b",
    "label": r"label|symbol|annotation|^(type|class)$",
    "marker": r"mark|event|condition|phase|task",
    "other": r"quality|delay|index|status|flag",
}
_UNITS = {
    "ms": r"\b(ms|msec|millis\w*)\b", "µs": r"\b([uµμ]s|micros\w*)\b", "ns": r"\bns\b",
    "s": r"\b(s|secs?|seconds?)\b", "samples": r"\bsamples?\b",
}  # fmt: skip
_HEAD_LINES, _DAY_SECONDS = 3000, 86_400
_DECIMALS = {"point": ".", "comma": ","}


class Column(NamedTuple):
    """``values`` are NaN where ``cells`` hold no number. ``role`` and ``unit`` are empty if unstated."""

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
    layout = find_layout(str(path), lines[:_HEAD_LINES], _DECIMALS.get(decimal or ""))
    dialect, width = layout.dialect, len(layout.kinds)
    numbered = [
        (n, line) for n, line in enumerate(lines, 1) if n > layout.first and not is_blank(line)
    ]
    rows = [dialect.split(line) for _, line in numbered]
    for (number, line), row in zip(numbered, rows):
        is_unread = (
            dialect.number(cell) is None
            if kind == NUMBER
            else kind == CLOCK and clock_seconds(cell) is None
            for cell, kind in zip(row, layout.kinds)
        )
        if any(is_unread) or any(cell[:1].isdigit() for cell in row[width:]):
            raise StreamEcgError(
                f"{path}, line {number}: cannot read {line[:60]!r}; correct it, or delete it."
            )
    above = [line.lstrip("#% ") for line in lines[: layout.first] if line.strip()]
    titles = (above[-1:] if width == 1 else dialect.split(above[-1])) if above else []
    titles = titles if width <= len(titles) <= width + 2 else [""] * width
    return [
        _column(title, kind, [row[c] if c < len(row) else "" for row in rows], dialect)
        for c, (title, kind) in enumerate(zip(titles, layout.kinds.ljust(len(titles), WORDS)))
    ]


def _column(title: str, kind: str, cells: list[str], dialect: Dialect) -> Column:
    words = re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-zA-Z])(?=\d)", " ", title)).lower().strip()
    role = next((role for role, pattern in _ROLES.items() if re.search(pattern, words)), "")
    unit = next((unit for unit, pattern in _UNITS.items() if re.search(pattern, words)), "")
    read = clock_seconds if kind == CLOCK else dialect.number
    values = np.array([math.nan if (value := read(cell)) is None else value for cell in cells])
    if kind == CLOCK:
        values += _DAY_SECONDS * np.cumsum(np.diff(values, prepend=values[0]) < -_DAY_SECONDS / 2)
        role, unit = "time", "s"
    return Column(
        title, role, unit, np.array(cells, object), np.where(np.isinf(values), np.nan, values)
    )
