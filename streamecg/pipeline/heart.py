"""The two steps from the leads to the beat table: finding beats, and labelling them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from streamecg.cleaning.channel_state.check import ChannelCheck
from streamecg.core.beat_row import JudgedBeat, intervals_of
from streamecg.core.results import Beat, Event, Interval, Vitals
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.heart.beat_table import GivenBeats
from streamecg.heart.candidates import Candidate
from streamecg.heart.episodes import EpisodeFinder
from streamecg.heart.given_search import GivenSearch
from streamecg.heart.intervals import NnIntervalFilter
from streamecg.heart.search import BeatSearch, LeadChange
from streamecg.heart.species_hint import TOO_FAST, SpeciesHint
from streamecg.heart.update import HeartConfirmation, HeartUpdate
from streamecg.measures.base import LABEL_DELAY
from streamecg.measures.beat_series import BeatSeries
from streamecg.measures.variability.window import IntervalWindow
from streamecg.pipeline.plan import Plan
from streamecg.timing.time_base import TimeBase


class FoundBeats(NamedTuple):
    """What one search for beats has found.

    ``update`` can be given out at once, and ``unlabelled`` waits for ``Heart.label``.
    """

    update: HeartUpdate
    unlabelled: list[tuple[Candidate, Beat]]
    lead_changes: list[LeadChange]


class Heart:
    """The participant's heart; with the fetal preset, the mother's. It works in species-scaled time.

    ``window`` has the table's recent intervals.
    """

    def __init__(
        self,
        info: SignalInfo,
        plan: Plan,
        time_base: TimeBase,
        given: GivenBeats | None,
        check: ChannelCheck | None,
    ) -> None:
        settings, fs = plan.settings, time_base.stage_rate(info.fs)
        leads = {channel: info.labels[channel] for channel in plan.leads}
        self.search = (
            GivenSearch(fs, leads, given, time_base, blurred=plan.blurs_leads)
            if given
            else BeatSearch(fs, leads, blurred=plan.blurs_leads, check=check)
        )
        self.hint = (
            SpeciesHint(fs, settings.species, withholds=not given)
            if plan.hints_at_species
            else None
        )
        self._confirmation = HeartConfirmation() if plan.heart_is_unsure else None
        hrv_window = time_base.to_stage(settings.hrv_window)
        self._series, self.window = BeatSeries(fs, hrv_window), IntervalWindow(hrv_window)
        self._hrv_window = hrv_window
        self._judge, self._last_labelled = NnIntervalFilter(), 0.0
        self._episodes, self._time_scale = EpisodeFinder(), time_base.scale
        self._shows_labels, self._labels = settings.labels == "on", None
        if plan.classifier:
            from streamecg.heart.labels.labeller import LabelQueue

            self._labels = LabelQueue(fs, len(leads), plan.classifier)

    @property
    def vitals(self) -> Vitals:
        if self._confirmation and not self._confirmation.is_confirmed:
            return Vitals(reason="no ECG")
        if self.hint and self.hint.is_withholding:
            return Vitals(reason=TOO_FAST)
        last, status, quality = self._series.last, self.search.status, self.search.quality
        if not status.usable or last is None or math.isnan(last.hr):
            return Vitals(quality=quality, reason=status.reason)
        (spread,) = self.window.time_domain([max(self._last_labelled, last.time - LABEL_DELAY)])
        return Vitals(last.hr, quality, status.reason, spread.rmssd, spread.sdnn, spread.pnn50)

    @property
    def has_beaten(self) -> bool:
        return self._series.last is not None

    @property
    def likely_rhythm(self) -> str:
        """The name of a rhythm that was likely within the window of variability, if any was."""
        start = self._last_labelled - self._hrv_window
        is_likely = self._labels and self._labels.last_fibrillation > start
        return "atrial fibrillation" if is_likely else ""

    def inherit(self, intervals: Sequence[Interval]) -> None:
        """Starts the sliding windows with intervals from before the stream."""
        self.window.add(intervals)
        self._series.window.add(intervals)

    def find_beats(self, leads: Array, raw: Array, last: bool) -> FoundBeats:
        """Takes (samples, leads) after and before hum removal."""
        found = self.search.process(leads, raw, last)
        if self.hint:
            found = self.hint.process(leads, found)
        beats = self._series.add(found.candidates)
        if self._labels:
            self._labels.add_raw(raw)
        update = HeartUpdate(
            beats, [] if self._shows_labels else beats, found.events, rhythms=found.rhythms
        )
        return FoundBeats(
            self._confirmed(update), [*zip(found.candidates, beats)], found.lead_changes
        )

    def label(
        self, leads: Array, unlabelled: Sequence[tuple[Candidate, Beat]], last: bool
    ) -> HeartUpdate:
        """Takes the same leads, and the beats found in them. Returns the table's new rows."""
        update, rows = HeartUpdate(), [candidate.row for candidate, _ in unlabelled]
        if self._labels:
            labelled, rows, update.rhythms = self._labels.process(leads, unlabelled, last)
            update.labelled = labelled if self._shows_labels else []
        if rows:
            update.beat_table = self._judge.judge(rows)
            update.intervals = intervals_of(update.beat_table)
            self.window.add(update.intervals)
            self._last_labelled = rows[-1].time
            self.window.forget_before(self._last_labelled)
        update.events = self._episode_events(update.beat_table, last)
        return self._confirmed(update)

    def _episode_events(self, beats: Sequence[JudgedBeat], last: bool) -> list[Event]:
        """An event at the end of each episode that these beats complete."""
        scale, episodes = self._time_scale, self._episodes.add(beats)
        episodes += self._episodes.flush() if last else []
        return [
            Event(
                e.start + e.duration,
                "episode",
                str(e._replace(duration=e.duration / scale, hr=e.hr * scale)),
            )
            for e in episodes
            if self._shows_labels or e.kind == "pause"
        ]

    def _confirmed(self, update: HeartUpdate) -> HeartUpdate:
        return self._confirmation.filter(update) if self._confirmation else update
