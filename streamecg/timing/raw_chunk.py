"""Samples on their way through the timing, before they have even stamps."""

from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array


class RawChunk(NamedTuple):
    """Samples with the source's own stamps."""

    samples: Array
    stamps: Array


def after_held(held: RawChunk | None, samples: Array, stamps: Array) -> RawChunk:
    """These samples as one chunk with those that were held before them, if any."""
    if held is None:
        return RawChunk(samples, stamps)
    return RawChunk(np.concatenate((held.samples, samples)), np.concatenate((held.stamps, stamps)))
