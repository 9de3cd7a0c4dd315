"""Joins the beat search, the lead's state and the labels into beats, events and vital signs."""

import math
from typing import TypeVar

from streamecg.core.output import Output
from streamecg.core.results import Interval, Vitals
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.heart.beat_table import GivenBeats
from streamecg.heart.confirmation import HeartProof
from streamecg.heart.detection.detector import Fibrillation, LeadStatus
from streamecg.heart.detection.lead_choice import USABLE
from streamecg.heart.series import BeatSeries
from streamecg.heart.species_hint import SpeciesHint
from streamecg.measures import MEASURES
from streamecg.measures.base import Sign
from streamecg.pipeline.beat_search import BeatSearch
from streamecg.pipeline.given_search import GivenSearch
from streamecg.pipeline.lead_state import LeadState
from streamecg.pipeline.plan import Plan

Timed = TypeVar("Timed", Interval, Sign)


class Heart:
    """The participant's heart; with the fetal preset, the mother's."""

    def __init__(self, info: SignalInfo, plan: Plan, given: GivenBeats | None = None) -> None:
        settings, speed = plan.settings, plan.heart_scale
        # The search is told of a slower rate, so that a faster heart looks human to it.
        self._search = BeatSearch(info.fs / speed, len(plan.leads), blurred=plan.blurs_leads)
        self._fs = info.fs
        self._series = BeatSeries(info.fs, settings.hrv_window, speed)
        self.lead_state = LeadState(info, plan.leads)
        self._proof = HeartProof() if plan.heart_is_unsure else None
        self._hint = (
            SpeciesHint(info.fs)
            if settings.species == "human" and settings.preset == "ecg"
            else None
        )
        self._given = GivenSearch(given, info.fs) if given else None
        self._signs: list[Sign] = []
        self._gives_labels, self._labels = settings.labels == "on", None
        if (
            given
            or self._gives_labels
            or any(MEASURES[name].needs_labels for name in plan.measures)
        ):
            from streamecg.pipeline.label_queue import LabelQueue

            self._labels = LabelQueue(info.fs, plan)
        self._variability = (self._labels or self._series).variability

    @property
    def vitals(self) -> Vitals:
        if self._proof and self._proof.since is None:
            return Vitals(reason="no ECG")
        last, status, quality = self._series.last, self.lead_state.status, self._search.quality
        if not status.usable or last is None or math.isnan(last.hr):
            return Vitals(quality=quality, reason=status.reason)
        return Vitals(last.hr, quality, status.reason, *self._variability.spread())

    def recent_intervals(self) -> list[Interval]:
        """Those in the sliding window."""
        return self._variability.intervals()

    def inherit(self, intervals: list[Interval]) -> None:
        """Starts the sliding window with intervals from before the stream."""
        for variability in {self._variability, self._series.variability}:
            for interval in intervals:
                variability.add(interval)

    def detect(self, leads: Array, raw: Array, out: Output, last: bool) -> list[tuple[float, int]]:
        """Adds beats and events to ``out``. Returns each beat's (position, samples needed)."""
        state = self.lead_state
        detections = []
        found = Output(out.clean)
        findings = self._search.process(leads, raw, last)
        given_labels = list[str]()
        if self._given:
            findings, given_labels = self._given.replace(findings, len(leads), last)
        for item in findings:
            if isinstance(item, LeadStatus):
                found.events += state.update(item)
            elif isinstance(item, Fibrillation):
                self._signs.append(Sign("vf", item.known_at / self._fs, item.chance))
            else:
                is_poor = state.status.reason == "no beats" and item.quality < USABLE
                gives_rate = state.status.reason != "noisy" and not is_poor
                detections.append(item)
                found.beats.append(
                    self._series.add(
                        item, state.leads[item.lead], gives_rate=gives_rate or bool(self._given)
                    )
                )
                found.intervals += [] if self._labels else self._series.last_intervals
        if given_labels:
            found.beats = [
                beat._replace(label=label) for beat, label in zip(found.beats, given_labels)
            ]
        if self._labels:
            self._labels.add(leads, detections, found.beats)
        if not self._gives_labels:
            found.labelled = found.beats
        if self._hint:
            found.events += self._hint.process(leads)
        if self._proof:
            self._proof.filter(found)
        out.beats += found.beats
        out.labelled += found.labelled
        out.events += found.events
        out.intervals += self._proven(found.intervals)
        return [(item.position, item.known_at) for item in detections]

    def add_labelled(self, out: Output, last: bool) -> None:
        """Adds to ``out`` the beats whose labels have become known, and their intervals."""
        if not self._labels:
            return
        beats, intervals, signs = self._labels.take(last)
        self._signs += signs
        out.intervals += self._proven(intervals)
        if self._gives_labels:
            out.labelled += self._proof.filter_labelled(beats) if self._proof else beats

    def take_signs(self) -> list[Sign]:
        """The signs of each rhythm since the last call."""
        signs, self._signs = self._signs, []
        return self._proven(signs)

    def _proven(self, items: list[Timed]) -> list[Timed]:
        """What may not be a heart gives none."""
        return [item for item in items if self._proof.covers(item.time)] if self._proof else items
