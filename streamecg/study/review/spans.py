"""The variability of a span of corrected beats, by the rule that ``process`` follows."""

import math
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.heart.intervals import IntervalRule
from streamecg.measures.variability.indices import spectrum_of
from streamecg.study.epochs import variability_between

# The rule compares each interval with this many before it, at most.
_EARLIER_BEATS = 12


class Span(NamedTuple):
    """``intervals`` are the times, lengths and use of those in it."""

    measures: dict[str, float]
    intervals: tuple[Array, Array, Array]
    spectrum: tuple[Array, Array]


def span_measures(beats: Array, start: float, end: float, speed: float) -> Span:
    """``beats`` are ``given.BEAT`` rows."""
    first, last = np.searchsorted(beats["time"], (start, end))
    rule = IntervalRule(judges_timing=False)
    found = []
    earlier = math.nan
    for time, label, joined, trusted, _ in beats[max(first - _EARLIER_BEATS, 0) : last].tolist():
        found += rule.add(time, time - earlier if joined else math.nan, trusted and label == "N")
        earlier = time
    times, lengths, used = (
        np.array([i[:3] for i in found if i.time - i.rr >= start]).reshape(-1, 3).T.copy()
    )
    intervals = times, lengths, used > 0
    return Span(
        variability_between(intervals, start, end, speed), intervals, spectrum_of(*intervals, speed)
    )
