"""Loads or compiles a pipeline's kernels before real samples wait on them."""

import numpy as np

from streamecg.core.signal import SignalInfo
from streamecg.pipeline.pipeline import Pipeline
from streamecg.settings import Settings
from streamecg.synthetic.ecg import synthetic_ecg


def warmed_pipeline(info: SignalInfo, settings: Settings) -> Pipeline:
    pipeline = Pipeline(info, settings)
    ecg = synthetic_ecg(5.5 if pipeline.fetus else 2.5, info.fs).signal
    samples = np.repeat(ecg * 1e-3, info.channels, axis=1)
    for block in (samples[:1], samples[1:]):
        pipeline.process(block)
    pipeline.flush()
    pipeline.reset()
    return pipeline
