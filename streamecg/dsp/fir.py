"""Streaming FIR filtering."""

import numpy as np

from streamecg.core.stage import Array, as_block, mark_missing
from streamecg.dsp.buffers import SlidingWindows
from streamecg.dsp.jit import kernel


class Fir:
    """Weights a window of samples, the last ``ahead`` of which lie in the future.

    An output whose window holds a missing sample is missing.
    """

    def __init__(self, fs: float, channels: int, weights: Array, *, ahead: int) -> None:
        self.channels, self._weights = channels, weights
        self._windows = SlidingWindows(len(weights) - 1 - ahead, ahead)
        self.delay = ahead / fs

    def reset(self) -> None:
        self._windows.reset()

    def process(self, samples: Array) -> Array:
        return self._filter(mark_missing(as_block(samples, self.channels)), last=False)

    def flush(self) -> Array:
        return self._filter(np.empty((0, self.channels)), last=True)

    def _filter(self, block: Array, last: bool) -> Array:
        held, count = self._windows.push(block, last=last)
        out = np.zeros((self.channels, count))
        correlate(np.ascontiguousarray(held.T), self._weights, 1, 0, out)
        return out.T


@kernel
def correlate(signals: Array, taps: Array, stride: int, start: int, out: Array) -> None:
    """Adds tap after tap to a stretch of outputs: it vectorises, and keeps the order of sums."""
    for c in range(len(signals)):
        for low in range(0, out.shape[1], 512):
            for k in range(len(taps)):
                tap, shift = taps[k], np.uint64(start + k * stride)
                for n in range(np.uint64(low), np.uint64(min(low + 512, out.shape[1]))):
                    out[c, n] += tap * signals[c, n + shift]
