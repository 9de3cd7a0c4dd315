"""Turns a text file into a recording."""

from collections.abc import Iterable
from itertools import chain, islice
from pathlib import Path

import numpy as np

from streamecg.core.channels import Role, role_of
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.signal import MOST_CHANNELS, SignalInfo
from streamecg.core.stage import Array
from streamecg.core.timeline import neat_rate
from streamecg.files.decoding import encoding_of
from streamecg.files.recording import Gaps, ReadOptions, Recording, with_gaps
from streamecg.files.text.cells import Dialect
from streamecg.files.text.headings import Headings, read_headings
from streamecg.files.text.layout import EMPTY, NUMBER, Layout, find_layout, is_blank
from streamecg.files.text.rows import Rows, read_lines
from streamecg.files.text.time_column import TimeColumn, find_time_columns

_HEAD_LINES = 3000
_DECIMALS = {None: None, "point": ".", "comma": ",", ".": ".", ",": ","}
_SEPARATORS = {None: "spaces", "\t": "tabs"}


def open_text(path: Path, options: ReadOptions) -> Recording:
    head, size = [], 0
    for line in islice(chain.from_iterable(read_lines(path)), _HEAD_LINES):
        head.append(line)
        size += len(line)
        if size > 1 << 22 and len(head) > 20:
            break
    decimal = _DECIMALS[options.decimal]
    rows: Iterable[Array]
    if lengthwise := _single_line(head, decimal):
        layout, rows = lengthwise[0], [lengthwise[1]]
    else:
        if any(len(line) > 64 * MOST_CHANNELS for line in head):
            raise StreamEcgError(
                f"{path} has rows of over {64 * MOST_CHANNELS:,} characters; put one sample on each "
                f"row, in at most {MOST_CHANNELS} columns."
            )
        layout = find_layout(str(path), head, decimal)
        rows = Rows(path, layout, head[: layout.first])
    headings = read_headings(head[: layout.first], layout)
    preview = next(iter(rows))[:20_000]
    time_columns, time = find_time_columns(preview, layout.kinds, headings)
    columns = [
        c
        for c, kind in enumerate(layout.kinds)
        if c not in time_columns
        and (kind == NUMBER or (kind == EMPTY and role_of(headings.labels[c]) is Role.ECG))
    ]
    if not columns:
        raise StreamEcgError(
            f"{path} has no column of plain numbers beside its times, as in "
            f"{head[layout.first][:80]!r}; export the signal with values such as -1.25."
        )

    gaps, length = Gaps(time.rate if time else 1), 0
    for table in rows:
        length += len(table)
        if time:
            gaps.scan((table[:, time.column] - np.nanmin(preview[:, time.column])) * time.seconds)
    gaps.finish()
    fs, source = _rate(path, options, headings, time, gaps)
    places = gaps.places if time and abs(gaps.rate / fs - 1) < 0.04 else []
    labels, units = (tuple(part[c] for c in columns) for part in (headings.labels, headings.units))
    types = [headings.types[c] or _type_of(preview[:, c], headings.labels[c]) for c in columns]
    separator = layout.dialect.separator
    notes = [
        f"Encoding {encoding_of(path)}, separated by {_SEPARATORS.get(separator, repr(separator))}, "
        f"decimal mark {layout.dialect.decimal!r}, data from line {layout.first + 1}, "
        f"rate from {source}.",
        *getattr(rows, "notes", ()),
        *(gaps.note() if places else ()),
    ]
    kinds = tuple(types) if set(types) != {"digital"} else ()
    return Recording(
        "text",
        SignalInfo(fs, labels, units, path.stem, types=kinds),
        length + sum(count for _, count in places),
        lambda: with_gaps((table[:, columns] for table in rows), places),
        notes=notes,
    )


def _single_line(head: list[str], decimal: str | None) -> tuple[Layout, Array] | None:
    """A whole signal on the last line."""
    filled = [index for index, line in enumerate(head) if not is_blank(line)]
    if not filled or len(head[filled[-1]]) < 400 or any(len(head[i]) >= 400 for i in filled[:-1]):
        return None
    line = head[filled[-1]].strip().strip("[]")
    for separator in ("\t", ";", None, ","):
        for mark in decimal or ".,":
            dialect = Dialect(separator, mark)
            cells = dialect.split(line.rstrip(",; \t"))
            if len(cells) > 100 and all(dialect.number(cell) is not None for cell in cells[:100]):
                values = [dialect.number(cell) for cell in cells]
                if None not in values:
                    return Layout(dialect, filled[-1], NUMBER), np.array(values)[:, None]
    return None


def _type_of(values: Array, label: str) -> str:
    """Marks an unnamed column that counts or switches, so that it is not taken for a signal."""
    counts = len(values) > 2 and np.mean(np.diff(values) == 1) > 0.7
    digital = counts or len(np.unique(values)) <= 2
    return "digital" if digital and role_of(label) is Role.UNKNOWN else ""


def _rate(
    path: Path, options: ReadOptions, headings: Headings, time: TimeColumn | None, gaps: Gaps
) -> tuple[float, str]:
    if options.fs:
        return options.fs, "--fs"
    if headings.rate and time and abs(gaps.rate / headings.rate - 1) > 0.1:
        raise SettingsError(
            f"{path} says {headings.rate:g} Hz, but its time column shows {gaps.rate:.4g} Hz; "
            "give the true rate with --fs."
        )
    if headings.rate:
        return headings.rate, "the heading"
    if time:
        # The last stamp may be rounded by about a sample.
        fs = neat_rate(gaps.rate, max(1e-4, 0.6 / max(gaps.rows, 1)))
        return fs, f"column {time.column + 1}, in units of {time.seconds:g} s"
    raise SettingsError(f"{path} does not give its sampling rate; give it with --fs HZ.")
