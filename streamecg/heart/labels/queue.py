"""Holds beats until their classes are known."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from streamecg.core.beat_row import BeatRow
from streamecg.core.results import Beat
from streamecg.core.stage import Array
from streamecg.heart.beat_table import table_label
from streamecg.heart.candidates import Candidate
from streamecg.heart.labels.labeller import Labeller
from streamecg.heart.update import LIKELY_RHYTHM, RhythmProbability

# Atrial fibrillation is named after this many beats in a row at which it is likely.
_LIKELY_BEATS = 6


class Labelled(NamedTuple):
    """Beats with their labels, their rows, and what they say of atrial fibrillation."""

    beats: list[Beat]
    rows: list[BeatRow]
    rhythms: list[RhythmProbability]


class LabelQueue:
    """A beat that comes with a label keeps it.

    ``last_fibrillation`` is the time of the last beat at which atrial fibrillation was likely.
    """

    def __init__(self, fs: float, leads: int, model: str) -> None:
        self._labeller = Labeller(fs, leads, model=model)
        self._waiting: deque[tuple[Candidate, Beat]] = deque()
        self._likely_beats, self.last_fibrillation = 0, -math.inf

    def add_raw(self, raw: Array) -> None:
        """Takes the leads before any cleaning, no later than ``process`` gets them."""
        self._labeller.clipping.add(raw)

    def process(
        self, leads: Array, found: Sequence[tuple[Candidate, Beat]], last: bool
    ) -> Labelled:
        """Takes the next samples and the beats that were found in them."""
        self._waiting += found
        detections = [candidate.detection for candidate, _ in found]
        known = Labelled([], [], [])
        for label, fibrillation, is_sure in self._labeller.process(leads, detections, last=last):
            candidate, beat = self._waiting.popleft()
            row = candidate.labelled(label, is_sure, fibrillation)
            is_the_models = not candidate.is_final and row.label == table_label(label)
            known.beats.append(beat._replace(label=label if is_the_models else row.label))
            known.rows.append(row)
            known.rhythms.append(RhythmProbability("af", beat.time, fibrillation))
            if fibrillation == fibrillation:
                is_likely = fibrillation > LIKELY_RHYTHM
                self._likely_beats = self._likely_beats + 1 if is_likely else 0
                if self._likely_beats >= _LIKELY_BEATS:
                    self.last_fibrillation = beat.time
        return known
