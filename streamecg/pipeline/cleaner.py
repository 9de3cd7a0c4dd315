"""The path from input to cleaned signal."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamecg.cleaning.baseline import BaselineTracker, HighPass
from streamecg.cleaning.canceller import Canceller
from streamecg.cleaning.denoiser import Denoiser
from streamecg.cleaning.ehos import EhosDenoiser
from streamecg.cleaning.hum import HumCanceller
from streamecg.cleaning.maternal import FetusCanceller, MaternalCanceller
from streamecg.cleaning.ocular import OcularCanceller
from streamecg.cleaning.smoothing import BandPass, moving_average
from streamecg.cleaning.trend import PhaseTrueBaseline
from streamecg.core.stage import Array, Stage
from streamecg.dsp.missing import mark_missing
from streamecg.pipeline.plan import Plan

Beats = Sequence[tuple[float, int]]
# Below this cutoff, no filter that looks only 1.5 s ahead can be phase-true.
_LOWEST_PHASE_TRUE = 0.3
# Beat averaging keeps two minutes of every channel.
_MOST_AVERAGED = 32


def columns_of(indices: Sequence[int]) -> slice | Array:
    """An index for these columns; a slice where it can be, because that copies nothing."""
    if indices and list(indices) == list(range(indices[0], indices[-1] + 1)):
        return slice(indices[0], indices[-1] + 1)
    return np.array(indices, int)


class Cleaner:
    """``condition`` removes hum and what the references explain, with no delay; beats are found
    in its result. ``finish`` does the rest, which may look ahead and may use those beats."""

    def __init__(self, fs: float, plan: Plan, extra: Sequence[Stage]) -> None:
        settings = plan.settings
        primaries = list(dict.fromkeys(plan.channels + plan.leads))
        primaries = [c for c in primaries if c not in plan.references]
        used = list(dict.fromkeys(primaries + plan.references + plan.eyes))

        def within(channels: Sequence[int]) -> slice | Array:
            return columns_of([used.index(c) for c in channels])

        self._used, self._leads = columns_of(used), within(plan.leads)
        self._leads_uncancelled = settings.preset != "ecg"
        self._hum = None
        self._first: list[Stage] = []
        if settings.mains != "off":
            mains = None if settings.mains == "auto" else float(settings.mains)
            self._hum = HumCanceller(fs, len(used), mains=mains)
            self._first.append(self._hum)
        if settings.band_pass != "off":
            low, high = settings.band_pass
            self._first.append(BandPass(fs, len(used), low=low, high=high))

        count = len(plan.channels)
        self._last: list[Any] = []
        self._finished = within(plan.channels)
        self._cancellers: list[tuple[Stage, slice | Array]] = []
        step = None if settings.step == "auto" else settings.step
        adapt: dict[str, Any] = {"method": settings.canceller, "taps": settings.taps, "step": step}
        if settings.preset == "fetal" and settings.keep == "mother":
            self._finished = within(plan.channels + plan.references)
            self._last.append(FetusCanceller(fs, count, len(plan.references), **adapt))
        elif plan.references:
            canceller = Canceller(fs, len(primaries), len(plan.references), **adapt)
            self._cancellers.append((canceller, within(primaries + plan.references)))
        if plan.eyes:
            gated = bool(set(plan.eyes) & set(plan.channels))
            ocular = OcularCanceller(fs, count, len(plan.eyes), gated=gated, **adapt)
            self._cancellers.append((ocular, within(plan.channels + plan.eyes)))
        self._last += [*_finishing_stages(fs, plan), *extra]
        wants_beats = settings.preset != "eeg" and (
            count <= _MOST_AVERAGED or settings.preset == "fetal"
        )
        self._given_beats = [wants_beats and getattr(s, "needs_beats", False) for s in self._last]
        self.needs_beats = any(self._given_beats)
        self.delay = sum(stage.delay for stage in self._last)

    @property
    def hum(self) -> float | None:
        """The frequency of the hum being removed."""
        return self._hum.frequency if self._hum else None

    def condition(self, block: Array) -> tuple[Array, Array]:
        """The input for ``finish``, and the leads for the beat detector."""
        signal = block[:, self._used]
        for stage in self._first:
            signal = stage.process(signal)
        if not self._first:
            signal = mark_missing(signal)
        leads = signal
        for canceller, columns in self._cancellers:
            cancelled = canceller.process(signal[:, columns])
            signal = np.hstack((cancelled, signal[:, cancelled.shape[1] :]))
        leads = leads if self._leads_uncancelled else signal
        return signal[:, self._finished], leads[:, self._leads]

    def finish(self, signal: Array, beats: Beats, *, last: bool = False) -> Array:
        for stage, given_beats in zip(self._last, self._given_beats):
            process: Callable[..., Array] = stage.process
            signal = process(signal, beats) if given_beats else process(signal)
            if last:
                signal = np.concatenate((signal, stage.flush()))
        return signal


def _finishing_stages(fs: float, plan: Plan) -> list[Any]:
    settings, count = plan.settings, len(plan.channels)
    # Cancelling the mother takes the look-ahead that precise mode would spend.
    precise = settings.mode == "precise" and settings.preset != "fetal"
    denoise = settings.denoise if precise else "off"
    cutoff = None if settings.baseline == "off" else settings.baseline
    phase_true = cutoff if cutoff and precise and cutoff >= _LOWEST_PHASE_TRUE else None
    stages: list[Any] = []
    if cutoff and not phase_true:
        tracked = settings.preset == "ecg" and cutoff >= _LOWEST_PHASE_TRUE
        stages.append((BaselineTracker if tracked else HighPass)(fs, count, cutoff=cutoff))
    if denoise == "auto":
        stages.append(
            Denoiser(
                fs,
                count,
                baseline=phase_true,
                uses_beats=settings.preset != "eeg" and count <= _MOST_AVERAGED,
            )
        )
    elif phase_true:
        stages.append(PhaseTrueBaseline(fs, count, cutoff=phase_true))
    if denoise == "ehos":
        stages.append(EhosDenoiser(fs, count))
    if settings.preset == "fetal" and not plan.references:
        stages.append(MaternalCanceller(fs, count))
    if settings.moving_average != "off":
        room = 1.5 - sum(stage.delay for stage in stages)
        centred = settings.mode == "precise" and settings.moving_average / 2 + 1 / fs <= room
        stages.append(moving_average(fs, count, seconds=settings.moving_average, centred=centred))
    return stages
