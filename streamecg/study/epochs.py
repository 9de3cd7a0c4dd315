"""One row of measures for each span of a recording: a marker's, or one of fixed length."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.core.tracks import Rows
from streamecg.io.files.clean_signal import as_inert_cell
from streamecg.io.files.recording import Marker
from streamecg.io.files.spool import Spool
from streamecg.measures.variability.indices import UNITS, measure_span

# The fields of other tracks whose medians are given, and the columns that they get.
MEDIANS = {
    "breathing": {"rate": "breathing_rate"},
    "waves": {field: field for field in ("pr", "qrs", "qt", "qtc", "st")},
}
COLUMNS = [
    "marker",
    "start",
    "end",
    "beats",
    *UNITS,
    *(c for m in MEDIANS.values() for c in m.values()),
]
Row = dict[str, Any]


class Epoch(NamedTuple):
    marker: str
    start: float
    end: float


def epochs_of(markers: Sequence[Marker], duration: float, length: float | None) -> list[Epoch]:
    """With ``length``, markers are passed over. With neither, the whole recording is one epoch."""
    if length:
        starts = length * np.arange(math.ceil(duration / length - 1e-9))
        return [Epoch("", start, min(start + length, duration)) for start in starts.tolist()]
    times = np.array([*sorted(marker.time for marker in markers), math.inf])
    epochs = []
    for time, text, span, _ in markers:
        end = time + span if span > 0 else float(times[np.searchsorted(times, time, "right")])
        if end > 0 and time < duration:
            epochs.append(Epoch(text, max(time, 0.0), min(end, duration)))
    return epochs or [Epoch("", 0.0, duration)]


def variability_between(
    intervals: tuple[Array, Array, Array], start: float, end: float, speed: float
) -> dict[str, float]:
    """Of the intervals that lie wholly between the two times."""
    times, lengths, used = intervals
    first, last = np.searchsorted(times, (start, end))
    first += first < last and times[first] - lengths[first] < start - 1e-5
    span = slice(first, last)
    return dict(zip(UNITS, measure_span(times[span], lengths[span], used[span], speed).tolist()))


class EpochMeasures:
    """Keeps on disk what the rows are made from."""

    def __init__(self, scratch: Path) -> None:
        self._beats = Spool(scratch / "beat-times", 1)
        self._tracks = {
            name: Spool(scratch / f"of-{name}", 1 + len(f)) for name, f in MEDIANS.items()
        }

    def add(self, beat_times: Sequence[float], tracks: Mapping[str, Rows]) -> None:
        self._beats.append(np.array(beat_times))
        for name in MEDIANS.keys() & tracks.keys():
            rows = tracks[name]
            self._tracks[name].append(
                np.column_stack([rows.times, *(rows[f] for f in MEDIANS[name])])
            )

    def rows(
        self, epochs: Sequence[Epoch], intervals: tuple[Array, Array, Array], speed: float
    ) -> list[Row]:
        beats = self._beats.whole()[:, 0]
        rows: list[Row] = [
            epoch._asdict()
            | {"beats": int(np.diff(np.searchsorted(beats, epoch[1:]))[0])}
            | variability_between(intervals, epoch.start, epoch.end, speed)
            for epoch in epochs
        ]
        for name, spool in self._tracks.items():
            times, *columns = spool.whole().T
            spans = np.searchsorted(times, [epoch[1:] for epoch in epochs])
            for row, span in zip(rows, starmap(slice, spans)):
                row |= {
                    title: _median(c[span]) for title, c in zip(MEDIANS[name].values(), columns)
                }
        return rows


def _median(values: Array) -> float:
    """NaN unless a quarter of them are known, since a few stray ones describe nothing."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) and 4 * len(known) >= len(values) else math.nan


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    def cell(value: Any) -> str:
        if isinstance(value, str):
            return as_inert_cell(value)
        return f"{value:.8g}" if value == value else "NaN"

    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(columns)
        table.writerows([cell(row[column]) for column in columns] for row in rows)
