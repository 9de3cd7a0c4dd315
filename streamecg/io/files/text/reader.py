"""Turns a text file into a recording, whether time runs down its columns or along its lines."""

import re
from itertools import chain
from pathlib import Path

import numpy as np

from streamecg.core.channels import is_trigger
from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import MOST_CHANNELS
from streamecg.core.stage import Array
from streamecg.io.files.checks import choose
from streamecg.io.files.delimited import (
    DECIMAL_MARKS,
    Dialect,
    clock_seconds,
    encoding_of,
    read_lines,
)
from streamecg.io.files.recording import ReadOptions, Recording, pieces_of
from streamecg.io.files.text.headings import (
    Headings,
    date_in,
    read_headings,
    split_unit,
    stated_rate,
)
from streamecg.io.files.text.layout import (
    CLOCK,
    NUMBER,
    Layout,
    find_layout,
    is_blank,
    is_lead_off,
    with_optional_columns,
)
from streamecg.io.files.text.long_format import with_one_signal
from streamecg.io.files.text.rows import TableRows
from streamecg.io.files.text.table import Table, named_time_columns, table_recording
from streamecg.io.files.text.vendor_exports import acqknowledge_table, labchart_table

# A line with fewer characters or samples than these is not a whole signal.
_SHORTEST_LINE, _FEWEST_SAMPLES = 400, 100
# An ordinary table of many channels is not this many times as wide as it is high.
_WIDEST_TABLE = 20
# Samples in one cell: in brackets, or in quotes alone.
_LIST = re.compile(r'"?\[([^\[\]]{400,})\]"?|"([-+\d.,;eE ]{400,})"')
_IN_ITS_PLACE = "\x01"

# The layout is found from this many lines, not counting lead-off marks, and this many in all.
_HEAD_LINES, _MOST_HEAD_LINES = 3000, 90_000
# Of very long lines it takes only this many characters, but at least this many lines.
_HEAD_CHARACTERS, _FEWEST_HEAD_LINES = 1 << 22, 40
_SPARSE_ROWS = 1000
_LONGEST_ROW = 64 * MOST_CHANNELS
_SEPARATORS = {None: "spaces", "\t": "tabs"}
# The titles of columns of words that are markers, the surer ones first.
_MARKER_TITLES = (
    "mark|event|trig|stim|ereignis",
    "condition|annot|^elements$",
    "comment|note|kommentar",
)


def _lengthwise_table(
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
    """Reads a file with a row for each recording and its samples in one cell, as Withings exports it."""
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


def open_text(path: Path, options: ReadOptions) -> Recording:
    head, is_whole = _head(path)
    decimal, notes = DECIMAL_MARKS[options.decimal], list[str]()
    table = (
        acqknowledge_table(path, head, options)
        or labchart_table(path, head, options)
        or (_lengthwise_table(path, head, decimal, options) if is_whole else None)
        or _plain_table(path, head, decimal, options, notes)
    )
    recording = table_recording(path, table, options)
    recording.notes[:0] = notes
    return recording


def _head(path: Path) -> tuple[list[str], bool]:
    """The first lines, and whether they are all."""
    head, size, informative = [], 0, 0
    for line in chain.from_iterable(read_lines(path)):
        head.append(line)
        size, informative = size + len(line), informative + (not is_lead_off(line))
        if (
            informative >= _HEAD_LINES
            or len(head) > _MOST_HEAD_LINES
            or (size > _HEAD_CHARACTERS and len(head) > _FEWEST_HEAD_LINES)
        ):
            return head, False
    return head, True


def _plain_table(
    path: Path, head: list[str], decimal: str | None, options: ReadOptions, notes: list[str]
) -> Table:
    """Reads a table with a sample on each row. How it was understood is added to ``notes``."""
    if any(len(line) > _LONGEST_ROW for line in head):
        raise StreamEcgError(
            f"{path} has rows of over {_LONGEST_ROW:,} characters that are not one signal each; "
            f"export it with one sample a row, in at most {MOST_CHANNELS} columns."
        )
    layout = with_optional_columns(find_layout(str(path), head, decimal), head)
    above, dialect = head[: layout.first], layout.dialect
    headings = read_headings(above, layout)
    if CLOCK in layout.kinds:
        headings.start = date_in(head[layout.first]) or headings.start
    layout = with_one_signal(path, layout, head, headings.labels, notes)
    comment_columns = _marker_columns(layout.kinds, headings.labels, notes)
    rows = TableRows(
        path,
        layout,
        above,
        comment_columns,
        skip_bad=options.skip_bad_rows,
        time_columns=named_time_columns(layout.kinds, headings.labels),
        sparse_columns=_sparse_columns(layout, head),
    )
    notes.append(
        f"Encoding {encoding_of(path)}, separated by "
        f"{_SEPARATORS.get(dialect.separator, repr(dialect.separator))}, "
        f"decimal mark {dialect.decimal!r}, data from line {layout.first + 1}."
    )
    if encoding_of(path) == "cp1252" or any("\ufffd" in line for line in head):
        notes.append(
            "The encoding is a guess. If labels or markers look wrong, save a copy as UTF-8."
        )
    if any(dialect.number(label) is not None for label in headings.labels if label):
        notes.append(
            f"The line above the data is taken for a heading: {', '.join(headings.labels[:8])}."
        )
    return Table(lambda: iter(rows), layout.kinds, headings, lambda: rows.findings)


def _marker_columns(kinds: str, labels: list[str], notes: list[str]) -> list[int]:
    """Returns the columns of words whose titles most surely name markers."""
    words = [c for c, kind in enumerate(kinds) if kind not in (NUMBER, CLOCK) and labels[c]]
    named = ([c for c in words if re.search(titles, labels[c], re.I)] for titles in _MARKER_TITLES)
    chosen = next(filter(None, named), [])
    if chosen and len(words) > 1:
        used, unused = (
            ", ".join(labels[c] for c in words if (c in chosen) == is_used)
            for is_used in (True, False)
        )
        notes.append(
            f"The markers are from {used}" + (f", and not from {unused}." if unused else ".")
        )
    # A column of codes may have a word now and then.
    return chosen + [c for c, kind in enumerate(kinds) if kind == NUMBER and is_trigger(labels[c])]


def _sparse_columns(layout: Layout, head: list[str]) -> list[int]:
    """Returns the columns that most rows leave empty, as one with a heart rate for each second does."""
    rows = [layout.dialect.split(line) for line in head[layout.first :][:_SPARSE_ROWS]]
    filled = [sum(c < len(row) and bool(row[c]) for row in rows) for c in range(len(layout.kinds))]
    return [c for c, count in enumerate(filled) if count < len(rows) / 10]
