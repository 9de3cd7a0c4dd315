"""The results of the steps that follow the heart, and the filter that holds them until there is a heart.

All times are in species-scaled time.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from streamecg.core.beat_row import JudgedBeat
from streamecg.core.results import Beat, Event, Interval

# Over this probability a rhythm is called likely, in events, flags and windows alike.
LIKELY_RHYTHM = 0.7
# Once it has begun, it is over only under this probability.
UNLIKELY_RHYTHM = 0.3


class RhythmProbability(NamedTuple):
    """The probability of a rhythm, ``af`` or ``vf``, at a time; NaN if the signal cannot tell."""

    rhythm: str
    time: float
    value: float


@dataclass(slots=True)
class HeartUpdate:
    """The beats, intervals and events that have newly become known.

    The fields that ``Output`` has too mean the same.
    """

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


# EEG gives a beat now and then, but not this many in a row, this near together, of this quality.
_BEATS, _SECONDS, _QUALITY = 3, 5.0, 0.7


class HeartConfirmation:
    """Holds beats back until three clear ones in a row show that there is a heart, and then lets those
    out.
    """

    def __init__(self) -> None:
        self._clear_beats: list[Beat] = []
        self._held = HeartUpdate()
        self._first_beat = self._confirmed_at = math.inf

    @property
    def is_confirmed(self) -> bool:
        return self._first_beat < math.inf

    def filter(self, update: HeartUpdate) -> HeartUpdate:
        """Returns the update without the results that must still wait, and with those that are now
        released.
        """
        beats = [released for beat in update.beats for released in self._release(beat)]
        held = self._held
        labelled, table = held.labelled + update.labelled, held.beat_table + update.beat_table
        kept = slice(0) if self.is_confirmed else slice(-_BEATS, None)
        held.labelled, held.beat_table = labelled[kept], table[kept]
        return HeartUpdate(
            beats,
            [beat for beat in labelled if beat.time >= self._first_beat],
            [event for event in update.events if event.time > self._confirmed_at],
            [interval for interval in update.intervals if interval.time > self._confirmed_at],
            [beat for beat in table if beat.row.time >= self._first_beat],
            [rhythm for rhythm in update.rhythms if rhythm.time > self._confirmed_at],
        )

    def _release(self, beat: Beat) -> list[Beat]:
        if self.is_confirmed:
            return [beat]
        recent = [earlier for earlier in self._clear_beats if beat.time - earlier.time < _SECONDS]
        self._clear_beats = [*recent, beat] if beat.quality > _QUALITY else []
        if len(self._clear_beats) < _BEATS:
            return []
        self._first_beat, self._confirmed_at = self._clear_beats[0].time, beat.time + beat.delay
        return self._clear_beats
