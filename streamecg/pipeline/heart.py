"""Turns detections into beats, labels, events and vital signs."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from streamecg.beats.detector import BeatDetector, Detection, LeadStatus
from streamecg.beats.fetal import FetalDetector
from streamecg.beats.rhythm import HeartRate, Spread, Variability
from streamecg.cleaning.smoothing import moving_average
from streamecg.core.results import Beat, Event, Output, Vitals
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.pipeline.plan import Plan

# What a beat needs to count as normal before its label is known.
_TRUSTED_QUALITY, _TRUSTED_LIKENESS = 0.5, 0.8
_NORMAL_LABELS = frozenset("NLR")
_FETAL_SILENCE = 3.0


class _Rhythm:
    def __init__(self, fs: float, window: float) -> None:
        self._fs, self._rate, self.variability = fs, HeartRate(), Variability(window)
        self.last: Beat | None = None

    def add(self, found: Detection, lead: int, usable: bool) -> Beat:
        time = found.position / self._fs
        rr, hr = self._rate.add(time, found.joined)
        if not usable:
            hr = self._rate.add(time, False)[1]
        trusted = found.quality > _TRUSTED_QUALITY and found.likeness > _TRUSTED_LIKENESS
        self.variability.add(time, rr, trusted)
        delay = found.known_at / self._fs - time
        rmssd = self.variability.sliding.rmssd()
        self.last = Beat(round(found.position), time, rr, hr, found.quality, rmssd, delay, lead)
        return self.last


class Heart:
    """The patient's heart; with the fetal preset, the mother's."""

    def __init__(self, info: SignalInfo, plan: Plan) -> None:
        fs, settings, count = info.fs, plan.settings, len(plan.leads)
        self._info, self._leads = info, plan.leads
        self._detector = BeatDetector(fs, count)
        # A fetal complex is too narrow to pass this, so it cannot be taken for the mother's.
        self._blur = None
        if settings.preset == "fetal":
            self._blur = moving_average(fs, count, seconds=0.025, centred=True)
        self._rhythm = _Rhythm(fs, settings.hrv_window)
        self._normal = self._rhythm.variability
        self._labeller = None
        if settings.labels == "on":
            from streamecg.labels.labeller import Labeller

            self._labeller = Labeller(fs, count, model=settings.model)
            self._normal = Variability(settings.hrv_window)
        self._unlabelled: deque[Beat] = deque()
        self._for_labeller: list[Array] = []
        self._detections: list[Detection] = []
        self._status = LeadStatus(0, 0, "starting", False)
        self._seen = 0
        self.lead_changes: deque[tuple[int, int]] = deque()

    @property
    def lead(self) -> int:
        return self._leads[self._status.lead]

    @property
    def vitals(self) -> Vitals:
        last, status = self._rhythm.last, self._status
        quality = self._detector.quality
        if not status.usable or last is None or last.hr != last.hr:
            return Vitals(quality=quality, reason=status.reason)
        return Vitals(last.hr, quality, status.reason, *self._normal.sliding.spread())

    @property
    def overall_variability(self) -> Spread:
        return self._normal.overall.spread()

    def detect(self, leads: Array, raw: Array, out: Output, last: bool) -> list[tuple[float, int]]:
        """Adds beats and events to ``out``; returns the beats as cleaning stages take them."""
        self._seen += len(leads)
        searched, lag = leads, 0
        if self._blur:
            searched, lag = self._blur.process(leads), round(self._blur.delay * self._info.fs)
            searched = np.concatenate((searched, self._blur.flush())) if last else searched
        found = self._detector.process(searched, raw) + (self._detector.flush() if last else [])
        beats = []
        for item in found:
            if lag or last:
                late = self._seen if last else min(item.known_at + lag, self._seen)
                item = item._replace(known_at=late)
            if isinstance(item, LeadStatus):
                self._note(item, out.events)
                continue
            usable = self._status.reason != "noisy"
            beat = self._rhythm.add(item, self._leads[item.lead], usable)
            out.beats.append(beat)
            beats.append((item.position, item.known_at))
            if self._labeller:
                self._unlabelled.append(beat)
                self._detections.append(item)
            else:
                out.labelled.append(beat)
        if self._labeller:
            self._for_labeller.append(leads)
        return beats

    def label(self, out: Output, last: bool) -> None:
        if self._labeller is None or not self._for_labeller:
            return
        samples = np.concatenate(self._for_labeller)
        for label in self._labeller.process(samples, self._detections, last=last):
            beat = self._unlabelled.popleft()._replace(label=label)
            self._normal.add(
                beat.time, beat.rr, label in _NORMAL_LABELS and beat.quality > _TRUSTED_QUALITY
            )
            out.labelled.append(beat)
        self._for_labeller, self._detections = [], []

    def _note(self, status: LeadStatus, events: list[Event]) -> None:
        before, self._status = self._status, status
        time = status.known_at / self._info.fs
        if status.lead != before.lead:
            self.lead_changes.append((status.known_at, self.lead))
            events.append(Event(time, "lead", self._info.labels[self.lead]))
        if not status.usable and status.reason not in (before.reason, "starting"):
            events.append(Event(time, "signal lost", status.reason))
        elif status.usable and not before.usable and before.reason != "starting":
            events.append(Event(time, "signal back"))


class FetalHeart:
    def __init__(self, fs: float, plan: Plan, delay: float) -> None:
        self._fs, self._lead, self._lag = fs, plan.channels[0], round(delay * fs)
        self._detector = FetalDetector(fs, len(plan.channels))
        self._rhythm = _Rhythm(fs, plan.settings.hrv_window)
        self._seen = 0

    @property
    def vitals(self) -> Vitals:
        last = self._rhythm.last
        if last is None or self._seen / self._fs - last.time > _FETAL_SILENCE:
            return Vitals(reason="no beats")
        return Vitals(last.hr, last.quality, "", *self._rhythm.variability.sliding.spread())

    def detect(self, clean: Array, mother: Sequence[tuple[float, int]], last: bool) -> list[Beat]:
        self._seen += len(clean)
        found = self._detector.process(clean, mother) + (self._detector.flush() if last else [])
        return [
            self._rhythm.add(item._replace(known_at=item.known_at + self._lag), self._lead, True)
            for item in found
        ]
