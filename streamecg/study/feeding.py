"""Gives a whole recording to a pipeline."""

from collections.abc import Iterator

import numpy as np

from streamecg.core.output import Output
from streamecg.core.stage import Array
from streamecg.io.files.recording import Recording
from streamecg.pipeline.pipeline import Pipeline

_BLOCK_SECONDS = 400


def outputs(recording: Recording, pipeline: Pipeline) -> Iterator[tuple[Array, Output]]:
    """Runs a pipeline over a recording, and yields each block with its output, and last the flushed output."""
    step = round(_BLOCK_SECONDS * pipeline.info.fs)
    for block in recording.blocks():
        for first in range(0, len(block), step):
            part = block[first : first + step]
            yield part, pipeline.process(part)
    yield np.empty((0, pipeline.info.channels)), pipeline.flush()
