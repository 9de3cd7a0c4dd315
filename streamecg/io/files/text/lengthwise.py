"""Text in which time runs along the line: a signal on each row, or in one cell."""

import re
from pathlib import Path

import numpy as np

from streamecg.core.signal import MOST_CHANNELS
from streamecg.core.stage import Array
from streamecg.io.files.checks import choose
from streamecg.io.files.recording import ReadOptions, pieces_of
from streamecg.io.files.text.cells import Dialect, clock_seconds
from streamecg.io.files.text.dates import date_in
from streamecg.io.files.text.headings import Headings, read_headings, split_unit, stated_rate
from streamecg.io.files.text.layout import NUMBER, Layout, is_blank
from streamecg.io.files.text.table import Table

# A line with fewer characters or samples than these is not a whole signal.
_SHORTEST_LINE, _FEWEST_SAMPLES = 400, 100
# An ordinary table of many channels is not this many times as wide as it is high.
_WIDEST_TABLE = 20
# Samples in one cell: in brackets, or in quotes alone.
_LIST = re.compile(r'"?\[([^\[\]]{400,})\]"?|"([-+\d.,;eE ]{400,})"')
_IN_ITS_PLACE = "\x01"


def lengthwise_table(
    path: Path, lines: list[str], decimal: str | None, options: ReadOptions
) -> Table | None:
    """The table in ``lines``, which are the whole file; None if time runs down it as usual."""
    filled = [index for index, line in enumerate(lines) if not is_blank(line)]
    long = [index for index in filled if len(lines[index]) >= _SHORTEST_LINE]
    if not long or long != filled[-len(long) :]:
        return None
    if long[0] and all(
        _LIST.search(lines[i]) and not _LIST.fullmatch(lines[i].strip()) for i in long
    ):
        return _listed_in_cells(path, lines[long[0] - 1], [lines[i] for i in long], options)
    rows = []
    for index in long:
        row = _labelled_values(lines[index], decimal)
        if row is None or len(row[1]) <= min(MOST_CHANNELS, _WIDEST_TABLE * len(long)):
            return None
        rows.append(row)
    if _start_with_times(rows):
        return None
    headings = read_headings(lines[: long[0]], Layout(Dialect(",", "."), 0, NUMBER * len(rows)))
    for c, (title, _) in enumerate(rows):
        label, unit = split_unit(title)
        headings.labels[c] = label or headings.labels[c]
        headings.units[c] = unit or headings.units[c]
    return _table([values for _, values in rows], headings)


def _start_with_times(rows: list[tuple[str, Array]]) -> bool:
    """Whether the rows are stretches of one signal, each after its time or its number."""
    if all(clock_seconds(label) is not None for label, _ in rows):
        return len(rows) > 2
    steps = np.diff([values[0] for _, values in rows])
    return (
        len(rows) > 3
        and steps.min() > 0
        and np.mean(np.isclose(steps, np.median(steps), 0.1)) > 0.8
    )


def _table(signals: list[Array], headings: Headings) -> Table:
    length = max(map(len, signals))
    samples = np.column_stack(
        [np.pad(s, (0, length - len(s)), constant_values=np.nan) for s in signals]
    )
    return Table(lambda: pieces_of(samples), NUMBER * len(signals), headings)


def _labelled_values(line: str, decimal: str | None) -> tuple[str, Array] | None:
    """A line's label, if it starts with one, and its values; None if it is not a signal."""
    line = line.strip().strip("[]").rstrip(",; \t")
    for separator in ("\t", ";", None, ","):
        for mark in decimal or ".,":
            dialect = Dialect(separator, mark)
            cells = dialect.split(line) if separator != mark or '"' in line else []
            if len(cells) > _FEWEST_SAMPLES and None not in map(
                dialect.number, cells[1:_FEWEST_SAMPLES]
            ):
                label = cells[0] if not cells[0] or dialect.number(cells[0]) is None else None
                values = [dialect.number(cell) for cell in cells[label is not None :]]
                if None not in values:
                    return label or "", np.array(values, float)
    return None


def _listed_in_cells(
    path: Path, heading: str, lines: list[str], options: ReadOptions
) -> Table | None:
    """A row for each recording, whose other cells describe it, as Withings exports them."""
    dialect = Dialect(max(",;\t", key=heading.count), ".")
    titles = dialect.split(heading)
    described = [dialect.split(_LIST.sub(_IN_ITS_PLACE, line)) for line in lines]
    about = {
        str(number): " ".join(cell for cell in cells[:2] if cell != _IN_ITS_PLACE).strip()
        for number, cells in enumerate(described, 1)
    }
    row = int(choose(path, "recordings", about, options.stream)) - 1
    lists = [_labelled_values("".join(texts), ".") for texts in _LIST.findall(lines[row])]
    signals = [found[1] for found in lists if found]
    if len(signals) < len(lists):
        return None
    facts = [f"{title}: {cell}" for title, cell in zip(titles, described[row]) if cell]
    names = [title for title, cell in zip(titles, described[row]) if cell == _IN_ITS_PLACE]
    labels, units = map(list, zip(*map(split_unit, [*names, *[""] * len(signals)][: len(signals)])))
    headings = Headings(
        labels, units, [""] * len(signals), stated_rate(facts), date_in(" ".join(facts))
    )
    return _table(signals, headings)
