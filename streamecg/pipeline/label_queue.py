"""Holds beats until their classes are known."""

from collections import deque
from typing import NamedTuple

import numpy as np

from streamecg.core.results import Beat, Interval
from streamecg.core.stage import Array
from streamecg.heart.detection.detector import Detection
from streamecg.heart.intervals import IntervalRule, Variability
from streamecg.heart.labels.labeller import Labeller
from streamecg.heart.series import TRUSTED_QUALITY
from streamecg.measures.base import Sign
from streamecg.pipeline.plan import Plan

_NORMAL_LABELS = frozenset("NLR")


class Labelled(NamedTuple):
    """Beats with their labels, their intervals, and what they say of atrial fibrillation."""

    beats: list[Beat]
    intervals: list[Interval]
    signs: list[Sign]


class LabelQueue:
    """A beat that comes with a label keeps it. ``variability`` is that of the normal beats."""

    def __init__(self, fs: float, plan: Plan) -> None:
        model = plan.settings.model if plan.settings.labels == "on" else "default"
        self._labeller = Labeller(fs / plan.heart_scale, len(plan.leads), model=model)
        self.variability = Variability(plan.settings.hrv_window, plan.heart_scale)
        self._rule = IntervalRule(judges_timing=False)
        self._unlabelled: deque[Beat] = deque()
        self._blocks: list[Array] = []
        self._detections: list[Detection] = []

    def add(self, leads: Array, detections: list[Detection], beats: list[Beat]) -> None:
        self._blocks.append(leads)
        self._detections += detections
        self._unlabelled += beats

    def take(self, last: bool) -> Labelled:
        """What has become known of the waiting beats."""
        known = Labelled([], [], [])
        if not self._blocks:
            return known
        verdicts = self._labeller.process(np.concatenate(self._blocks), self._detections, last=last)
        self._blocks, self._detections = [], []
        for label, fibrillation, is_sure in verdicts:
            beat = self._unlabelled.popleft()
            is_normal = (beat.label or label) in _NORMAL_LABELS and beat.quality > TRUSTED_QUALITY
            known.beats.append(beat if beat.label else beat._replace(label=label))
            known.signs.append(Sign("af", beat.time, fibrillation))
            known.intervals.extend(
                self._rule.add(beat.time, beat.rr, is_normal and (is_sure or bool(beat.label)))
            )
        for interval in known.intervals:
            self.variability.add(interval)
        return known
