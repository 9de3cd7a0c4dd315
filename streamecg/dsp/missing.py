"""Samples that are not there."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel

# Larger than any physical value in any unit, and small enough to cube in float64.
_LARGEST = 1e15


@kernel
def usable(value: float) -> bool:
    """False for NaN, infinity and the junk that some senders emit as they close."""
    return abs(value) < _LARGEST


def mark_missing(block: Array) -> Array:
    """The block with NaN for every value that is not usable."""
    return np.where(np.abs(block) < _LARGEST, block, np.nan)


@kernel
def bridge(samples: Array, longest: int, held: Array, out: Array) -> None:
    """Repeats the last value over the first ``longest`` samples of each gap.

    ``held`` is each channel's last value above the length of its current gap.
    """
    for c in range(samples.shape[1]):
        last, gap = held[0, c], held[1, c]
        for n in range(len(samples)):
            if usable(samples[n, c]):
                last, gap = samples[n, c], 0.0
            else:
                gap += 1
            out[n, c] = last if gap <= longest else np.nan
        held[0, c], held[1, c] = last, gap
