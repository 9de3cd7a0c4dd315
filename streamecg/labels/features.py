"""Waits until each beat can be described, and describes it."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamecg.beats.detector import Detection
from streamecg.core.stage import Array
from streamecg.dsp.resample import Resampler
from streamecg.dsp.windows import Backlog
from streamecg.labels import cyclic_features, patient_features
from streamecg.labels.cyclic_features import BEFORE, LENGTH, RATE

NAMES = [*patient_features.NAMES, *cyclic_features.NAMES]
LONGEST_WAIT = 1.9
_LINE = np.linspace(0, 1, LENGTH)


class Described(NamedTuple):
    """``features`` follows NAMES, and is None if part of the beat is missing."""

    beat: Detection
    features: Array | None


class FeatureStream:
    """A beat is described once the next one is known, or 1.9 s after it.

    Without ``cyclic``, those features are left at zero, which saves most of the time.
    """

    def __init__(self, fs: float, leads: int, *, cyclic: bool = True) -> None:
        self.fs, self._cyclic = fs, cyclic
        self._resampler = Resampler(fs, RATE, leads, cutoff=48, reach=0.03, beta=4)
        self._signal = Backlog(leads)
        self._waiting: deque[Detection] = deque()
        self._patients = [patient_features.PatientFeatures() for _ in range(leads)]
        self._previous = math.nan
        self._seen = 0

    def process(self, samples: Array, beats: Sequence[Detection]) -> list[Described]:
        self._seen += len(samples)
        self._signal.append(self._resampler.process(samples))
        self._waiting.extend(beats)
        described = self._describe_ready(last=False)
        self._signal.drop_before(self._signal.end - 4 * RATE)
        return described

    def flush(self, beats: Sequence[Detection]) -> list[Described]:
        self._signal.append(self._resampler.flush())
        self._waiting.extend(beats)
        return self._describe_ready(last=True)

    def _describe_ready(self, last: bool) -> list[Described]:
        described = []
        while self._waiting:
            beat = self._waiting[0]
            deadline = beat.position + LONGEST_WAIT * self.fs
            following = self._waiting[1] if len(self._waiting) > 1 else None
            place = beat.position * RATE / self.fs - BEFORE
            whole = self._signal.end > place + LENGTH + 1
            if not (last or (whole and (following or self._seen >= deadline))):
                break
            self._waiting.popleft()
            if following is None or following.known_at > deadline:
                after = LONGEST_WAIT if self._seen >= deadline else math.nan
            else:
                after = (following.position - beat.position) / self.fs
                after = after if following.joined else math.nan
            before = (beat.position - self._previous) / self.fs if beat.joined else math.nan
            self._previous = beat.position
            described.append(Described(beat, self._features(beat.lead, place, before, after)))
        return described

    def _features(self, lead: int, place: float, before: float, after: float) -> Array | None:
        # Past the ends of the stream, the first and last samples stand in.
        index = np.clip(math.floor(place) + np.arange(LENGTH + 1), 0, self._signal.end - 1)
        rows = self._signal.rows[np.maximum(index - self._signal.start, 0), lead]
        segment = rows[:-1] + place % 1 * (rows[1:] - rows[:-1])
        start, end = segment[:12].mean(), segment[-12:].mean()
        segment = segment - start - 0.5 * (end - start) * _LINE
        if not 0 < float(segment @ segment) < math.inf:
            return None
        features = np.zeros(len(NAMES))
        own = len(patient_features.NAMES)
        features[:own] = self._patients[lead].describe(segment, before, after)
        if self._cyclic:
            features[own:] = cyclic_features.cyclic_features(segment)
        return features
