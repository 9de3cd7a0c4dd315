"""Turns a text file into a recording."""

import re
from itertools import chain
from pathlib import Path

from streamecg.core.channels import is_trigger
from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import MOST_CHANNELS
from streamecg.io.files.decoding import encoding_of
from streamecg.io.files.recording import ReadOptions, Recording
from streamecg.io.files.text.acqknowledge import acqknowledge_table
from streamecg.io.files.text.dates import date_in
from streamecg.io.files.text.headings import read_headings
from streamecg.io.files.text.labchart import labchart_table
from streamecg.io.files.text.layout import (
    CLOCK,
    NUMBER,
    WORDS,
    Layout,
    find_layout,
    is_lead_off,
    with_optional_columns,
)
from streamecg.io.files.text.lengthwise import lengthwise_table
from streamecg.io.files.text.rows import TableRows, read_lines
from streamecg.io.files.text.table import Table, table_recording

# The layout is found from this many lines, not counting lead-off marks, and this many in all.
_HEAD_LINES, _MOST_HEAD_LINES = 3000, 90_000
# Of very long lines it takes only this many characters, but at least this many lines.
_HEAD_CHARACTERS, _FEWEST_HEAD_LINES = 1 << 22, 40
_LONGEST_ROW = 64 * MOST_CHANNELS
_DECIMALS = {None: None, "point": ".", "comma": ",", ".": ".", ",": ","}
_SEPARATORS = {None: "spaces", "\t": "tabs"}
# The titles of columns of words that are markers, the surer ones first.
_MARKER_TITLES = ("mark|event|trig|stim|ereignis", "condition|annot", "comment|note|kommentar")
_CHANNEL_TITLE, _LONG_FORMAT_ROWS = r"(?i)(chan(nel)?|lead|sensor)([ _]?(id|no|nr|number))?", 400


def open_text(path: Path, options: ReadOptions) -> Recording:
    head, is_whole = _head(path)
    decimal, notes = _DECIMALS[options.decimal], list[str]()
    table = (
        acqknowledge_table(path, head, options)
        or labchart_table(path, head, options)
        or (lengthwise_table(path, head, decimal, options) if is_whole else None)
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
    """A table with a sample on each row. How it was understood is added to ``notes``."""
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
    _refuse_long_format(path, layout, head, headings.labels)
    comment_columns = _marker_columns(layout.kinds, headings.labels, notes)
    rows = TableRows(path, layout, above, comment_columns, skip_bad=options.skip_bad_rows)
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
    """Of the columns of words, those that are most surely named as markers."""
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


def _refuse_long_format(path: Path, layout: Layout, head: list[str], labels: list[str]) -> None:
    """Where a column says which channel each row is of, the rows would pass for one signal."""
    rows = [layout.dialect.split(line) for line in head[layout.first :][:_LONG_FORMAT_ROWS]]
    for c, kind in enumerate(layout.kinds):
        if kind == WORDS or re.fullmatch(_CHANNEL_TITLE, labels[c]):
            cells = [row[c] for row in rows if c < len(row)]
            turn = len(set(cells))
            if 1 < turn < len(cells) / 8 and cells[turn:] == cells[:-turn] and all(cells):
                raise StreamEcgError(
                    f"{path} has a row for each of {', '.join(cells[:turn][:12])} in turn; export it "
                    "with a column for each of them."
                )
