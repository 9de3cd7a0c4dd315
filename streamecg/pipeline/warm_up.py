"""Loads or compiles a pipeline's kernels before real samples wait on them."""

import numpy as np

from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.tracks import measure_tracks
from streamecg.simulation.synthetic.ecg import synthetic_ecg

_SECONDS = 3.5
_BLOCK_VALUES = 1 << 18


def warm_up(pipeline: Pipeline) -> None:
    """Puts a synthetic ECG through each of its stages, and resets it."""
    info = pipeline.info
    slowest = max((track.delay for track in measure_tracks(pipeline)), default=0)
    ecg = 1e-3 * synthetic_ecg(max(_SECONDS, slowest + 1.5), info.fs).signal
    for block in np.split(ecg, range(1, len(ecg), _BLOCK_VALUES // info.channels)):
        pipeline.process(np.repeat(block, info.channels, axis=1))
    pipeline.flush()
    pipeline.reset()
