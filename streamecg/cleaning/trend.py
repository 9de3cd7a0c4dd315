"""Phase-true baseline removal, which looks 1.3 s ahead."""

import numpy as np

from streamecg.core.stage import Array, as_block, mark_missing
from streamecg.dsp.jit import kernel, vector_kernel
from streamecg.dsp.missing import usable
from streamecg.dsp.ring_buffer import RingBuffer

_REACH_SECONDS = 1.25
_COARSE_RATE = 50
# With under this share of the filter's weight present, its negative taps are not safe to use.
_LEAST_WEIGHT = 0.3
# The sum and count of the group being filled, and the trend at the last three groups.
_STATE = np.dtype([(name, "f8") for name in ("total", "count", "oldest", "before", "after")])


class Trend:
    """The slow part of a signal: a symmetric FIR low-pass, run on 20 ms means.

    Missing samples and the ends of the stream are left out of the average, not filled in.
    """

    def __init__(self, fs: float, channels: int, *, cutoff: float = 0.5) -> None:
        self.channels = channels
        self._group = max(round(fs / _COARSE_RATE), 1)
        half = int(_REACH_SECONDS * fs / self._group)
        time = np.arange(-half, half + 1) * self._group / fs
        # So short a filter has a wide edge; this puts the foot of the edge near the cutoff.
        taps = np.sinc(2.4 * cutoff * time) * np.kaiser(len(time), 3)
        self._taps = taps / taps.sum()
        self._lag = (half + 2) * self._group
        self.delay = self._lag / fs
        self.reset()

    def reset(self) -> None:
        self._means = np.zeros((self.channels, 2, 2 * len(self._taps)))
        self._state = np.zeros(self.channels, _STATE)
        self._seen = 0

    def process(self, samples: Array) -> Array:
        block = as_block(samples, self.channels)
        out = np.empty_like(block)
        _smooth(block, self._seen, self._group, self._taps, self._means, self._state, out)
        early = max(self._lag - self._seen, 0)
        self._seen += len(block)
        return out[early:]

    def flush(self) -> Array:
        return self.process(np.full((self._lag, self.channels), np.nan))


class PhaseTrueBaseline:
    """Subtracts the trend. No wave is shifted, so the ST segment keeps its place."""

    def __init__(self, fs: float, channels: int, *, cutoff: float = 0.5) -> None:
        self.channels = channels
        self._trend = Trend(fs, channels, cutoff=cutoff)
        self.delay = self._trend.delay
        self.reset()

    def reset(self) -> None:
        self._trend.reset()
        self._waiting = RingBuffer(self.channels)

    def process(self, samples: Array) -> Array:
        block = as_block(samples, self.channels)
        self._waiting.append(mark_missing(block))
        return self._subtract(self._trend.process(block))

    def flush(self) -> Array:
        return self._subtract(self._trend.flush())

    def _subtract(self, trend: Array) -> Array:
        return self._waiting.take(len(trend)) - trend


@kernel
def _smooth(
    block: Array, seen: int, group: int, taps: Array, means: Array, states: Array, out: Array
) -> None:
    """Sums the samples in groups, filters those, and interpolates the result for each sample."""
    size = len(taps)
    for c in range(block.shape[1]):
        state = states[c]
        total, count = state.total, state.count
        oldest, before, after = state.oldest, state.before, state.after
        filled, head = seen % group, seen // group % size
        for n in range(len(block)):
            # Interpolate between the centres of three groups; the sample is in the middle one.
            place = (filled + 0.5) / group
            if place < 0.5:
                out[n, c] = before + (0.5 - place) * (oldest - before)
            else:
                out[n, c] = before + (place - 0.5) * (after - before)
            if usable(block[n, c]):
                total += block[n, c]
                count += 1
            filled += 1
            if filled == group:
                means[c, 0, head] = means[c, 0, head + size] = total
                means[c, 1, head] = means[c, 1, head + size] = count
                head = head + 1 if head + 1 < size else 0
                oldest, before = before, after
                after = _weighted_mean(means[c], head, taps, group)
                total = count = 0.0
                filled = 0
        state.total, state.count = total, count
        state.oldest, state.before, state.after = oldest, before, after


@vector_kernel
def _weighted_mean(means: Array, head: int, taps: Array, group: int) -> float:
    """The filter's output over the samples that are present."""
    total = weight = 0.0
    for i in range(len(taps)):
        total += taps[i] * means[0, np.uint64(head + i)]
        weight += taps[i] * means[1, np.uint64(head + i)]
    if weight < _LEAST_WEIGHT * group:
        total = weight = 0.0
        for i in range(len(taps)):
            total += taps[i] ** 2 * means[0, np.uint64(head + i)]
            weight += taps[i] ** 2 * means[1, np.uint64(head + i)]
    return total / weight if weight else 0.0
