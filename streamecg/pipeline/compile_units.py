"""Divides a pipeline's kernels into compile units, each of which can be compiled alone."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamecg.cleaning import chain
from streamecg.cleaning.chain import CompiledStage
from streamecg.core.beat_row import intervals_of
from streamecg.core.results import Beat, Interval
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.dsp.indirect_call import address_of
from streamecg.heart.candidates import Candidate, unlabelled_row
from streamecg.heart.complex_timer import ComplexTimer
from streamecg.heart.detection.detector import BeatDetector, Detection
from streamecg.heart.intervals import NnIntervalFilter
from streamecg.measures import MEASURES
from streamecg.measures.base import Context, Update
from streamecg.measures.beat_series import BeatSeries
from streamecg.pipeline.cleaner import Cleaner, needs_beats
from streamecg.pipeline.output_rate import OutputRate
from streamecg.pipeline.plan import Plan
from streamecg.pipeline.scheduler import Steps
from streamecg.simulation.synthetic.ecg import synthetic_ecg
from streamecg.spectra import SPECTRA

_PACKAGE = Path(__file__).parent.parent
_SECONDS = 5
# The compile time of the slowest cleaning stages, roughly, where the others take 1.
_COSTS = {
    "HumCanceller": 5,
    "Canceller": 4,
    "OcularCanceller": 5,
    "BlinkCanceller": 5,
    "LiveDenoiser": 11,
    "Denoiser": 11,
}


class CompileUnit(NamedTuple):
    """A group of kernels that ``run`` compiles, in this process or in another.

    ``source`` is the module that imports its kernels, and ``variant`` tells apart the ways in which
    that is used. ``cost`` is its compile time, roughly.
    """

    title: str
    source: Path
    variant: str
    cost: float
    run: Callable[[], object]
    is_for_cleaning: bool = False

    @property
    def identity(self) -> str:
        """A text that is equal for units with the same kernels."""
        return f"{self.title} {self.variant}"


def compile_units(info: SignalInfo, plan: Plan) -> list[CompileUnit]:
    """The compile units that a pipeline with this plan needs."""
    settings, cleaner = plan.settings, Steps(info, plan).cleaner
    units = [
        CompileUnit(
            "chain",
            Path(chain.__file__),
            chain_variant(cleaner),
            1,
            partial(_chain, info, plan),
            True,
        )
    ]
    for place, stage in enumerate(cleaner.stages):
        name, is_in_chain = type(stage).__name__, stage in cleaner.chain.stages
        # The stages outside the chain call other kernels with other settings.
        variant = "" if is_in_chain else f"{needs_beats(stage)} {settings.baseline == 'off'}"
        source, run = (
            Path(inspect.getfile(type(stage))),
            partial(_cleaning_stage, info, plan, place),
        )
        units.append(
            CompileUnit(name, source, variant, _COSTS.get(name, 1), run, is_for_cleaning=True)
        )
    if cleaner.check:
        source = Path(inspect.getfile(type(cleaner.check)))
        units.append(
            CompileUnit("channel states", source, "", 4, partial(_check, info, plan), True)
        )
    if plan.rate != info.fs:
        source = _PACKAGE / "dsp/resample.py"
        units.append(CompileUnit("output rate", source, "", 1, _resample, True))
    if plan.leads:
        takes_beats = math.isfinite(cleaner.beat_lag)
        heart = _PACKAGE / "pipeline/heart.py"
        units.append(CompileUnit("beats", heart, "", 13, _detect, takes_beats))
        units.append(CompileUnit("beat timing", heart, "", 4, _time_beats, takes_beats))
        if plan.classifier:
            units.append(
                CompileUnit("labels", _PACKAGE / "heart/labels/labeller.py", "", 9, _label)
            )
    # A low-latency measure is compiled with the chain.
    for name in (
        n for n in plan.measures if MEASURES[n].has_kernels and not MEASURES[n].low_latency
    ):
        units.append(
            CompileUnit(
                name,
                _source("measures", MEASURES[name].path),
                name,
                3,
                partial(_measure, name, info, plan),
            )
        )
    for name in settings.spectrum:
        units.append(
            CompileUnit(
                f"spectrum {name}",
                _source("spectra", SPECTRA[name].path),
                name,
                1,
                partial(_spectrum, name, info, plan),
            )
        )
    return [*{unit.identity: unit for unit in units if unit.source.is_file()}.values()]


def chain_variant(cleaner: Cleaner) -> str:
    """Names the stages of a chain. The short kernels that call them are compiled for each such series."""
    return " ".join(type(stage).__name__ for stage in cleaner.chain.stages)


def _source(package: str, path: str) -> Path:
    return _PACKAGE / package / f"{path.partition(':')[0].lstrip('.').replace('.', '/')}.py"


def _heart(fs: float, channels: int) -> tuple[Array, list[Detection]]:
    """Beats are given, so that no unit but the detector has to compile it."""
    ecg = synthetic_ecg(_SECONDS, fs)
    beats = [
        Detection(time * fs, round((time + 0.1) * fs), 0, 1.0, 1.0, True) for time in ecg.beats
    ]
    return np.repeat(ecg.signal, channels, axis=1), beats


def _chain(info: SignalInfo, plan: Plan) -> None:
    own = Steps(info, plan).cleaner.chain
    chain.step(own.empty_links(), 0, 0, np.empty((0, own.width)))


def _check(info: SignalInfo, plan: Plan) -> None:
    cleaner = Steps(info, plan).cleaner
    cleaner.check_channels(np.zeros((1, cleaner.chain.width)))


def _resample() -> None:
    OutputRate(250, 100, 1).process(np.zeros((1, 1)), last=True)


def _cleaning_stage(info: SignalInfo, plan: Plan, place: int) -> None:
    cleaner = Steps(info, plan).cleaner
    stage = cleaner.stages[place]
    signal, found = _heart(info.fs, stage.channels + getattr(stage, "references", 0))
    if stage in cleaner.chain.stages:
        address_of(stage.kernel, signal, signal, *stage.arguments)
    if isinstance(stage, CompiledStage) or stage not in cleaner.chain.stages:
        beats = [[beat[:2] for beat in found]] if needs_beats(stage) else []
        if cleaner.check:  # some stages go by its states
            cleaner.check_channels(np.zeros((len(signal), cleaner.chain.width)))
        stage.process(signal, *beats)
        stage.flush()


def _detect() -> None:
    BeatDetector(250).process(_heart(250, 1)[0])


def _time_beats() -> None:
    signal, found = _heart(250, 1)
    ComplexTimer(250, 1).process(signal, found)
    _beats(250, found)


def _beats(fs: float, found: list[Detection]) -> tuple[list[Beat], list[Interval]]:
    rows = [unlabelled_row(detection, fs, 0, 0) for detection in found]
    beats = BeatSeries(fs, _SECONDS).add([*map(Candidate, found, rows)])
    return beats, intervals_of(NnIntervalFilter().judge(rows))


def _label() -> None:
    from streamecg.heart.labels.labeller import Labeller

    Labeller(250, 1).process(*_heart(250, 1))


def _measure(name: str, info: SignalInfo, plan: Plan) -> None:
    signal, found = _heart(info.fs, 1)
    beats, intervals = _beats(info.fs, found)
    context = Context(SignalInfo(info.fs), [0], 0.0, [0], "", _SECONDS, 1.0, plan.variability)
    measure = MEASURES[name].build(context)
    table = NnIntervalFilter().judge(unlabelled_row(beat, info.fs, 0, 0) for beat in found)
    measure.process(Update(signal, signal, beats, beats, intervals, [], _SECONDS, True, table))


def _spectrum(name: str, info: SignalInfo, plan: Plan) -> None:
    stage = SPECTRA[name].build(info.fs, plan.settings)
    stage.process(_heart(info.fs, stage.channels)[0])
    stage.flush()
