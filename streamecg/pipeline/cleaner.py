"""The path from input to cleaned signal, in two halves with the beat search between them."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from streamecg.cleaning.baseline import BaselineTracker, HighPass
from streamecg.cleaning.canceller import Canceller
from streamecg.cleaning.ehos import EhosDenoiser
from streamecg.cleaning.hum.canceller import HumCanceller
from streamecg.cleaning.live.wiener import CausalWiener
from streamecg.cleaning.maternal import FetusCanceller, MaternalCanceller
from streamecg.cleaning.motion import MotionCanceller
from streamecg.cleaning.ocular import OcularCanceller
from streamecg.cleaning.precise.denoiser import Denoiser
from streamecg.cleaning.smoothing import BandPass, moving_average
from streamecg.cleaning.trend import PhaseTrueBaseline
from streamecg.core.stage import Array, Stage, mark_missing
from streamecg.pipeline.plan import Baseline, Denoising, Plan
from streamecg.settings import Settings
from streamecg.timing.time_base import TimeBase

_LONGEST_LOOK_AHEAD = 1.5


def columns_of(indices: Sequence[int]) -> slice | Array:
    """An index for these columns; a slice where it can be, because that copies nothing."""
    if indices and list(indices) == list(range(indices[0], indices[-1] + 1)):
        return slice(indices[0], indices[-1] + 1)
    return np.array(indices, int)


class Conditioned(NamedTuple):
    """A block of input: as it came, for the ``Finisher``, and for the beat search."""

    raw: Array
    signal: Array
    leads: Array


class Conditioner:
    """Removes hum and what the references explain, with no delay."""

    def __init__(self, fs: float, plan: Plan) -> None:
        # The used channels are gathered with the primaries first, as the cancellers expect.
        primaries = [
            c for c in dict.fromkeys(plan.channels + plan.leads) if c not in plan.references
        ]
        self.used_columns = list(dict.fromkeys(primaries + plan.references + plan.eyes))
        self._input_columns, self._lead_columns = (
            columns_of(self.used_columns),
            self._within(plan.leads),
        )
        given_on = plan.channels + plan.references * plan.removes_fetus
        self.output_columns = [self.used_columns.index(channel) for channel in given_on]
        self._output_columns = self._within(given_on)
        self._cancels_leads = plan.cancels_leads
        self.filters: list[Any] = _filters(fs, len(self.used_columns), plan.settings)
        self._cancellers = self._make_cancellers(fs, plan, primaries)

    @property
    def hum(self) -> float | None:
        """The frequency of the hum being removed."""
        return next((s.frequency for s in self.filters if isinstance(s, HumCanceller)), None)

    @property
    def is_hum_only(self) -> bool:
        return [type(stage) for stage in self.filters] == [HumCanceller] and not self._cancellers

    def process(self, block: Array) -> Conditioned:
        signal = block[:, self._input_columns]
        for stage in self.filters:
            signal = stage.process(signal)
        filtered = signal = signal if self.filters else mark_missing(signal)
        for canceller, columns in self._cancellers:
            cancelled = canceller.process(signal[:, columns])
            signal = np.hstack((cancelled, signal[:, cancelled.shape[1] :]))
        leads = signal if self._cancels_leads else filtered
        return Conditioned(block, signal[:, self._output_columns], leads[:, self._lead_columns])

    def parted(self, block: Array, filtered: Array) -> Conditioned:
        """What ``process`` would give if it ``is_hum_only``, from the used columns without their hum."""
        return Conditioned(
            block, filtered[:, self._output_columns], filtered[:, self._lead_columns]
        )

    def _within(self, channels: Sequence[int]) -> slice | Array:
        return columns_of([self.used_columns.index(c) for c in channels])

    def _make_cancellers(
        self, fs: float, plan: Plan, primaries: list[int]
    ) -> list[tuple[Stage, slice | Array]]:
        """Each with the columns that it takes."""
        cancellers: list[tuple[Stage, slice | Array]] = []
        options = _canceller_options(plan.settings)
        if plan.references and not plan.removes_fetus:
            kind = MotionCanceller if plan.references_are_sensors else Canceller
            canceller = kind(fs, len(primaries), len(plan.references), **options)
            cancellers.append((canceller, self._within(primaries + plan.references)))
        if plan.eyes:
            gated = bool(set(plan.eyes) & set(plan.channels))
            forehead = [] if gated else [plan.channels.index(c) for c in plan.forehead]
            ocular = OcularCanceller(
                fs, len(plan.channels), len(plan.eyes), gated=gated, forehead=forehead, **options
            )
            cancellers.append((ocular, self._within(plan.channels + plan.eyes)))
        return cancellers


class Finisher:
    """Removes the baseline and broadband noise. It may look ahead, and may use the beats."""

    def __init__(self, fs: float, plan: Plan, extra: Sequence[Stage]) -> None:
        time_base = TimeBase(plan.signal_scale)
        own = _finishing_stages(fs, plan, time_base)
        self.stages: list[Any] = [*own, *extra]
        self._takes_beats = [getattr(stage, "needs_beats", False) for stage in self.stages]
        # The samples by which the beat search may trail the cleaning.
        self.beat_lag = min(
            (getattr(stage, "beat_lag", 0) for stage in compress(self.stages, self._takes_beats)),
            default=math.inf,
        )
        self.delay: float = sum(s.delay for s in own) / time_base.scale + sum(
            s.delay for s in extra
        )

    def process(self, signal: Array, beats: Sequence[tuple[float, int]], last: bool) -> Array:
        """``beats`` are those found since the last call, as (position, samples needed)."""
        for stage, takes_beats in zip(self.stages, self._takes_beats):
            signal = stage.process(signal, beats) if takes_beats else stage.process(signal)
            if last:
                signal = np.concatenate((signal, stage.flush()))
        return signal


def _filters(fs: float, channels: int, settings: Settings) -> list[Stage]:
    filters: list[Stage] = []
    if settings.mains != "off":
        mains = None if settings.mains == "auto" else float(settings.mains)
        filters.append(HumCanceller(fs, channels, mains=mains))
    if settings.band_pass != "off":
        low, high = settings.band_pass
        filters.append(BandPass(fs, channels, low=low, high=high))
    return filters


def _canceller_options(settings: Settings) -> dict[str, Any]:
    step = None if settings.step == "auto" else settings.step
    return {"method": settings.canceller, "taps": settings.taps, "step": step}


def _finishing_stages(true_fs: float, plan: Plan, time_base: TimeBase) -> list[Any]:
    """In the order in which they run. They work in stage time."""
    settings, count, fs = plan.settings, len(plan.channels), time_base.stage_rate(true_fs)
    stages: list[Any] = []
    cutoff = 0.0 if plan.baseline is Baseline.KEPT else time_base.stage_rate(settings.baseline)
    if plan.removes_fetus:
        options = _canceller_options(settings)
        stages.append(FetusCanceller(fs, count, len(plan.references), **options))
    if plan.denoising is Denoising.LIVE:
        from streamecg.cleaning.live.denoiser import LiveDenoiser

        stages.append(LiveDenoiser(fs, count, keeps_offset=plan.baseline is Baseline.KEPT))
    if plan.baseline is Baseline.TRACKER:
        stages.append(BaselineTracker(fs, count, cutoff=cutoff))
    elif plan.baseline is Baseline.HIGH_PASS:
        stages.append(HighPass(fs, count, cutoff=cutoff))
    phase_true = cutoff if plan.baseline is Baseline.PHASE_TRUE else None
    if plan.denoising is Denoising.PRECISE:  # it removes the baseline within its own look-ahead
        stages.append(Denoiser(fs, count, baseline=phase_true, uses_beats=plan.averages_beats))
    elif phase_true:
        stages.append(PhaseTrueBaseline(fs, count, cutoff=phase_true))
    if plan.denoising is Denoising.LIVE_WIENER:
        stages.append(CausalWiener(fs, count))
    if plan.denoising is Denoising.EHOS:
        stages.append(EhosDenoiser(fs, count))
    if plan.removes_mother:
        stages.append(MaternalCanceller(fs, count))
    if settings.moving_average != "off":
        seconds = time_base.to_stage(settings.moving_average)
        room = time_base.to_stage(_LONGEST_LOOK_AHEAD) - sum(stage.delay for stage in stages)
        centred = settings.mode == "precise" and seconds / 2 + 1 / fs <= room
        stages.append(moving_average(fs, count, seconds=seconds, centred=centred))
    return stages
