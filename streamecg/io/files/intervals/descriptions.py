"""What the other columns of a file of intervals say of its beats."""

import re
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from streamecg.core.signal import plain_text
from streamecg.core.stage import Array
from streamecg.heart.matching import AAMI_CLASSES
from streamecg.io.files.intervals.beats import ReadBeats
from streamecg.io.files.intervals.columns import Column
from streamecg.io.files.recording import Marker

_CLASSES = {symbol: label for label, symbols in AAMI_CLASSES.items() for symbol in symbols}
_NORMAL = re.compile(r"(?i)normal.*|sinus|ok|valid|good")
_NOTHING = ("", "nan", "na", "n/a", "none")
# A column with no more values than this may well part people or conditions.
_FEW_VALUES = 20
# An event may be noted on so many rows.
_EVENT_ROWS = 2


def class_of(symbol: str) -> str:
    """One of NSVFQ, for a WFDB symbol or a word."""
    return "N" if _NORMAL.fullmatch(symbol) else _CLASSES.get(symbol, "Q")


def described(times: Array, is_joined: Array, rows: Array, others: Sequence[Column]) -> ReadBeats:
    """``rows`` has each beat's in the ``others``, or -1 if it has none."""
    labels, is_trusted, markers, warnings = [""] * len(times), [True] * len(times), [], []
    naming = [c for c in others if c.role == "marker" and {*map(str.lower, c.cells)} - {*_NOTHING}]
    for column in others:
        cells = column.cells[rows].tolist()
        if column.role == "label" and "N" in map(class_of, cells):
            labels = [class_of(cell) if row >= 0 else "N" for cell, row in zip(cells, rows)]
        elif column.role == "used":
            is_trusted = [cell.lower() not in ("0", "0.0", "false") for cell in cells]
        elif column.role == "marker":
            prefix = f"{column.title} " * (len(naming) > 1)
            markers += _markers(times, np.flatnonzero(rows >= 0), cells, prefix)
        elif column.role in ("", "label") and 1 < len(set(cells)) <= min(
            _FEW_VALUES, len(cells) / 4
        ):
            warnings.append(
                f"The column {column.title or 'with no title'} is not used. If it parts people or "
                "conditions, title it participant or condition."
            )
    return ReadBeats(times, labels, is_joined.tolist(), is_trusted, sorted(markers), [], warnings)


def _markers(times: Array, beats: Array, cells: Sequence[str], prefix: str) -> list[Marker]:
    """One for each run of equal cells, which starts with its first interval and lasts as long as it.

    If all but the runs of 0 are short, they are events, and 0 is none.
    """
    runs = [(text, [*run]) for text, run in groupby(beats.tolist(), cells.__getitem__)]
    runs = [(text, run) for text, run in runs if text.lower() not in _NOTHING]
    codes = [(text, run) for text, run in runs if text not in ("0", "0.0")]
    are_events = all(len(run) <= _EVENT_ROWS for _, run in codes)
    markers = []
    for text, run in codes if are_events else runs:
        start = float(times[max(run[0] - 1, 0)])
        # Just past the last beat, so that the epoch has it.
        duration = 0.0 if are_events else float(times[run[-1]]) - start + 1e-6
        markers.append(Marker(start, prefix + plain_text(text), duration))
    return markers
