"""Finds episodes: pauses, runs and patterns of ectopic beats, and stretches of fibrillation.

They are research labels, and only as right as the beats' labels are.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamecg.core.beat_row import JudgedBeat, Reason
from streamecg.core.stage import Array
from streamecg.heart.beat_table import TRUSTED_QUALITY
from streamecg.heart.update import LIKELY_RHYTHM, UNLIKELY_RHYTHM

# The name of each kind for people, the gravest first.
TITLES = {
    "vf": "ventricular flutter or fibrillation",
    "pause": "pause",
    "v-run": "ventricular run",
    "af": "atrial fibrillation",
    "s-run": "supraventricular run",
    "couplet": "ventricular couplet",
    "bigeminy": "ventricular bigeminy",
}
# A run has at least this many ectopic beats in a row, and bigeminy as many with one N after each.
_FEWEST_ECTOPIC = 3
# A rhythm begins or ends after this many values in a row: of beats for af, and of seconds for vf.
_IN_A_ROW = {"af": 8, "vf": 2}
# It also ends when no probability has been known for these seconds.
_UNKNOWN_SECONDS = 10.0


class Episode(NamedTuple):
    """An episode of one of the ``TITLES``, in seconds. ``hr`` is its mean rate, or NaN if it has none."""

    kind: str
    start: float
    duration: float
    beats: int = 0
    hr: float = math.nan

    def __str__(self) -> str:
        if not self.beats:
            return f"{TITLES[self.kind]} of {self.duration:.1f} s"
        rate = "" if math.isnan(self.hr) else f" at {self.hr:.0f} bpm"
        return f"{TITLES[self.kind]}, {self.beats} beats{rate}"


def _of_beats(kind: str, first: float, last: float, beats: int) -> Episode:
    return Episode(kind, first, last - first, beats, 60 * (beats - 1) / (last - first))


class EpisodeFinder:
    """Finds pauses, couplets, runs and bigeminy in the rows of a beat table. Each is given when it ends.

    A beat in poor signal, or after an interval that was not measured, ends any run.
    """

    def __init__(self) -> None:
        self._run_label, self._run_start, self._run_beats = "", math.nan, 0
        self._follows_clear_beat = self._is_clear = False
        self._alternating_start, self._alternating_end, self._alternating = math.nan, math.nan, 0
        self._last_labels, self._last_time = "  ", math.nan

    def add(self, beats: Iterable[JudgedBeat]) -> list[Episode]:
        return [episode for beat in beats for episode in self._add(beat)]

    def flush(self) -> list[Episode]:
        """Ends the episodes that are under way."""
        self._last_labels = "  "
        return [*self._end_bigeminy(), *self._end_run()]

    def _add(self, beat: JudgedBeat) -> list[Episode]:
        time = beat.row.time
        label = (beat.row.label or "N") if beat.row.quality > TRUSTED_QUALITY else "Q"
        found = [] if beat.is_measured and beat.reason != Reason.PAUSE else self.flush()
        if beat.reason == Reason.PAUSE:
            found.append(Episode("pause", time - beat.rr, beat.rr))
        if label != self._run_label:
            found += self._end_run()
            self._run_label, self._run_start = label, time
            self._follows_clear_beat = self._is_clear and beat.is_measured
        self._run_beats += 1
        pattern = self._last_labels + label
        if pattern == "VNV":
            self._alternating, self._alternating_end = self._alternating + 1, time
        elif pattern[1:] != "VN":
            found += self._end_bigeminy()
            self._alternating_start, self._alternating = time, int(label == "V")
        self._last_labels, self._last_time, self._is_clear = pattern[1:], time, beat.is_rated
        return found

    def _end_run(self) -> list[Episode]:
        label, count, self._run_label, self._run_beats = self._run_label, self._run_beats, "", 0
        if label == "V" and count > 1:
            kind = "v-run" if count >= _FEWEST_ECTOPIC else "couplet"
        # After beats that noise has hidden, normal ones seem early.
        elif label == "S" and count >= _FEWEST_ECTOPIC and self._follows_clear_beat:
            kind = "s-run"
        else:
            return []
        return [_of_beats(kind, self._run_start, self._last_time, count)]

    def _end_bigeminy(self) -> list[Episode]:
        count, self._alternating = self._alternating, 0
        if count < _FEWEST_ECTOPIC:
            return []
        return [
            _of_beats("bigeminy", self._alternating_start, self._alternating_end, 2 * count - 1)
        ]


def likely_spans(kind: str, times: Array, probabilities: Array) -> Iterator[tuple[float, float]]:
    """Yields the first and last time of each stretch in which ``af`` or ``vf`` is likely."""
    is_known = np.isfinite(probabilities)
    start = first_likely = last_likely = last_known = math.nan
    against = 0
    for time, probability in zip(times[is_known].tolist(), probabilities[is_known].tolist()):
        if time - last_known > _UNKNOWN_SECONDS:
            yield from [] if math.isnan(start) else [(start, last_likely)]
            start, against = math.nan, 0
        is_likely, last_known = probability > LIKELY_RHYTHM, time
        first_likely, last_likely = (
            first_likely if against else time,
            time if is_likely else last_likely,
        )
        is_against = is_likely if math.isnan(start) else probability < UNLIKELY_RHYTHM
        against = against + 1 if is_against else 0
        if against == _IN_A_ROW[kind]:
            yield from [] if math.isnan(start) else [(start, last_likely)]
            start, against = first_likely if math.isnan(start) else math.nan, 0
    yield from [] if math.isnan(start) else [(start, last_likely)]


def outside(
    span: tuple[float, float], others: Iterable[tuple[float, float]]
) -> Iterator[tuple[float, float]]:
    """Yields the parts of a span that none of the ``others`` covers. Those must be in order of time."""
    start, end = span
    for first, last in others:
        if first < end and start < last:
            yield from [(start, first)] if start < first else []
            start = last
    yield from [(start, end)] if start <= end else []
