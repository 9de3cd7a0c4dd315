"""Joins the beat search, the lead's state and the labels into beats, events and vital signs."""

import math

from streamecg.beats.detector import LeadStatus
from streamecg.beats.series import BeatSeries
from streamecg.core.results import Beat, Output, Vitals
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.pipeline.beat_search import BeatSearch
from streamecg.pipeline.heart_proof import HeartProof
from streamecg.pipeline.lead_state import LeadState
from streamecg.pipeline.plan import Plan


class Heart:
    """The participant's heart; with the fetal preset, the mother's."""

    def __init__(self, info: SignalInfo, plan: Plan) -> None:
        self._search = BeatSearch(info.fs, len(plan.leads), blurred=plan.blurs_leads)
        self._series = BeatSeries(info.fs, plan.settings.hrv_window)
        self.lead_state = LeadState(info, plan.leads)
        self._proof = HeartProof() if plan.heart_is_unsure else None
        self._labels = None
        if plan.settings.labels == "on":
            from streamecg.pipeline.label_queue import LabelQueue

            self._labels = LabelQueue(info.fs, len(plan.leads), plan.settings)
        self.variability = (self._labels or self._series).variability

    @property
    def vitals(self) -> Vitals:
        if self._proof and self._proof.since is None:
            return Vitals(reason="no ECG")
        last, status, quality = self._series.last, self.lead_state.status, self._search.quality
        if not status.usable or last is None or math.isnan(last.hr):
            return Vitals(quality=quality, reason=status.reason)
        return Vitals(last.hr, quality, status.reason, *self.variability.sliding.spread())

    def detect(self, leads: Array, raw: Array, out: Output, last: bool) -> list[tuple[float, int]]:
        """Adds beats and events to ``out``. Returns each beat's (position, samples needed)."""
        state, detections, found = self.lead_state, [], Output(out.clean)
        for item in self._search.process(leads, raw, last):
            if isinstance(item, LeadStatus):
                found.events += state.update(item)
            else:
                gives_rate = state.status.reason != "noisy"
                detections.append(item)
                found.beats.append(
                    self._series.add(item, state.leads[item.lead], gives_rate=gives_rate)
                )
        if self._labels:
            self._labels.add(leads, detections, found.beats)
        else:
            found.labelled = found.beats
        if self._proof:
            self._proof.filter(found)
        out.beats += found.beats
        out.labelled += found.labelled
        out.events += found.events
        return [(item.position, item.known_at) for item in detections]

    def take_labelled(self, last: bool) -> list[Beat]:
        """The beats whose labels have become known."""
        labelled = self._labels.take(last) if self._labels else []
        return self._proof.filter_labelled(labelled) if self._proof else labelled
