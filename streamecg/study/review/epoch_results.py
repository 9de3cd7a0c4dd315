"""What ``process`` would say of a recording under review, as its beats now stand."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.heart.beat_table import BeatTable
from streamecg.heart.episodes import Episode
from streamecg.io.files.text.writer import Row
from streamecg.measures import FETAL_BEATS
from streamecg.study.cached_analysis import WAVE_FIELDS, CachedAnalysis
from streamecg.study.conditions import Epoch, epochs_of, of_the_experiment
from streamecg.study.design import Design
from streamecg.study.episodes import episodes_of
from streamecg.study.measuring import EpochMeasures
from streamecg.study.review.analysis import Analysis
from streamecg.study.spans import as_array, fetal_table


class EpochResults(NamedTuple):
    """The measures of a recording's epochs under review.

    ``beats`` are ``JUDGED`` rows. ``rows`` are those of the study's table, one for each of ``epochs``,
    without the further measures. ``whole`` is such a row for all of the recording.
    """

    beats: Array
    epochs: list[Epoch]
    rows: list[Row]
    whole: Row
    warnings: list[str]
    episodes: list[Episode]


def measure_epochs(
    analysis: Analysis,
    table: BeatTable,
    design: Design,
    named_spans: Sequence[tuple[str, float, float]],
) -> EpochResults:
    """Measures the epochs of a finished analysis, from its edited beat table."""
    info, duration = analysis.recording.info, analysis.clean.end / analysis.info.fs
    fetal = _columns(analysis, FETAL_BEATS, ["rr", "quality"])
    summary = {
        "settings": analysis.plan.settings.as_dict(),
        "paced": analysis.is_paced,
        "has_heart": analysis.plan.says_ecg or len(table.rows) > 0,
    }
    cached = CachedAnalysis(
        "",
        summary | ({"fetal_beats": len(fetal)} if FETAL_BEATS in analysis.tracks else {}),
        as_array(table.judged(-math.inf, math.inf, analysis.time_base.scale)),
        duration,
        labels=[*info.labels],
        units=[*info.units],
        waves=_columns(analysis, "waves", WAVE_FIELDS),
        vf=_columns(analysis, "rhythm", ["vf"]),
        shapes=analysis.shapes.rows,
        fetal_table=fetal_table(fetal),
    )
    markers, outside = of_the_experiment(analysis.markers, duration)
    epochs, unmatched = epochs_of(markers, duration, design, named_spans)
    # With no conditions, the one epoch is the whole.
    row_of = cache(EpochMeasures(cached, is_extended=False).row)
    *rows, whole = map(row_of, [*epochs, Epoch("", 0.0, duration)])
    episodes = episodes_of(cached.table, cached.vf)
    return EpochResults(cached.table, epochs, rows, whole, [*outside, *unmatched], episodes)


def _columns(analysis: Analysis, name: str, fields: Sequence[str]) -> Array:
    """The times and these fields of a track, which may be off."""
    if name not in analysis.tracks:
        return np.empty((0, 1 + len(fields)))
    track, kept = analysis.tracks[name]
    return kept.rows[:, [0, *(1 + track.fields.index(field) for field in fields)]]
