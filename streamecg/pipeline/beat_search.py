"""Runs the beat detector on a pipeline's leads."""

import numpy as np

from streamecg.cleaning.smoothing import moving_average
from streamecg.core.stage import Array
from streamecg.heart.detection.detector import BeatDetector, Finding

# A fetal complex is too narrow to pass this average, so it cannot be taken for the mother's.
_BLUR_SECONDS = 0.025


class BeatSearch:
    def __init__(self, fs: float, leads: int, *, blurred: bool) -> None:
        self._detector = BeatDetector(fs, leads)
        self._blur = (
            moving_average(fs, leads, seconds=_BLUR_SECONDS, centred=True) if blurred else None
        )
        self._lag = round(self._blur.delay * fs) if self._blur else 0
        self._seen = 0

    @property
    def quality(self) -> float:
        return self._detector.quality

    def process(self, leads: Array, raw: Array, last: bool) -> list[Finding]:
        """Takes (samples, leads) after and before hum removal; returns what became known."""
        self._seen += len(leads)
        if self._blur:
            leads = self._blur.process(leads)
            leads = np.concatenate((leads, self._blur.flush())) if last else leads
        found = self._detector.process(leads, raw)
        if last:
            return [item._replace(known_at=self._seen) for item in found + self._detector.flush()]
        if self._lag:
            return [i._replace(known_at=min(i.known_at + self._lag, self._seen)) for i in found]
        return found
