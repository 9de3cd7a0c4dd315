"""Recognises missing samples, and bridges short gaps."""

import numpy as np

from streamecg.core.stage import LARGEST_VALUE, Array
from streamecg.dsp.jit import kernel


@kernel
def usable(value: float) -> bool:
    """Tells whether a sample is real: not NaN, infinity, or the junk that some senders emit as they
    close.
    """
    return abs(value) < LARGEST_VALUE


class GapBridge:
    """Repeats each channel's last value over the first ``longest`` samples of a gap."""

    def __init__(self, channels: int, longest: int) -> None:
        self._longest = longest
        self._last_values = np.full(channels, np.nan)
        self._gap_lengths = np.zeros(channels, np.int64)

    def process(self, samples: Array) -> Array:
        out = np.empty_like(samples)
        _bridge(samples, self._longest, self._last_values, self._gap_lengths, out)
        return out


@kernel
def _bridge(
    samples: Array, longest: int, last_values: Array, gap_lengths: Array, out: Array
) -> None:
    for c in range(samples.shape[1]):
        last, gap = last_values[c], gap_lengths[c]
        for n in range(len(samples)):
            if usable(samples[n, c]):
                last, gap = samples[n, c], 0
            else:
                gap += 1
            out[n, c] = last if gap <= longest else np.nan
        last_values[c], gap_lengths[c] = last, gap
