"""Puts the beats of a file in the place of those that the detector finds."""

import math

import numpy as np

from streamecg.core.beat_row import BeatRow, Reason
from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.heart.beat_table import GivenBeats, as_rows
from streamecg.heart.candidates import Candidate
from streamecg.heart.detection.detector import BeatDetector, Detection
from streamecg.heart.intervals import LONGEST_INTERVAL
from streamecg.heart.search import BeatSearch, Findings
from streamecg.timing.time_base import TimeBase

# A given beat is passed on this long after its time, about when the detector would have found it.
_DELAY_SECONDS = 0.1
# What the signal showed is kept until every beat whose interval it could lie in has been passed on.
_KEPT_SECONDS = LONGEST_INTERVAL + BeatDetector.delay + 1
# As STEM-beats.csv writes a beat's time and its quality.
_TIME_DIGITS, _QUALITY_STEP = 5, 1e-3


class GivenSearch(BeatSearch):
    """Passes on the beats of a file in place of the detected ones. The detector still rates the leads.

    A row of STEM-beats.csv that is just as the detector gives it now was not moved by anyone. So it
    is treated as that detection, and an unedited file gives the very same results.
    """

    def __init__(
        self,
        fs: float,
        leads: dict[int, str],
        given: GivenBeats,
        time_base: TimeBase,
        *,
        blurred: bool,
    ) -> None:
        super().__init__(fs, leads, blurred=blurred)
        self._rows, self._marks_gaps, self._time_base = (
            given.table.kept(),
            given.marks_gaps,
            time_base,
        )
        times = self._rows["time"]
        delays = time_base.to_stage(
            np.array([given.delays.get(t, math.nan) for t in times.tolist()])
        )
        self._is_ours = (delays >= 0) & (delays <= BeatDetector.delay)
        ready = time_base.to_stage(times) + np.where(self._is_ours, delays, _DELAY_SECONDS)
        self._known_at = np.maximum.accumulate(np.round(ready * fs).astype(int))
        self._missing = RingBuffer(dtype=bool)
        self._detected: dict[float, Candidate] = {}
        self._next, self._last_given = 0, math.nan

    def process(self, leads: Array, raw: Array, last: bool) -> Findings:
        lead = self.lead
        found = super().process(leads, raw, last)
        self._missing.append(np.all(np.isnan(leads), axis=1))
        self._detected |= {self._written_time(c): c for c in found.candidates}
        end = int(np.searchsorted(self._known_at, math.inf if last else self._seen, "right"))
        candidates, changes = [], found.lead_changes[::-1]
        for index, row in enumerate(as_rows(self._rows[self._next : end]), self._next):
            known_at = min(int(self._known_at[index]), self._seen)
            while changes and changes[-1].sample <= known_at:
                lead = changes.pop().lead
            candidates.append(self._given(row._replace(lead=lead), known_at, self._is_ours[index]))
        self._next = end
        self._forget_before(self._seen - round(_KEPT_SECONDS * self._fs))
        return found._replace(candidates=candidates)

    def _written_time(self, candidate: Candidate) -> float:
        return round(candidate.row.time / self._time_base.scale, _TIME_DIGITS)

    def _given(self, row: BeatRow, known_at: int, is_ours: bool) -> Candidate:
        detected = self._detected.get(row.time) if is_ours else None
        time = self._time_base.to_stage(row.time)
        position = time * self._fs
        break_before = row.break_before or self._gap_before(position)
        self._last_given = position
        if detected and abs(detected.row.quality - row.quality) < _QUALITY_STEP:
            if break_before or detected.row.break_before == Reason.PAUSE:
                break_before = detected.row.break_before or break_before
            return detected._replace(
                row=detected.row._replace(label=row.label, break_before=break_before)
            )
        lead = self._channels.index(row.lead)
        detection = Detection(
            position, known_at, lead, row.quality, 1.0, break_before in (Reason.NONE, Reason.PAUSE)
        )
        error = self._time_base.to_stage(row.timing_error)
        row = row._replace(
            time=time, label=row.label or "N", break_before=break_before, timing_error=error
        )
        return Candidate(detection, row, is_final=True)

    def _gap_before(self, position: float) -> Reason:
        """Tells whether the signal is missing since the last beat, for a file that does not say so
        itself.
        """
        if math.isnan(self._last_given):
            return Reason.GAP
        if self._marks_gaps:
            return Reason.NONE
        is_long = position - self._last_given > LONGEST_INTERVAL * self._fs
        first, end = int(self._last_given), min(int(position), self._missing.end)
        return Reason.GAP if is_long or self._missing.between(first, end).any() else Reason.NONE

    def _forget_before(self, sample: int) -> None:
        self._missing.drop_before(sample)
        self._detected = {t: c for t, c in self._detected.items() if c.detection.position >= sample}
