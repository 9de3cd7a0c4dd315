"""Holds beats until their classes are known."""

from collections import deque

import numpy as np

from streamecg.beats.detector import Detection
from streamecg.beats.rhythm import Variability
from streamecg.beats.series import TRUSTED_QUALITY
from streamecg.core.results import Beat
from streamecg.core.stage import Array
from streamecg.labels.labeller import Labeller
from streamecg.settings import Settings

_NORMAL_LABELS = frozenset("NLR")


class LabelQueue:
    """``variability`` is that of the beats which were labelled normal."""

    def __init__(self, fs: float, leads: int, settings: Settings) -> None:
        self._labeller = Labeller(fs, leads, model=settings.model)
        self.variability = Variability(settings.hrv_window)
        self._unlabelled: deque[Beat] = deque()
        self._blocks: list[Array] = []
        self._detections: list[Detection] = []

    def add(self, leads: Array, detections: list[Detection], beats: list[Beat]) -> None:
        self._blocks.append(leads)
        self._detections += detections
        self._unlabelled += beats

    def take(self, last: bool) -> list[Beat]:
        """The beats whose labels are now known."""
        if not self._blocks:
            return []
        labels = self._labeller.process(np.concatenate(self._blocks), self._detections, last=last)
        self._blocks, self._detections = [], []
        labelled = [self._unlabelled.popleft()._replace(label=label) for label in labels]
        for beat in labelled:
            is_normal = beat.label in _NORMAL_LABELS and beat.quality > TRUSTED_QUALITY
            self.variability.add(beat.time, beat.rr, is_normal)
        return labelled
