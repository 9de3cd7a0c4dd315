"""A pipeline's parts, each of which can be run alone to compile its kernels."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamecg.core.beat_row import intervals_of
from streamecg.core.results import Beat, Interval
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.heart.candidates import Candidate, unlabelled_row
from streamecg.heart.complex_timer import ComplexTimer
from streamecg.heart.detection.detector import BeatDetector, Detection
from streamecg.heart.intervals import NnIntervalFilter
from streamecg.measures import MEASURES
from streamecg.measures.base import Context, Update
from streamecg.measures.beat_series import BeatSeries
from streamecg.pipeline.cleaner import Conditioner, Finisher
from streamecg.pipeline.plan import Denoising, Plan
from streamecg.simulation.synthetic.ecg import synthetic_ecg
from streamecg.spectra import SPECTRA

_PACKAGE = Path(__file__).parent.parent
_SECONDS = 5


class Part(NamedTuple):
    """``source`` is the module that imports its kernels, and ``variant`` tells apart the ways in which
    that is used. ``cost`` is its compile time, roughly."""

    title: str
    source: Path
    variant: str
    cost: float
    run: Callable[[], object]
    is_for_cleaning: bool = False

    @property
    def identity(self) -> str:
        """What parts with the same kernels have in common."""
        return f"{self.title} {self.variant}"


def parts_of(info: SignalInfo, plan: Plan) -> list[Part]:
    """Those that a pipeline with this plan has."""
    settings, cleaner = plan.settings, _PACKAGE / "pipeline/cleaner.py"
    cancellers = f"{settings.mains != 'off'} {bool(plan.references)} {bool(plan.eyes)}"
    finishing = f"{settings.preset} {plan.baseline.name} {plan.denoising.name}"
    parts = [
        Part(
            "hum removal",
            cleaner,
            cancellers,
            5,
            partial(_condition, info, plan),
            is_for_cleaning=True,
        ),
        Part(
            "cleaning",
            cleaner,
            finishing,
            1 if plan.denoising is Denoising.OFF else 11,
            partial(_finish, info, plan),
            is_for_cleaning=True,
        ),
    ]
    if plan.leads:
        takes_beats = plan.removes_mother or plan.denoising in (Denoising.LIVE, Denoising.PRECISE)
        heart = _PACKAGE / "pipeline/heart.py"
        parts.append(Part("beats", heart, "", 13, _detect, takes_beats))
        parts.append(Part("beat timing", heart, "", 4, _time_beats, takes_beats))
        if plan.classifier:
            parts.append(Part("labels", _PACKAGE / "heart/labels/labeller.py", "", 9, _label))
    for name in plan.measures:
        parts.append(
            Part(
                name,
                _source("measures", MEASURES[name].path),
                name,
                3,
                partial(_measure, name, info, plan),
            )
        )
    for name in settings.spectrum:
        parts.append(
            Part(
                f"spectrum {name}",
                _source("spectra", SPECTRA[name].path),
                name,
                1,
                partial(_spectrum, name, info, plan),
            )
        )
    return [part for part in parts if part.source.is_file()]


def _source(package: str, path: str) -> Path:
    return _PACKAGE / package / f"{path.partition(':')[0].lstrip('.').replace('.', '/')}.py"


def _heart(fs: float, channels: int) -> tuple[Array, list[Detection]]:
    """Beats are given, so that no part but the detector has to compile it."""
    ecg = synthetic_ecg(_SECONDS, fs)
    beats = [
        Detection(time * fs, round((time + 0.1) * fs), 0, 1.0, 1.0, True) for time in ecg.beats
    ]
    return np.repeat(ecg.signal, channels, axis=1), beats


def _condition(info: SignalInfo, plan: Plan) -> None:
    Conditioner(info.fs, plan).process(np.zeros((100, info.channels)))


def _finish(info: SignalInfo, plan: Plan) -> None:
    signal, beats = _heart(info.fs, len(plan.channels) + len(plan.references) * plan.removes_fetus)
    Finisher(info.fs, plan, ()).process(signal, [beat[:2] for beat in beats], True)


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
