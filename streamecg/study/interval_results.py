"""The results of a file that holds intervals or beat times, and no signal."""

import math
from pathlib import Path

from streamecg.core.beat_row import BeatRow, Reason
from streamecg.core.results import Beat
from streamecg.core.species import TIME_SCALES
from streamecg.heart.beat_table import table_label
from streamecg.heart.intervals import NnIntervalFilter
from streamecg.io.files.intervals.reading import read_intervals
from streamecg.io.files.recording import ReadOptions
from streamecg.measures.heart_rate import HeartRate
from streamecg.settings import Settings
from streamecg.study.essentials import Essentials
from streamecg.study.summary import summary_of_beats
from streamecg.study.table_files import TableFiles

_NO_SIGNAL = "With no signal, neither noise nor the rhythm is checked"


def interval_results(
    path: Path, reading: ReadOptions, settings: Settings, base: Path
) -> Essentials:
    """Writes ``base-intervals.csv`` and ``base-rr.txt``."""
    scale = TIME_SCALES[settings.species]
    read = read_intervals(path, reading, scale)
    rows = [
        BeatRow(
            time,
            table_label(label),
            break_before=Reason.NONE if is_joined else Reason.GAP,
        )
        for time, label, is_joined in zip(read.times.tolist(), read.labels, read.is_joined)
    ]
    judged = NnIntervalFilter(scale).judge(rows)
    judged = [
        beat if is_trusted or beat.reason else beat._replace(reason=Reason.UNTRUSTED)
        for beat, is_trusted in zip(judged, read.is_trusted)
    ]
    files = TableFiles(base, base.parent.parent / "intervals")
    files.append(judged)
    heart_rate = HeartRate(scale)
    rates = [heart_rate.add(beat.row.time, beat.is_measured) for beat in judged]
    beats = [
        Beat(0, beat.row.time, beat.rr, rate, 1.0, math.nan, 0.0, 0, beat.row.label)
        for beat, rate in zip(judged, rates)
    ]
    by_timing = "" if any(read.labels) else ", and a beat is ectopic only if it is over 20% early"
    # Just past the last beat, so that the whole recording's epoch has it.
    duration = rows[-1].time + 1e-6
    summary = summary_of_beats(
        path.name, beats, duration, settings, [*read.notes, f"{_NO_SIGNAL}{by_timing}."]
    )
    return Essentials(
        path.name, summary, files.whole(), duration, markers=read.markers, warnings=read.warnings
    )
