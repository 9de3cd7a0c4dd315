"""The compiled sample path: ordinary blocks go from the inlet to ``-clean`` with no Python between.

It calls the stages' own kernels on their own states, so any block may as well take the usual way.
The loop returns every few tens of milliseconds, and the timeline and the scheduler are then told what it did.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamecg.cleaning.baseline import BaselineTracker, HighPass
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.io.lsl import native
from streamecg.live import express_loop as loop
from streamecg.live.feed import Feed
from streamecg.pipeline.cleaner import Conditioned
from streamecg.pipeline.parts import Part
from streamecg.pipeline.pipeline import Pipeline


class Cleaned(NamedTuple):
    """Blocks that have been pushed, as one. ``given_out`` is what was pushed, at the time ``pushed``."""

    conditioned: Conditioned
    clean: Array
    given_out: Array
    stamps: Array
    pushed: float


class ReturnLimits(NamedTuple):
    """The loop returns after ``due`` samples and a lull, after ``overdue`` samples, or when idle."""

    due: float
    overdue: float
    lull_seconds: float
    idle_seconds: float


class Express:
    """For a pipeline that it ``fits``. It takes up to ``rows`` samples at a time."""

    def __init__(self, pipeline: Pipeline, rows: int) -> None:
        native.bind()
        steps, plan, width = pipeline.steps, pipeline.plan, pipeline.info.channels
        self._conditioner, (baseline,) = steps.conditioner, steps.finisher.stages
        used, chosen = self._conditioner.used_columns, self._conditioner.output_columns
        places = [plan.given_out.index(channel) for channel in plan.channels]
        self._columns = tuple(np.array(c, np.int64) for c in (used, chosen, places, range(width)))
        widths = width, len(used), len(used), len(chosen), len(chosen), len(plan.given_out)
        self._signals = tuple(np.zeros((rows, count)) for count in widths)
        self._stamps, self._even = np.zeros((2, rows))
        self._state, self._error = np.zeros(1, loop.STATE), np.zeros(1, np.int32)
        # The loop takes both kinds of baseline stage, and uses the one that has channels.
        self._stages = (
            self._conditioner.filters[0].arguments,
            *(
                (baseline if isinstance(baseline, kind) else kind(pipeline.info.fs, 0)).arguments
                for kind in (BaselineTracker, HighPass)
            ),
        )

    @staticmethod
    def fits(pipeline: Pipeline) -> bool:
        """Whether all its cleaning is hum removal and a baseline stage with no look-ahead."""
        kinds = [type(stage) for stage in pipeline.steps.finisher.stages]
        return pipeline.steps.conditioner.is_hum_only and kinds in ([BaselineTracker], [HighPass])

    def run(self, feed: Feed, outlet: int, limits: ReturnLimits) -> tuple[Cleaned | None, bool]:
        """What it has cleaned, if anything, and whether there is now a lull. The feed must be steady."""
        self._state[0] = (*feed.timeline.steady(), *feed.steady(), *limits, 0, 0, 0.0, 0.0)
        reason = self._call(feed.inlet.address, outlet)
        *_, done, unusual, arrived, pushed = self._state[0].item()
        raw, _, conditioned, _, clean, given_out = (part[:done] for part in self._signals)
        cleaned = None
        if done:
            raw, even = raw.copy(), self._even[:done].copy()
            feed.note_steady(raw, self._stamps[:done].copy(), self._state["last_even"][0], arrived)
            parted = self._conditioner.parted(raw, conditioned.copy())
            cleaned = Cleaned(parted, clean.copy(), given_out.copy(), even, pushed)
        if reason == loop.UNUSUAL:
            if self._error[0]:  # liblsl then does not say how many it has written
                feed.inlet.is_lost, unusual = True, int(np.count_nonzero(self._stamps[done:]))
            rows = slice(done, done + unusual)
            feed.keep(self._signals[0][rows].copy(), self._stamps[rows].copy())
        self._stamps[: done + unusual] = 0
        return cleaned, reason == loop.LULL

    def _call(self, inlet: int, outlet: int) -> int:
        return loop.run(
            inlet, outlet, self._state, self._error, self._stamps, self._even, self._signals,
            self._columns, *self._stages,
        )  # fmt: skip


def _load() -> None:
    """Compiles or loads the loop. With limits of 0, it returns before it pulls."""
    Express(Pipeline(SignalInfo(250), mode="live"), 2)._call(0, 0)


PART = Part("sample path", Path(loop.__file__), "", 3, _load)
