"""Builds the steps that a plan asks for. The scheduler says when each runs."""

from collections.abc import Sequence
from dataclasses import replace

from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Stage
from streamecg.heart.beat_table import GivenBeats
from streamecg.measures import MEASURES
from streamecg.measures.base import Context, LowLatencyMeasure, Measure
from streamecg.pipeline.cleaner import Cleaner, OtherChannels
from streamecg.pipeline.heart import Heart
from streamecg.pipeline.plan import Plan
from streamecg.pipeline.spectra import SpectrumBank
from streamecg.timing.time_base import TimeBase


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
        self.heart = Heart(info, plan, time_base, given) if plan.leads else None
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
        self.measures = {name: MEASURES[name].build(context) for name in plan.measures}
        self.low_latency: dict[str, LowLatencyMeasure] = {}
        self.batched: dict[str, Measure] = {}
        for name, measure in self.measures.items():
            if MEASURES[name].low_latency:
                self.low_latency[name] = measure
                self.cleaner.add_to_leads(measure, measure.beat_lag)
            else:
                self.batched[name] = measure
        self.spectra = SpectrumBank(info.fs, plan)
