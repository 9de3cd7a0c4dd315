"""Waits until each beat can be described, and cuts it out of its lead."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.resample import Resampler
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.heart.detection.detector import Detection

LONGEST_WAIT = 1.9
# In samples at this rate: a beat, its part before the R peak, and a beat with what led up to it.
RATE, LENGTH, BEFORE = 180, 128, 54
LONG_LENGTH = 256
_LINE = np.linspace(0, 1, LENGTH)


class Cut(NamedTuple):
    """A beat that is cut out of its lead, with the intervals around it.

    ``segment`` is the beat, levelled, or None if part of it is missing. ``long_segment``
    ends with it, and begins a second before the R peak.

    ``before`` and ``after`` are the intervals around the beat in seconds, or NaN. ``next_correlation``
    is the ``template_correlation`` of the beat that ends ``after``, or NaN.
    """

    beat: Detection
    segment: Array | None
    long_segment: Array
    before: float
    after: float
    next_correlation: float = math.nan


class BeatCutter:
    """Cuts each beat out of its lead once the next one is known, or 1.9 s after it."""

    def __init__(self, fs: float, leads: int) -> None:
        self._fs = fs
        self._resampler = Resampler(fs, RATE, leads, cutoff=48, reach=0.03, beta=4)
        self._signal = RingBuffer(leads)
        self._waiting: deque[Detection] = deque()
        self._previous = math.nan
        self._seen = 0

    def process(
        self, samples: Array, beats: Sequence[Detection], *, last: bool = False
    ) -> list[Cut]:
        """Returns the beats that are ready, in order; with ``last``, all that remain."""
        self._seen += len(samples)
        self._signal.append(self._resampler.process(samples))
        self._waiting.extend(beats)
        if last:
            self._signal.append(self._resampler.flush())
        cuts = []
        while self._waiting and (last or self._is_ready()):
            cuts.append(self._cut())
        self._signal.drop_before(self._signal.end - 4 * RATE)
        return cuts

    def _is_ready(self) -> bool:
        position = self._waiting[0].position
        is_whole = self._signal.end > position * RATE / self._fs - BEFORE + LENGTH + 1
        return is_whole and (
            len(self._waiting) > 1 or self._seen >= position + LONGEST_WAIT * self._fs
        )

    def _cut(self) -> Cut:
        beat = self._waiting.popleft()
        deadline = beat.position + LONGEST_WAIT * self._fs
        following = self._waiting[0] if self._waiting else None
        next_correlation = math.nan
        if following is None or following.known_at > deadline:
            after = LONGEST_WAIT if self._seen >= deadline else math.nan
        else:
            after = (
                (following.position - beat.position) / self._fs if following.joined else math.nan
            )
            next_correlation = (
                following.template_correlation if following.lead == beat.lead else math.nan
            )
        before = (beat.position - self._previous) / self._fs if beat.joined else math.nan
        self._previous = beat.position
        long_segment = self._samples(beat.lead, beat.position * RATE / self._fs - BEFORE)
        segment = long_segment[-LENGTH:]
        start, end = segment[:12].sum() / 12, segment[-12:].sum() / 12
        # The models were trained with half of the slope taken out.
        segment = segment - start - 0.5 * (end - start) * _LINE
        is_usable = 0 < float(segment @ segment) < math.inf
        return Cut(
            beat, segment if is_usable else None, long_segment, before, after, next_correlation
        )

    def _samples(self, lead: int, place: float) -> Array:
        """Returns the long segment whose short part begins at ``place``.

        Past the ends of the stream, the first and last samples stand in.
        """
        first = math.floor(place) - self._signal.start + LENGTH - LONG_LENGTH
        held = self._signal.rows
        rows = held[max(first, 0) : first + LONG_LENGTH + 1, lead]
        if len(rows) <= LONG_LENGTH:
            rows = held[np.clip(first + np.arange(LONG_LENGTH + 1), 0, len(held) - 1), lead]
        return rows[:-1] + place % 1 * (rows[1:] - rows[:-1])
