"""The variability of any span of a beat table, and how far it can be trusted.

Epochs, the summary and review all take it from here.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from streamecg.core.beat_row import BeatRow, JudgedBeat, Reason
from streamecg.core.stage import Array
from streamecg.heart.beat_table import TRUSTED_QUALITY
from streamecg.heart.intervals import NnIntervalFilter
from streamecg.heart.update import LIKELY_RHYTHM
from streamecg.measures.breathing.rate import rates_within
from streamecg.measures.variability.indices import Measured, measure
from streamecg.measures.variability.method import HIGH_CYCLES, Method
from streamecg.measures.variability.window import Intervals
from streamecg.timing.time_base import TimeBase

# In percent of a span's time that lies in used intervals: under the first its measures are
# withheld, and under the second they are flagged.
LEAST_COVERAGE, GOOD_COVERAGE = 40, 80
# In percent of its beats: so many ectopic ones are flagged, and so many that are like atrial fibrillation.
_MANY_ECTOPIC, _MUCH_AF = 5, 5
# A rhythm's flag takes this many beats of likely atrial fibrillation, or seconds of ventricular.
_FEWEST_AF, _FEWEST_VF = 8, 2
# A median needs this share of its values known, since a few stray ones describe nothing.
_LEAST_KNOWN = 0.25
# What needs only a few beats.
_ALWAYS_GIVEN = ("hr", "excluded")
CAUTIONS = {
    "af": "The rhythm is like atrial fibrillation, whose variability is not that of the sinus node.",
    "vf": "Part of the signal is like ventricular flutter or fibrillation, or like movement that mimics it.",
    "paced": "The beats look paced. Their variability is then the pacemaker's, and QRS and QT are long.",
    "many-ectopic": "Many beats are ectopic, and are left out of variability.",
    "long-gap": "The holes between used intervals are too long for a spectrum, so its measures are withheld.",
    "breathing-outside-hf": "Breathing is outside the HF band, so HF power and RSA may miss it. "
    "The setting hf moves the band.",
}
JUDGED = np.dtype(
    [
        ("time", "f8"),
        ("rr", "f8"),
        ("used", "?"),
        ("is_normal", "?"),
        ("is_measured", "?"),
        ("is_rated", "?"),
        ("reason", "u1"),
        ("label", "U1"),
        ("quality", "f4"),
        ("lead", "i2"),
        ("af", "f4"),
    ]
)


class Span(NamedTuple):
    """The variability of one span of a beat table.

    ``measures`` has the fields of the ``hrv`` track. ``coverage`` and ``ectopic`` are in percent.

    ``lead`` is the input channel that gave most of the ``beats``. ``measured`` is None if variability
    is withheld.
    """

    beats: Array
    intervals: Intervals
    measured: Measured | None
    measures: dict[str, float]
    coverage: float
    ectopic: float
    lead: int | None
    flags: list[str]


def as_array(beats: Iterable[JudgedBeat]) -> Array:
    """Converts beats to an array of ``JUDGED`` rows."""
    rows = (
        (
            b.row.time,
            b.rr,
            not b.reason,
            b.is_normal,
            b.is_measured,
            b.is_rated,
            b.reason,
            b.row.label,
            b.row.quality,
            b.row.lead,
            b.row.af,
        )
        for b in beats
    )
    return np.fromiter(rows, JUDGED)


def fetal_table(beats: Array) -> Array:
    """The ``JUDGED`` rows of a fetus's beats, each given as its time, interval and quality."""
    rows = (
        BeatRow(
            time, "", quality=quality, break_before=Reason.GAP if math.isnan(rr) else Reason.NONE,
            doubt=Reason.NONE if quality > TRUSTED_QUALITY else Reason.NOISE,
        )
        for time, rr, quality in beats.tolist()
    )  # fmt: skip
    return as_array(NnIntervalFilter().judge(rows))


def rows_between(rows: Array, start: float, end: float, time_column: int | str) -> Array:
    """Returns the rows from ``start`` to just before ``end``. The rows must be in order of time."""
    # Searching a column would copy all of it, for each of thousands of epochs.
    first, last = (bisect_left(rows, at, key=itemgetter(time_column)) for at in (start, end))
    return rows[first:last]


def span_of(
    table: Array,
    span: tuple[float, float],
    time_base: TimeBase,
    method: Method,
    vf: Array,
    breathing_rate: float = math.nan,
) -> Span:
    """Measures the ``JUDGED`` rows of ``table`` that lie between the two times of ``span``.

    ``vf`` has the rhythm track's probabilities between them, and ``breathing_rate`` is theirs too.
    """
    start, end = span
    beats = rows_between(table, start, end, "time")
    ends = beats[np.isfinite(beats["rr"])]
    intervals = Intervals(*(np.ascontiguousarray(ends[name]) for name in ("time", "rr", "used")))
    intervals = intervals.within(start, end)
    coverage = (
        100 * float(intervals.rr[intervals.used].sum()) / (end - start) if end > start else 0.0
    )
    rated = intervals.rr[ends["is_rated"][len(ends) - len(intervals.rr) :]]
    measured = measure(intervals.in_stage_time(time_base), method, time_base.to_stage(rated))
    measures = measured.fields(time_base)
    if coverage < LEAST_COVERAGE:
        measures = {
            name: value if name in _ALWAYS_GIVEN else math.nan for name, value in measures.items()
        }
    is_ectopic = np.isin(beats["label"], ("S", "V", "F"))
    ectopic = 100 * float(is_ectopic.mean()) if len(beats) else math.nan
    has_spectrum, (slowest, fastest) = measures["hf"] >= 0, method.high_band
    breathing = time_base.stage_rate(breathing_rate / 60)
    used_times = intervals.times[intervals.used]
    seconds = time_base.to_stage(np.ptp(used_times)) if len(used_times) else 0.0
    is_long_enough = min(seconds, method.segment or seconds) * slowest >= HIGH_CYCLES
    leads, like_af = np.bincount(beats["lead"]), np.sum(beats["af"] > LIKELY_RHYTHM)
    holds = {
        "low-coverage": coverage < GOOD_COVERAGE,
        "af": like_af >= max(_FEWEST_AF, _MUCH_AF / 100 * len(beats)),
        "vf": np.sum(vf > LIKELY_RHYTHM) >= _FEWEST_VF,
        "many-ectopic": ectopic > _MANY_ECTOPIC,
        "lead-changed": np.count_nonzero(leads) > 1,
        "breathing-outside-hf": has_spectrum and (breathing < slowest or breathing > fastest),
        "filled": measured.series.used.sum() > intervals.used.sum(),
        "short-segment": has_spectrum and seconds < method.segment,
        "long-gap": is_long_enough and coverage >= GOOD_COVERAGE and not has_spectrum,
    }
    lead = int(leads.argmax()) if len(beats) else None
    flags = [flag for flag in holds if holds[flag]]
    is_given = coverage >= LEAST_COVERAGE
    return Span(
        beats, intervals, measured if is_given else None, measures, coverage, ectopic, lead, flags
    )


def breathing_rate_of(shapes: Array, span: tuple[float, float], time_base: TimeBase) -> float:
    """Estimates a span's breathing rate from the shapes of its own beats alone."""
    own = rows_between(shapes, *span, time_column=0)
    return known_median(rates_within(own, *span, time_base)) if len(own) else math.nan


def known_median(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) >= max(_LEAST_KNOWN * len(values), 1) else math.nan


def cautions(span: Span) -> list[str]:
    """What a reader of this span's variability must know, as short sentences."""
    said = [CAUTIONS[flag] for flag in span.flags if flag in CAUTIONS]
    if "low-coverage" in span.flags:
        result = ", so variability is withheld" if span.coverage < LEAST_COVERAGE else ""
        said.append(
            f"Only {math.floor(span.coverage)}% of the time lies in used intervals{result}."
        )
    return said
