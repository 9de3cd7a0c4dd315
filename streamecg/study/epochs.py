"""One row of measures for each span of a recording: a marker's, or one of fixed length."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows
from streamecg.io.files.clean_signal import as_inert_cell
from streamecg.io.files.recording import Marker
from streamecg.io.files.spool import Spool
from streamecg.measures.breathing import beat_shape
from streamecg.measures.breathing.rate import rates_within
from streamecg.measures.variability.indices import UNITS
from streamecg.study.spans import LEAST_COVERAGE, Span, span_of
from streamecg.timing.time_base import TimeBase

# The fields of the waves track whose medians are given.
_WAVE_FIELDS = ("pr", "qrs", "qt", "qtc", "st")
COLUMNS = ["marker", "start", "end", "beats", *UNITS, "breathing_rate", *_WAVE_FIELDS]
COLUMNS += ["coverage", "ectopic", "st_unit", "lead", "flags"]
# A median needs this share of its values known, since a few stray ones describe nothing.
_LEAST_KNOWN = 0.25

Row = dict[str, Any]


class Epoch(NamedTuple):
    """A span of a recording, in seconds, and the text of the marker that began it."""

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


class EpochMeasures:
    """Each epoch is measured from its own beats alone. What that takes is kept on disk until then."""

    def __init__(self, scratch: Path, info: SignalInfo, time_base: TimeBase) -> None:
        self._info, self._time_base = info, time_base
        self._waves = Spool(scratch / "of-waves", 1 + len(_WAVE_FIELDS))
        self._breathing = Spool(scratch / "of-breathing", beat_shape.COLUMNS)
        self._vf = Spool(scratch / "of-vf", 2)

    def add(self, tracks: Mapping[str, Rows]) -> None:
        if waves := tracks.get("waves"):
            self._waves.append(
                np.column_stack([waves.times, *(waves[field] for field in _WAVE_FIELDS)])
            )
        if "breathing" in tracks and (shapes := tracks["breathing"].per_beat):
            self._breathing.append(np.column_stack((shapes.times, shapes.values)))

        if "rhythm" in tracks:
            self._vf.append(np.column_stack((tracks["rhythm"].times, tracks["rhythm"]["vf"])))

    def whole(self, table: Array, duration: float) -> Span:
        """The whole recording as one span."""
        return span_of(table, 0, duration, self._time_base, self._vf.whole()[:, 1])

    def rows(self, epochs: Sequence[Epoch], table: Array) -> list[Row]:
        """``table`` has the whole recording's ``JUDGED`` rows."""
        kept = [spool.whole() for spool in (self._waves, self._breathing, self._vf)]
        return [
            self._row(epoch, table, *(rows[_within(rows[:, 0], epoch)] for rows in kept))
            for epoch in epochs
        ]

    def _row(self, epoch: Epoch, table: Array, waves: Array, shapes: Array, vf: Array) -> Row:
        span = span_of(table, epoch.start, epoch.end, self._time_base, vf[:, 1])
        beats, lead = span.beats, span.lead
        is_chosen = beats["is_normal"] & (beats["lead"] == lead) & (span.coverage >= LEAST_COVERAGE)
        waves = waves[np.isin(waves[:, 0], beats["time"][is_chosen])]
        rates = (
            rates_within(shapes, epoch.start, epoch.end, self._time_base)
            if len(shapes)
            else np.empty(0)
        )
        return {
            **epoch._asdict(),
            "beats": len(beats),
            **span.measures,
            "breathing_rate": _median(rates),
            **dict(zip(_WAVE_FIELDS, map(_median, waves[:, 1:].T))),
            "coverage": span.coverage,
            "ectopic": span.ectopic,
            "st_unit": "" if lead is None else self._info.units[lead],
            "lead": "" if lead is None else self._info.labels[lead],
            "flags": " ".join(span.flags),
        }


def _within(times: Array, epoch: Epoch) -> slice:
    return slice(*np.searchsorted(times, (epoch.start, epoch.end)))


def _median(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) >= max(_LEAST_KNOWN * len(values), 1) else math.nan


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    def cell(value: Any) -> str:
        if isinstance(value, str):
            return as_inert_cell(value)
        return f"{value:.8g}" if value == value else "NaN"

    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(columns)
        table.writerows([cell(row[column]) for column in columns] for row in rows)
