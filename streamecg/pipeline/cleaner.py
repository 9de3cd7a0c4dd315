"""Wires up the stages that lead from the input to the cleaned signal."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamecg.cleaning.baseline import BaselineTracker, HighPass
from streamecg.cleaning.blinks import BlinkCanceller
from streamecg.cleaning.canceller import Canceller, heart_tuning
from streamecg.cleaning.chain import Chain, ChainStage, CompiledStage, MarkMissing
from streamecg.cleaning.channel_state.check import ChannelCheck
from streamecg.cleaning.channel_state.references import ReferenceGate, Rereference
from streamecg.cleaning.ehos import EhosDenoiser
from streamecg.cleaning.hum.canceller import HumCanceller
from streamecg.cleaning.live.wiener import CausalWiener
from streamecg.cleaning.maternal import FetusCanceller, MaternalCanceller
from streamecg.cleaning.motion import MotionCanceller
from streamecg.cleaning.ocular import OcularCanceller
from streamecg.cleaning.precise.denoiser import Denoiser
from streamecg.cleaning.smoothing import BandPass, moving_average
from streamecg.cleaning.trend import PhaseTrueBaseline
from streamecg.core.errors import SettingsError
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array, Stage
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.pipeline.cancellers import Cancellers, rule_of
from streamecg.pipeline.plan import Baseline, Cleaning, Denoising, Plan
from streamecg.timing.time_base import TimeBase

_LONGEST_LOOK_AHEAD = 1.5
# Beats as the cleaning stages take them: the position of each, and the samples that it took to find it.
FoundAt = Sequence[tuple[float, int]]


def columns_of(indices: Sequence[int]) -> slice | Array:
    """An index for these columns; a slice where it can be, because that copies nothing."""
    if indices and list(indices) == list(range(indices[0], indices[-1] + 1)):
        return slice(indices[0], indices[-1] + 1)
    return np.array(indices, int)


class _Branch(NamedTuple):
    """The cleaning of one kind of channel, from the ``columns`` where it leaves the chain's table.

    ``stages`` look ahead or are not compiled. ``ready`` holds their output until every branch has its own.
    """

    columns: slice | Array
    stages: list[Any]
    ready: RingBuffer


class _CheckedStage:
    """A user's stage, whose output is checked, since a wrong one would put samples out of step in silence."""

    def __init__(self, stage: Any, fs: float) -> None:
        self._stage, self.needs_beats = stage, needs_beats(stage)
        self._most_held, self._held, self._channels = (stage.delay + 1) * fs, 0, 0

    def process(self, samples: Array, *beats: FoundAt) -> Array:
        self._held, self._channels = self._held + len(samples), samples.shape[1]
        return self._checked(self._stage.process(samples, *beats))

    def flush(self) -> Array:
        return self._checked(self._stage.flush())

    def _checked(self, given: Any) -> Array:
        out, name = np.asarray(given, float), type(self._stage).__name__
        if out.ndim and not out.size:
            return np.empty((0, self._channels))
        if out.shape[1:] != (self._channels,):
            raise SettingsError(
                f"The stage {name} gave the shape {out.shape}; return (samples, {self._channels})."
            )
        self._held -= len(out)
        if not 0 <= self._held <= self._most_held:
            raise SettingsError(
                f"The stage {name} gave too {'many' if self._held < 0 else 'few'} samples; return one "
                "row for each that it gets, within its delay."
            )
        return out


class Cleaner:
    """Cleans a signal in two halves, so that beats can be found between them.

    The first half removes interference: hum, and what the references explain. The second removes
    the baseline and broadband noise, and may use the beats. ``extra`` are the user's own stages.

    The search for beats may trail the cleaning by ``beat_lag`` samples. ``clean_columns`` says
    where the chain's table has each cleaned channel, or is None if some stage is outside the chain.
    ``check`` judges the channels, if there are several.
    """

    def __init__(self, info: SignalInfo, plan: Plan, extra: Sequence[Stage] = ()) -> None:
        self.chain, self._fs, self._plan = Chain(info.channels), info.fs, plan
        self._extra, channels = [_CheckedStage(stage, info.fs) for stage in extra], plan.table
        self.cancellers = Cancellers(info, self.chain)
        checked = channels.checked
        self.check = ChannelCheck(info, checked, channels.kinds) if checked else None
        filtered = self._add_filters()
        self._filters = range(len(self.chain.stages))
        column_of = self._add_cancellers(filtered)
        self._cancelling_columns = columns_of(
            [columns[c] for columns in (filtered, column_of) for c in channels.cleaned]
            if channels.all_references
            else []
        )
        self._fetus: FetusCanceller | None = None
        self.lead_columns = [
            (column_of if plan.cancels_leads else filtered)[c] for c in channels.leads
        ]
        self._cancellers = range(self._filters.stop, len(self.chain.stages))
        self._branches: list[_Branch] = []
        self.delay = 0.0
        for cleaning in plan.cleanings:
            self._add_branch(cleaning, column_of)
        self.delay += sum(stage.delay for stage in extra)
        branch_order = [channel for cleaning in plan.cleanings for channel in cleaning.channels]
        self._order = columns_of([*map(branch_order.index, channels.drawn)])
        outside = [*(stage for branch in self._branches for stage in branch.stages), *extra]
        self.stages: list[Any] = [*self.chain.stages, *outside]
        self.clean_columns = None if outside else [column_of[c] for c in channels.drawn]
        self._beat_takers = [stage for stage in self.stages if needs_beats(stage)]
        self.beat_lag = min(
            (getattr(s, "beat_lag", 0) for s in self._beat_takers), default=math.inf
        )
        self._new_beats: list[tuple[float, int]] = []
        # The user's stages never get the channels that are only drawn.
        self._only_drawn = RingBuffer(len(channels.drawn) - len(channels.cleaned))

    @property
    def hum(self) -> float | None:
        """The frequency of the hum being removed."""
        return next((s.frequency for s in self.stages if isinstance(s, HumCanceller)), None)

    def cancelling(self, table: Array) -> Array:
        """The cleaned channels before the cancellers and then after them, from a table that is denoised.

        It has no columns if there is no canceller.
        """
        return self._fetus.cancelling.rows if self._fetus else table[:, self._cancelling_columns]

    def add_to_leads(self, stage: ChainStage, beat_lag: int) -> None:
        """Ends the chain with a stage that watches the leads, such as the trigger."""
        self.chain.append(stage, self.lead_columns)
        self.beat_lag = min(self.beat_lag, beat_lag)

    def add_beats(self, beats: FoundAt) -> None:
        """Gives newly found beats to the stages that use them."""
        for stage in self._beat_takers:
            if isinstance(stage, CompiledStage):
                stage.add_beats(beats)
        if self.clean_columns is None:
            self._new_beats += beats

    def remove_interference(self, block: Array) -> Array:
        """Runs the first half on a block of input, and returns the chain's table for it."""
        table = self.chain.new_table(block)
        self.chain.run(table, self._filters)
        self.check_channels(table)
        self.chain.run(table, self._cancellers)
        return table

    def check_channels(self, table: Array) -> None:
        """Gives the check of the channels a table that has been through the filters."""
        if self.check:
            self.check.process(table, self._without_hum)

    def denoise(self, table: Array, last: bool) -> Array:
        """Runs the second half on such a table, and returns the cleaned samples that are ready."""
        self.chain.run(table, range(self._cancellers.stop, len(self.chain.stages)))
        beats, self._new_beats = self._new_beats, []
        parts = [_through(b.stages, table[:, b.columns], beats, last) for b in self._branches]
        clean = (parts[0] if len(parts) == 1 else self._in_step(parts))[:, self._order]
        if not self._extra:
            return clean
        count = len(self._plan.table.cleaned)
        self._only_drawn.append(clean[:, count:])
        own = _through(self._extra, np.ascontiguousarray(clean[:, :count]), beats, last)
        return np.hstack((own, self._only_drawn.take(len(own)))) if clean.shape[1] > count else own

    def _in_step(self, parts: Sequence[Array]) -> Array:
        """Joins the branches' samples, as far as the slowest branch has come."""
        for branch, part in zip(self._branches, parts):
            branch.ready.append(part)
        count = min(len(branch.ready.rows) for branch in self._branches)
        return np.hstack([branch.ready.take(count) for branch in self._branches])

    def _add_filters(self) -> dict[int, int]:
        """Adds hum removal and the band-pass. Returns the column that they leave each channel in."""
        table, settings = self._plan.table, self._plan.settings
        used = [*dict.fromkeys(self._primaries + table.all_references + table.further_eyes)]
        filters: list[CompiledStage] = []
        if settings.mains != "off":
            mains = None if settings.mains == "auto" else float(settings.mains)
            filters.append(HumCanceller(self._fs, len(used), mains=mains))
        if settings.band_pass != "off":
            low, high = settings.band_pass
            filters.append(BandPass(self._fs, len(used), low=low, high=high))
        columns = without_hum = used
        for stage in filters or [MarkMissing(len(used))]:
            columns = self.chain.append(stage, columns)
            without_hum = columns if isinstance(stage, HumCanceller) else without_hum
        self._without_hum = np.array([without_hum[used.index(c)] for c in table.checked], np.int64)
        return dict(zip(used, columns))

    @property
    def _primaries(self) -> list[int]:
        """The channels that the canceller takes noise out of."""
        table = self._plan.table
        wanted = dict.fromkeys(table.cleaned + table.leads + table.new_reference)
        return [c for c in wanted if c not in table.references]

    def _add_cancellers(self, filtered: dict[int, int]) -> dict[int, int]:
        """Adds the adaptive cancellers. Returns the column that they leave each channel in."""
        plan, table, column_of = self._plan, self._plan.table, dict(filtered)
        fs, rule = self._fs, rule_of(plan.settings)
        primaries = [c for c in self._primaries if c not in table.ecg_beside_eeg]
        count, gated = len(primaries), dict(filtered)
        watched = [c for c in dict.fromkeys(table.all_references) if c in table.checked]
        if self.check and watched and not plan.removes_fetus:
            gate = ReferenceGate(self.check, watched, table.forehead)
            gated.update(zip(watched, self.chain.append(gate, [filtered[c] for c in watched])))

        def add(stage: Canceller, references: list[int]) -> None:
            columns = [column_of[c] for c in primaries] + [gated[c] for c in references]
            column_of.update(zip(primaries, self.chain.append(stage, columns)))
            self.cancellers.add(stage, primaries, references)

        if table.references and not plan.removes_fetus:
            kind = MotionCanceller if plan.references_are_sensors else Canceller
            add(kind(fs, count, len(table.references), rule), table.references)
        if table.hearts:
            add(Canceller(fs, count, len(table.hearts), rule, heart_tuning(fs)), table.hearts)
        if table.eyes:
            add(OcularCanceller(fs, count, len(table.eyes), rule), table.eyes)
        if table.forehead:
            places = [primaries.index(c) if c in primaries else -1 for c in table.forehead]
            add(BlinkCanceller(fs, count, places, rule), table.forehead)
        return column_of

    def _add_branch(self, cleaning: Cleaning, column_of: dict[int, int]) -> None:
        """Adds the second half for one kind of channel. As many stages as can go into the chain."""
        plan, time_base = self._plan, TimeBase(cleaning.time_scale)
        stages = _denoising_stages(time_base.stage_rate(self._fs), cleaning, plan, time_base)
        self.delay = max(self.delay, sum(stage.delay for stage in stages) / time_base.scale)
        channels = cleaning.channels
        if self.check and plan.table.new_reference and cleaning is plan.cleanings[0]:
            # After the baseline has gone, a channel can leave the mean without a step in all the others.
            stages.append(Rereference(self.check, channels, plan.table.new_reference))
        if plan.removes_fetus:
            self._fetus = stages[0]
            self.cancellers.add(stages[0].canceller, channels, plan.table.references)
            channels = channels + plan.table.references
        columns = [column_of[channel] for channel in channels]
        while stages and isinstance(stages[0], CompiledStage):
            columns = self.chain.append(stages.pop(0), columns)
        column_of.update(zip(channels, columns))
        self._branches.append(
            _Branch(columns_of(columns), stages, RingBuffer(len(cleaning.channels)))
        )


class OtherChannels:
    """Puts the cleaned channels back among the others, for ``--others keep``.

    It holds the input for as long as the cleaning does, so that all channels come out in step.
    """

    def __init__(self, channels: int, cleaned: Sequence[int]) -> None:
        self._waiting, self._cleaned = RingBuffer(channels), [*cleaned]

    def around(self, clean: Array, block: Array) -> Array:
        """Takes each block of input, with the cleaned samples that it made ready."""
        self._waiting.append(block)
        rows = self._waiting.take(len(clean)).copy()
        rows[:, self._cleaned] = clean
        return rows


def needs_beats(stage: object) -> bool:
    return getattr(stage, "needs_beats", False)


def _through(stages: Sequence[Any], signal: Array, beats: FoundAt, last: bool) -> Array:
    """Takes a block through stages that are outside the chain."""
    for stage in stages:
        signal = stage.process(signal, beats) if needs_beats(stage) else stage.process(signal)
        if last:
            signal = np.concatenate((signal, stage.flush()))
    return signal


def _denoising_stages(fs: float, cleaning: Cleaning, plan: Plan, time_base: TimeBase) -> list[Any]:
    """The stages of the second half, in the order in which they run. ``fs`` is scaled to the species."""
    settings, count = plan.settings, len(cleaning.channels)
    baseline, denoising, cutoff = (
        cleaning.baseline,
        cleaning.denoising,
        time_base.stage_rate(cleaning.cutoff),
    )
    stages: list[Any] = []
    if plan.removes_fetus:
        stages.append(FetusCanceller(fs, count, len(plan.table.references), rule_of(settings)))
    if denoising is Denoising.LIVE:
        from streamecg.cleaning.live.denoiser import LiveDenoiser

        stages.append(LiveDenoiser(fs, count, keeps_offset=baseline is Baseline.KEPT))
    if baseline is Baseline.TRACKER:
        stages.append(BaselineTracker(fs, count, cutoff=cutoff))
    elif baseline is Baseline.HIGH_PASS:
        stages.append(HighPass(fs, count, cutoff=cutoff))
    phase_true = cutoff if baseline is Baseline.PHASE_TRUE else None
    if denoising is Denoising.PRECISE:  # it removes the baseline within its own look-ahead
        stages.append(Denoiser(fs, count, baseline=phase_true, uses_beats=cleaning.averages_beats))
    elif phase_true:
        stages.append(PhaseTrueBaseline(fs, count, cutoff=phase_true))
    if denoising is Denoising.LIVE_WIENER:
        stages.append(CausalWiener(fs, count))
    if denoising is Denoising.EHOS:
        stages.append(EhosDenoiser(fs, count))
    if plan.removes_mother:
        stages.append(MaternalCanceller(fs, count))
    if settings.moving_average != "off":
        seconds = time_base.to_stage(settings.moving_average)
        room = time_base.to_stage(_LONGEST_LOOK_AHEAD) - sum(stage.delay for stage in stages)
        centred = settings.mode == "precise" and seconds / 2 + 1 / fs <= room
        stages.append(moving_average(fs, count, seconds=seconds, centred=centred))
    return stages
