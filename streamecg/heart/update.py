"""What the steps that follow the heart give out, in species-scaled time."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from streamecg.core.beat_row import JudgedBeat
from streamecg.core.results import Beat, Event, Interval

# Over this probability a rhythm is called likely, in events, flags and windows alike.
LIKELY_RHYTHM = 0.7


class RhythmProbability(NamedTuple):
    """The probability of a rhythm, ``af`` or ``vf``, at a time; NaN if the signal cannot tell."""

    rhythm: str
    time: float
    value: float


@dataclass(slots=True)
class HeartUpdate:
    """What has become known of the heart. The fields that ``Output`` has too mean the same."""

    beats: list[Beat] = field(default_factory=list)
    labelled: list[Beat] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    intervals: list[Interval] = field(default_factory=list)
    beat_table: list[JudgedBeat] = field(default_factory=list)
    rhythms: list[RhythmProbability] = field(default_factory=list)


def merged(updates: Iterable[HeartUpdate]) -> HeartUpdate:
    whole = HeartUpdate()
    for update in updates:
        whole.beats += update.beats
        whole.labelled += update.labelled
        whole.events += update.events
        whole.intervals += update.intervals
        whole.beat_table += update.beat_table
        whole.rhythms += update.rhythms
    return whole
