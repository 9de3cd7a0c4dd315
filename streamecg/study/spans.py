"""The variability of any span of a beat table, and how far it can be trusted.

Epochs, the summary and review all take it from here.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamecg.core.beat_row import JudgedBeat
from streamecg.core.stage import Array
from streamecg.measures.variability.indices import measure_span
from streamecg.measures.variability.window import Intervals
from streamecg.timing.time_base import TimeBase

# In percent of a span's time that lies in used intervals: under the first its measures are
# withheld, and under the second they are flagged.
LEAST_COVERAGE, _GOOD_COVERAGE = 40, 80
# In percent of its beats: so many ectopic ones are flagged, and so many that are like atrial fibrillation.
_MANY_ECTOPIC, _MUCH_AF = 5, 5
# A rhythm is likely above this probability. As for an event, it takes this many beats of atrial
# fibrillation, or seconds of ventricular.
_LIKELY, _FEWEST_AF, _FEWEST_VF = 0.7, 5, 2
# What needs only a few beats.
_ALWAYS_GIVEN = ("hr", "excluded")
_CAUTIONS = {
    "af": "The rhythm is like atrial fibrillation, whose variability is not that of the sinus node.",
    "vf": "Part of the signal is like ventricular flutter or fibrillation, or like movement that mimics it.",
    "many-ectopic": "Many beats are ectopic, and are left out of variability.",
}
JUDGED = np.dtype(
    [
        ("time", "f8"),
        ("rr", "f8"),
        ("used", "?"),
        ("is_normal", "?"),
        ("is_ectopic", "?"),
        ("lead", "i2"),
        ("af", "f4"),
    ]
)


class Span(NamedTuple):
    """``measures`` has the fields of the ``hrv`` track. ``coverage`` and ``ectopic`` are in percent.

    ``lead`` is the input channel that gave most of the ``beats``.
    """

    beats: Array
    intervals: Intervals
    measures: dict[str, float]
    coverage: float
    ectopic: float
    lead: int | None
    flags: list[str]


def as_array(beats: Sequence[JudgedBeat]) -> Array:
    """As ``JUDGED`` rows."""
    return np.array(
        [
            (row.time, rr, not reason, is_normal, row.label in ("S", "V", "F"), row.lead, row.af)
            for row, rr, reason, is_normal in beats
        ],
        JUDGED,
    )


def span_of(table: Array, start: float, end: float, time_base: TimeBase, vf: Array) -> Span:
    """``table`` has ``JUDGED`` rows, of which those between the two times are measured.

    ``vf`` has the rhythm track's probabilities between them.
    """
    beats = table[slice(*np.searchsorted(table["time"], (start, end)))]
    ends = beats[np.isfinite(beats["rr"])]
    intervals = Intervals(*(np.ascontiguousarray(ends[name]) for name in ("time", "rr", "used")))
    intervals = intervals.within(start, end)
    coverage = (
        100 * float(intervals.rr[intervals.used].sum()) / (end - start) if end > start else 0.0
    )
    measures = measure_span(intervals, time_base)
    if coverage < LEAST_COVERAGE:
        measures = {
            name: value if name in _ALWAYS_GIVEN else math.nan for name, value in measures.items()
        }
    ectopic = 100 * float(beats["is_ectopic"].mean()) if len(beats) else math.nan
    leads, like_af = np.bincount(beats["lead"]), np.sum(beats["af"] > _LIKELY)
    holds = {
        "low-coverage": coverage < _GOOD_COVERAGE,
        "af": like_af >= max(_FEWEST_AF, _MUCH_AF / 100 * len(beats)),
        "vf": np.sum(vf > _LIKELY) >= _FEWEST_VF,
        "many-ectopic": ectopic > _MANY_ECTOPIC,
        "lead-changed": np.count_nonzero(leads) > 1,
    }
    lead = int(leads.argmax()) if len(beats) else None
    return Span(
        beats, intervals, measures, coverage, ectopic, lead, [flag for flag in holds if holds[flag]]
    )


def cautions(span: Span) -> list[str]:
    """What a reader of this span's variability must know, as short sentences."""
    said = [_CAUTIONS[flag] for flag in span.flags if flag in _CAUTIONS]
    if "low-coverage" in span.flags:
        result = ", so variability is withheld" if span.coverage < LEAST_COVERAGE else ""
        said.append(
            f"Only {math.floor(span.coverage)}% of the time lies in used intervals{result}."
        )
    return said
