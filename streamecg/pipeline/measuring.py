"""Feeds the measures: the prompt ones after each block, and the others when there is time."""

import math

import numpy as np

from streamecg.core.output import Output
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows
from streamecg.measures import MEASURES
from streamecg.measures.base import BEAT_LAG, Context, Measure, Sign, Update
from streamecg.pipeline.plan import Plan


class MeasureGroup:
    """Measures that run together, and what has gathered for them since they last did."""

    def __init__(self, measures: dict[str, Measure], leads: int) -> None:
        self.measures = measures
        self._no_leads = np.empty((0, leads))
        self._leads: list[Array] = []
        self._found = Output(self._no_leads)

    def add_leads(self, leads: Array) -> None:
        if self.measures:
            self._leads.append(leads)

    def add_found(self, found: Output) -> None:
        if self.measures:
            self._found.beats += found.beats
            self._found.labelled += found.labelled
            self._found.intervals += found.intervals

    def run(self, clean: Array, signs: list[Sign], elapsed: float, last: bool) -> dict[str, Rows]:
        blocks, found = self._leads or [self._no_leads], self._found
        self._leads, self._found = [], Output(self._no_leads)
        leads = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        update = Update(
            clean, leads, found.beats, found.labelled, found.intervals, signs, elapsed, last
        )
        return {name: measure.process(update) for name, measure in self.measures.items()}


class Measuring:
    """``beat_lag`` is the samples by which the beat search may trail the prompt measures."""

    def __init__(self, info: SignalInfo, plan: Plan, clean_delay: float) -> None:
        context = Context(
            info.pick(plan.channels), plan.channels, clean_delay, plan.settings, plan.leads,
            info.units[plan.leads[0]] if plan.leads else "", plan.heart_scale,
        )  # fmt: skip
        self.measures = {name: MEASURES[name].build(context) for name in plan.measures}
        self.prompt, self.patient = (
            MeasureGroup(
                {name: m for name, m in self.measures.items() if MEASURES[name].prompt is prompt},
                len(plan.leads),
            )
            for prompt in (True, False)
        )
        self.beat_lag = (
            int(BEAT_LAG * info.fs / plan.heart_scale) if self.prompt.measures else math.inf
        )
