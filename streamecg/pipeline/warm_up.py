"""Loads or compiles a pipeline's kernels before real samples wait on them."""

import numpy as np

from streamecg.core.signal import SignalInfo
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.precompile import Report, precompile
from streamecg.pipeline.tracks import measure_tracks
from streamecg.settings import Settings
from streamecg.simulation.synthetic.ecg import synthetic_ecg

_SECONDS = 3.5
_BLOCK_VALUES = 1 << 18


def warmed_pipeline(info: SignalInfo, settings: Settings, report: Report) -> Pipeline:
    """A new pipeline, after a synthetic ECG has gone through each of its stages."""
    pipeline = Pipeline(info, settings)
    precompile(info, pipeline.plan, report)
    slowest = max((track.delay for track in measure_tracks(pipeline)), default=0)
    ecg = 1e-3 * synthetic_ecg(max(_SECONDS, slowest + 1.5), info.fs).signal
    for block in np.split(ecg, range(1, len(ecg), _BLOCK_VALUES // info.channels)):
        pipeline.process(np.repeat(block, info.channels, axis=1))
    pipeline.flush()
    pipeline.reset()
    return pipeline
