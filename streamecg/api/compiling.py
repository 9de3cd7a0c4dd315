"""Compiles every kernel, by running a short example of each kind of signal and each method."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from streamecg.api.filters import Canceller
from streamecg.core.signal import SignalInfo
from streamecg.dsp.resample import decimate
from streamecg.live.pipeline_build import live_units
from streamecg.measures.variability.extended import extended_measures
from streamecg.measures.variability.indices import measure
from streamecg.measures.variability.method import Method
from streamecg.measures.variability.window import Intervals
from streamecg.pipeline.compile_units import CompileUnit
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.precompile import Report, compile_here, missing_units, precompile
from streamecg.simulation.synthetic.ecg import synthetic_ecg
from streamecg.simulation.synthetic.scenes import fetal_scene
from streamecg.spectra import SPECTRA
from streamecg.timing import timeline
from streamecg.timing.time_base import TimeBase

_FS = 250
_ONE_LEAD = SignalInfo(_FS, ("II",))
_WITH_SENSOR = SignalInfo(_FS, ("I", "II", "ACC", "REF"))
_EEG = SignalInfo(_FS, ("Fp1", "Cz", "EOG", "ECG"))
_PRECISE = {"mode": "precise"}
_EXAMPLES: list[tuple[SignalInfo, dict[str, Any]]] = [
    (_ONE_LEAD, {"spectrum": [*SPECTRA], "measure": "auto,trigger"}),
    (_ONE_LEAD, {}),
    (_ONE_LEAD, {"denoise": "on", "detrend": 500, "fill": "on"}),
    (_ONE_LEAD, {"mains": "off", "baseline": 0.05, "model": "paper"}),
    (_ONE_LEAD, _PRECISE),
    (_ONE_LEAD, _PRECISE | {"denoise": "ehos", "band_pass": "1,40", "moving_average": 0.02}),
    (replace(_ONE_LEAD, fs=1000), {"species": "rat", "spectrum": "es"}),
    (_WITH_SENSOR, {"reference": "ACC", "rate": 100}),
    (_WITH_SENSOR, {"reference": "REF"}),
    (_WITH_SENSOR, _PRECISE | {"reference": "REF"}),
    (_EEG, {"preset": "eeg", "denoise": "on"}),
    (_EEG, _PRECISE | {"preset": "eeg", "reference": "auto,ECG"}),
    (_EEG, {"preset": "eeg"}),
    (_EEG.pick([0, 1, 2]), {"preset": "eeg"}),
    (_EEG.pick([0, 1]), {"preset": "eeg"}),
    (_EEG.pick([0, 1]), {"preset": "eeg", "rereference": "average", "measure": "auto,bands"}),
    (_EEG.pick([0, 1, 3]), {"preset": "eeg"}),
    (_EEG.pick([0, 1, 3]), _PRECISE | {"preset": "eeg"}),
    (SignalInfo(_FS, ("Abdomen 1", "Abdomen 2")), {}),
    (SignalInfo(_FS, ("Abdomen 1", "Abdomen 2", "Chest")), {"keep": "mother"}),
]
# Some kernels are first called once a window of variability or breathing is full.
_SECONDS = 70


def is_compiled() -> bool:
    """Whether the cache holds every compile unit."""
    return not missing_units(_pipelines_and_units()[1])


def compile_everything(report: Report) -> None:
    """Fills the cache, and mends whatever is damaged in it."""
    pipelines, units = _pipelines_and_units()
    # These reach the kernels that belong to no unit.
    examples: list[Callable[[], None]] = [
        *(partial(_run, pipeline) for pipeline in pipelines),
        _run_outside_pipelines,
    ]
    compiled = len(missing_units(units))
    total = compiled + len(examples)
    precompile(units, lambda done, _: report(done, total))
    for unit in units:
        compile_here(unit)
    for done, run in enumerate(examples, compiled + 1):
        run()
        report(done, total)


def _pipelines_and_units() -> tuple[list[Pipeline], list[CompileUnit]]:
    pipelines = [Pipeline(info, **options) for info, options in _EXAMPLES]
    units = {unit.identity: unit for pipeline in pipelines for unit in live_units(pipeline)}
    return pipelines, [*units.values()]


def _run(pipeline: Pipeline) -> None:
    """Runs a pipeline on a heart with ectopic beats, hum and a gap."""
    info = pipeline.info
    if pipeline.settings.preset == "fetal":
        signal = fetal_scene(_SECONDS, info.fs).signal[:, : info.channels]
    else:
        signal = synthetic_ecg(_SECONDS, _FS, leads=info.channels, ventricular=0.05, seed=0).signal
    signal += (
        0.1 * signal.std() * np.sin(2 * np.pi * 50 / info.fs * np.arange(len(signal)))[:, None]
    )
    signal[-5 * _FS : -4 * _FS] = np.nan
    for block in np.array_split(signal, _SECONDS):
        pipeline.process(block)
    pipeline.flush()


def _run_outside_pipelines() -> None:
    """Calls the kernels that only reading a file, a study's table or the textbook canceller needs."""
    timeline.load_kernels()
    [*decimate([np.zeros((2000, 1))], 20_000, 1)]
    Canceller(_FS, step=0.1).process(np.zeros(1), np.zeros(1))
    rr = 0.8 + 0.05 * np.sin(np.arange(600.0))
    measured = measure(Intervals(np.cumsum(rr), rr, rr > 0), Method())
    extended_measures(measured, TimeBase(1.0))
