"""Builds a pipeline's steps, says which run now and which can wait, and holds what waits between them.

    remove interference ─┬─ denoise ────────────┬─ spectra
                         └─ find beats ─ label ─┴─ measures

Cleaning runs for every block, with the low-latency measures. The search for beats runs when the
source is idle, or sooner if one of those two would lack its beats. The rest is done in batches.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from streamecg.core.output import Output
from streamecg.core.results import Beat, Interval
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array, Stage
from streamecg.core.tracks import Rows, rows_from
from streamecg.heart.beat_table import GivenBeats
from streamecg.heart.channel_hint import ChannelHint
from streamecg.heart.labels.segments import LONGEST_WAIT
from streamecg.heart.update import HeartUpdate, merged
from streamecg.measures import BANDS, CANCELLER, CHANNELS, FETAL_BEATS, MEASURES
from streamecg.measures.base import Context, LowLatencyMeasure, Measure, Update
from streamecg.pipeline.cleaner import Cleaner, OtherChannels, columns_of
from streamecg.pipeline.heart import FoundBeats, Heart
from streamecg.pipeline.output_rate import OutputRate
from streamecg.pipeline.plan import Plan, bands_of
from streamecg.pipeline.spectra import SpectrumBank
from streamecg.timing.time_base import TimeBase

# A search is worth it once this much signal has gathered, which is one frame of the detector.
SEARCH_SECONDS = 0.025
# No stage asks for a channel's state further back than this.
_STATE_SECONDS = 20

Item = TypeVar("Item")


class Steps:
    """The state of one stream. ``extra`` are the user's own stages."""

    def __init__(
        self,
        info: SignalInfo,
        plan: Plan,
        extra: Sequence[Stage] = (),
        given: GivenBeats | None = None,
    ) -> None:
        self.time_base = time_base = TimeBase(plan.heart_scale)
        self.cleaner = Cleaner(info, plan, extra)
        is_wider = plan.given_out != plan.channels
        self.others = OtherChannels(info.channels, plan.channels) if is_wider else None
        check, table = self.cleaner.check, plan.table
        is_slower = plan.rate != info.fs
        self.output_rate = OutputRate(info.fs, plan.rate, len(plan.channels)) if is_slower else None
        self.heart = Heart(info, plan, time_base, given, check) if plan.leads else None
        self.channel_hint = ChannelHint(info, table.unsearched) if table.unsearched else None
        context = Context(
            info=replace(info.pick(plan.channels), fs=time_base.stage_rate(info.fs)),
            channels=plan.channels,
            clean_delay=time_base.to_stage(self.cleaner.delay),
            leads=plan.leads,
            lead_unit=info.units[plan.leads[0]] if plan.leads else "",
            hrv_window=time_base.to_stage(plan.settings.hrv_window),
            true_second=time_base.to_stage(1.0),
            variability=plan.variability,
        )
        # A plug-in gets the leads after the cleaned channels, and knows each channel by its column there.
        self.plugin_channels = table.cleaned + table.further_leads
        for_plugins = context._replace(
            info=replace(info.pick(self.plugin_channels), fs=context.info.fs),
            channels=range(len(self.plugin_channels)),
        )
        more: dict[str, list[object]] = {
            CHANNELS: [check],
            BANDS: [bands_of(plan.settings), plan.settings.band_window, check],
        }
        self.measures = {
            name: MEASURES[name].build(
                for_plugins if MEASURES[name].plugin else context, *more.get(name, ())
            )
            for name in plan.measures
        }
        self.low_latency: dict[str, LowLatencyMeasure] = {}
        self.batched: dict[str, Measure] = {}
        for name, measure in self.measures.items():
            if MEASURES[name].low_latency:
                self.low_latency[name] = measure
                self.cleaner.add_to_leads(measure, measure.beat_lag)
            else:
                self.batched[name] = measure
        self.spectra = SpectrumBank(info.fs, plan)


class _Block(NamedTuple):
    """A block of input, and its leads without their interference."""

    raw: Array
    leads: Array


class _CleanedBlock(NamedTuple):
    """The same with the samples that it made ready: the cleaned ones, and those around the cancellers."""

    raw: Array
    leads: Array
    clean: Array
    cancelling: Array


class Scheduler:
    """Runs the steps of one pipeline. However its methods are called, the results are the same.

    The results are in true seconds, and their ``clean`` has the channels that are drawn.
    """

    def __init__(self, steps: Steps, info: SignalInfo, plan: Plan) -> None:
        self._steps, self._cleaner, self._fs = steps, steps.cleaner, info.fs
        self._stage_fs = steps.time_base.stage_rate(info.fs)
        self._raw_leads, self._leads = (
            columns_of(plan.leads),
            columns_of(steps.cleaner.lead_columns),
        )
        self._no_signal, self._cleaned = (
            np.empty((0, len(plan.table.drawn))),
            slice(len(plan.channels)),
        )
        # What waits, by the step that it waits for.
        self._to_search: list[_Block] = []
        self._to_give_out: list[HeartUpdate] = []
        self._blocks_to_analyse: list[_CleanedBlock] = []
        self._beats_to_analyse: list[FoundBeats] = []
        # Samples that have come, been searched, had their beats given out, and been analysed.
        self.seen = self._searched = self._given_out = self._analysed = 0
        self._label_due, self.has_ended = math.inf, False

    @property
    def waiting(self) -> float:
        """Seconds of signal that wait for ``catch_up``; 0 while too few to be worth it."""
        seconds = self.unsearched / self._fs
        return seconds if seconds >= SEARCH_SECONDS else 0.0

    @property
    def unsearched(self) -> int:
        """The samples that wait for ``catch_up``, however few."""
        return self.seen - self._given_out

    @property
    def is_analysed(self) -> bool:
        """Whether every step has had every sample."""
        return not self._blocks_to_analyse

    def inherit(self, intervals: Sequence[Interval]) -> None:
        """Starts every sliding window with these intervals, which are in species-scaled time."""
        if self._steps.heart:
            self._steps.heart.inherit(intervals)
            self._beats_to_analyse.append(FoundBeats(HeartUpdate(intervals=[*intervals]), [], []))

    def clean(self, block: Array, *, last: bool = False) -> Array:
        """Takes a block of input, and returns the cleaned samples that are ready, of the drawn channels."""
        self.has_ended, table = last, self._cleaner.remove_interference(block)
        taken = self._take_in(block, table)
        if last or self.seen - self._searched > self._cleaner.beat_lag:
            self._search()
        clean = self._cleaner.denoise(table, last)
        self._blocks_to_analyse.append(
            _CleanedBlock(*taken, clean, self._cleaner.cancelling(table))
        )
        return clean

    def given_out(self, clean: Array, block: Array) -> Array:
        """Makes the pipeline's output from what ``clean`` has just returned for this block."""
        clean, others = clean[:, self._cleaned], self._steps.others
        if self._steps.output_rate:
            return self._steps.output_rate.process(clean, last=self.has_ended)
        return others.around(clean, block) if others else clean

    def prepare_chain(self) -> float:
        """Does the chain's Python work, and returns how many samples it can now take by itself."""
        until_beats_are_needed = self._cleaner.beat_lag - (self.seen - self._searched)
        return min(self._cleaner.chain.prepare(), until_beats_are_needed)

    def note_cleaned(self, block: Array, table: Array) -> Array:
        """Takes a block that the caller has put through the whole chain, and returns what ``clean`` would."""
        clean = table[:, self._cleaner.clean_columns]
        self._cleaner.check_channels(table)
        taken = self._take_in(block, table)
        self._blocks_to_analyse.append(
            _CleanedBlock(*taken, clean, self._cleaner.cancelling(table))
        )
        return clean

    def take_low_latency(self) -> Output | None:
        """The new rows of the measures that cannot wait, if there are any."""
        measures = self._steps.low_latency
        tracks = {name: rows for name in measures if (rows := measures[name].take_rows())}
        return self._output(self._no_signal, HeartUpdate(), tracks) if tracks else None

    def catch_up(self, batch_seconds: float) -> Iterator[Output]:
        """Does the work that is due, while the source is idle. New beats are yielded before the rest is begun.

        Labels, measures and spectra wait for ``batch_seconds`` of signal, or until a label is known.
        """
        is_due = (
            self.seen - self._analysed >= batch_seconds * self._fs or self.seen >= self._label_due
        )
        if self.waiting:
            found = self._new_beats()
            if found.beats or found.events:
                yield self._output(self._no_signal, found, {})
                is_due = True  # a beat settles the label of the one before it
        if is_due:
            yield self.run_all()

    def run_all(self) -> Output:
        """Does all the work that can be done, and returns what has not been given out yet."""
        fresh, self._analysed = self._new_beats(), self.seen
        self._label_due = math.inf if self.seen >= self._label_due else self._label_due
        if not self._blocks_to_analyse:
            return self._output(self._no_signal, fresh, {})
        blocks, found = _drain(self._blocks_to_analyse), _drain(self._beats_to_analyse)
        raw, leads, clean, cancelling = map(_joined, zip(*blocks))
        labelled = self._label(leads, found)
        known = merged([*(part.update for part in found), labelled])
        tracks = self._measure(clean, leads, cancelling, known)
        faults = HeartUpdate(events=self._cleaner.cancellers.take_events(self._stage_fs))
        if hint := self._steps.channel_hint:
            time_base = self._steps.time_base
            faults.events += [
                e._replace(time=time_base.to_stage(e.time)) for e in hint.process(raw)
            ]
        if self._cleaner.check:
            self._cleaner.check.forget_before(self.seen / self._fs - _STATE_SECONDS)
        out = self._output(clean, merged([fresh, labelled, faults]), tracks)
        out.cancelling = cancelling
        changes = [change for part in found for change in part.lead_changes]
        out.spectra = self._steps.spectra.process(
            clean[:, self._cleaned], raw, changes, self.has_ended
        )
        return out

    def _take_in(self, raw: Array, table: Array) -> _Block:
        self.seen += len(raw)
        self._to_search.append(_Block(raw, table[:, self._leads]))
        return self._to_search[-1]

    def _new_beats(self) -> HeartUpdate:
        """The beats and events in all that has come, but for those that were given out before."""
        self._search()
        self._given_out = self.seen
        return merged(_drain(self._to_give_out))

    def _search(self) -> None:
        blocks, self._searched = _drain(self._to_search), self.seen
        if not blocks or not self._steps.heart:
            return
        leads = _joined([block.leads for block in blocks])
        raw = _joined([block.raw for block in blocks])[:, self._raw_leads]
        found = self._steps.heart.find_beats(leads, raw, self.has_ended)
        self._to_give_out.append(found.update)
        self._beats_to_analyse.append(found)
        if not (found.unlabelled or found.update.beats):
            return
        for measure in self._steps.low_latency.values():
            measure.add_beats(found.update.beats)
        beats = [candidate.detection[:2] for candidate, _ in found.unlabelled]
        self._cleaner.add_beats(beats)
        for position, _ in beats:
            self._label_due = position + LONGEST_WAIT * self._stage_fs  # if no next beat comes

    def _label(self, leads: Array, found: Sequence[FoundBeats]) -> HeartUpdate:
        if not self._steps.heart:
            return HeartUpdate()
        unlabelled = [beat for part in found for beat in part.unlabelled]
        return self._steps.heart.label(leads, unlabelled, self.has_ended)

    def _measure(
        self, clean: Array, leads: Array, cancelling: Array, heart: HeartUpdate
    ) -> dict[str, Rows]:
        elapsed = self.seen / self._stage_fs
        update = Update(
            clean[:, self._cleaned], leads, heart.beats, heart.labelled, heart.intervals, heart.rhythms,
            elapsed, self.has_ended, heart.beat_table,
        )  # fmt: skip
        tracks = {}
        for name, measure in self._steps.batched.items():
            own = update._replace(clean=cancelling) if name == CANCELLER else update
            if MEASURES[name].plugin:
                own = _for_plugin(update, clean, self._steps.plugin_channels)
            tracks[name] = measure.process(own)
        for name, quick in self._steps.low_latency.items():
            tracks[name] = quick.take_rows() or rows_from(quick.track, [], [])
        return tracks

    def _output(self, clean: Array, heart: HeartUpdate, tracks: dict[str, Rows]) -> Output:
        """The one way out, where species-scaled time becomes true seconds."""
        out = Output(
            clean,
            heart.beats,
            heart.labelled,
            fetal_beats=[*tracks[FETAL_BEATS].beats] if FETAL_BEATS in tracks else [],
            events=heart.events + [event for rows in tracks.values() for event in rows.events],
            tracks=tracks,
            intervals=heart.intervals,
            beat_table=heart.beat_table,
        )
        return self._steps.time_base.output(out)


def _for_plugin(update: Update, drawn: Array, channels: list[int]) -> Update:
    """The update with these channels of the drawn ones, and with each beat's lead as a column of those."""

    def moved(beats: Sequence[Beat]) -> list[Beat]:
        return [b._replace(lead=channels.index(b.lead) if b.lead in channels else 0) for b in beats]

    return update._replace(
        clean=drawn[:, : len(channels)], beats=moved(update.beats), labelled=moved(update.labelled)
    )


def _drain(queue: list[Item]) -> list[Item]:
    """Empties the list, and returns what it held."""
    items = queue.copy()
    queue.clear()
    return items


def _joined(blocks: Sequence[Array]) -> Array:
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
