"""The beats of a whole recording, as review edits them and a file of corrections holds them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamecg.core.beat_row import BeatRow, JudgedBeat, Reason
from streamecg.core.stage import Array
from streamecg.heart.intervals import NnIntervalFilter, is_measured

LABELS = "NSVFQ"
# A beat counts only in signal of more than this quality.
TRUSTED_QUALITY = 0.5
# A ``BeatRow`` as an array holds it.
ROW = np.dtype(
    list(zip(BeatRow._fields, ("f8", "U1", "i2", "f8", "u1", "u1", "f4", "i4", "f4", "?", "?")))
)
# The paper's classes, as the default ones.
SYNONYMS = {"L": "N", "R": "N", "A": "S"}
# Rows before a span that are judged with it: far more than the rule looks back over.
_EARLIER_ROWS = 150
# As objects, rows take ten times the memory, so a long span is judged in pieces of this many.
_ROWS_AT_ONCE = 1000

Stretches = tuple[tuple[float, float], ...]


def table_label(label: str) -> str:
    """Converts any model's class to one of ``LABELS``. An empty label stays empty."""
    label = SYNONYMS.get(label, label)
    return label if label in LABELS else "Q"


def as_rows(array: Array) -> list[BeatRow]:
    return [
        BeatRow(time, label, lead, quality, Reason(break_before), Reason(uncertainty), *others)
        for time, label, lead, quality, break_before, uncertainty, *others in array.tolist()
    ]


@dataclass(frozen=True)
class BeatTable:
    """The beats of a whole recording, and the stretches that the user excluded.

    ``rows`` is an array of ``ROW`` in order of time. ``excluded`` are (start, end) in seconds.
    """

    rows: Array
    excluded: Stretches = ()

    def kept(self) -> Array:
        """Returns the rows outside the excluded stretches. No interval spans one of those."""
        if not self.excluded:
            return self.rows
        rows, is_kept = self.rows.copy(), np.ones(len(self.rows), bool)
        for span in self.excluded:
            low, high = np.searchsorted(rows["time"], span)
            is_kept[low:high] = False
            rows["break_before"][high : high + 1] = Reason.EXCLUDED
        return rows[is_kept]

    def judged(self, start: float, end: float, time_scale: float) -> Iterator[JudgedBeat]:
        """Yields the kept beats between two times, each with the NN-interval filter's result."""
        rows = self.kept()
        first, last = np.searchsorted(rows["time"], (start, end))
        nn_filter = NnIntervalFilter(time_scale)
        nn_filter.judge(as_rows(rows[max(first - _EARLIER_ROWS, 0) : first]))
        for at in range(first, last, _ROWS_AT_ONCE):
            yield from nn_filter.judge(as_rows(rows[at : min(at + _ROWS_AT_ONCE, last)]))

    def measured_intervals(self, time_scale: float) -> tuple[Array, Array]:
        """Returns each kept beat's time, and the interval before it, which is NaN if it gives no heart
        rate.
        """
        rows = self.kept()
        rr = np.diff(rows["time"], prepend=np.nan)
        gives_rate = is_measured(rows["break_before"], rr, time_scale) & rows["gives_rate"]
        return rows["time"], np.where(gives_rate, rr, np.nan)


class GivenBeats(NamedTuple):
    """A table from a file, to take the place of the beats that are detected.

    With ``marks_gaps``, the file says where the breaks are; otherwise the signal must. ``delays``
    has the detector's delay by each beat's time, if the file is one of our own results.
    """

    table: BeatTable
    marks_gaps: bool
    delays: dict[float, float]
