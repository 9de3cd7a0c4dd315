"""Changes the sampling rate of a stream by any ratio, and decimates a signal that is too fast for the
stages.
"""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel
from streamecg.dsp.missing import usable
from streamecg.dsp.ring_buffer import RingBuffer


class Resampler:
    """Resamples a stream by windowed-sinc interpolation. Output ``k`` is the signal at ``k / rate``
    seconds.

    ``reach`` is the half-width of the filter in seconds, and ``cutoff`` its -6 dB point. An
    output whose filter covers a missing sample is NaN.
    """

    def __init__(
        self, fs: float, rate: float, channels: int, *, cutoff: float, reach: float, beta: float = 5
    ) -> None:
        self.channels = channels
        self._step = fs / rate
        self._half = max(round(reach * fs), 2)
        self.delay = self._half / fs
        self._table = _filter_table(fs, min(cutoff, fs / 2), self._half, beta)
        self.reset()

    def reset(self) -> None:
        self._held = RingBuffer(self.channels, start=1 - self._half, channel_major=True)
        self._made = 0

    def process(self, samples: Array) -> Array:
        held = self._held
        if held.end < 0:  # the first sample stands in for those before it
            held.append(np.repeat(samples[:1], self._half - 1, axis=0))
        held.append(samples)
        ready = self.outputs_after(held.end)
        out = np.empty((ready - self._made, self.channels))
        _interpolate(*held.channels(), self._made, self._step, self._table, out)
        self._made = ready
        held.drop_before(min(int(ready * self._step) + 1 - self._half, held.end - 1))
        return out

    def flush(self) -> Array:
        return self.process(np.repeat(self._held.rows[-1:], self._half, axis=0))

    def inputs_needed(self, output: int) -> int:
        """Returns how many input samples must have arrived before this output can be made."""
        return int(output * self._step) + self._half + 1

    def outputs_after(self, inputs: int) -> int:
        """Returns how many outputs can be made from this many input samples."""
        count = max(math.ceil((inputs - self._half) / self._step) - 1, 0)
        while self.inputs_needed(count) <= inputs:
            count += 1
        return count


class Excerpts:
    """Keeps the last ``seconds`` of a stream, and gives pieces of it at ``rate``, from any moment on."""

    def __init__(
        self, fs: float, rate: float, channels: int, *, cutoff: float, seconds: float
    ) -> None:
        self._fs = fs
        self._step = fs / rate
        self._kept = round(seconds * fs)
        self._half = max(round(1.3 * fs / min(cutoff, fs / 2)), 4)
        self._table = _filter_table(fs, min(cutoff, fs / 2), self._half, 5)
        self._samples = RingBuffer(channels)

    @property
    def end(self) -> float:
        """The latest time that a piece can reach."""
        return (self._samples.end - self._half - 1) / self._fs

    def append(self, samples: Array) -> None:
        self._samples.append(samples)

    def forget(self) -> None:
        """Drops all but the last ``seconds``."""
        self._samples.drop_before(self._samples.end - self._kept)

    def piece(self, channel: int, time: float, count: int) -> Array:
        """Returns ``count`` samples from ``time`` on, with NaN where the stream has none."""
        out, held = np.empty(count), self._samples
        lead = np.full(int(count * self._step) + self._table.shape[1] + 2, np.nan)
        _cut(held.rows, channel, time * self._fs, held.start, self._step, self._table, lead, out)
        return out


@inner_kernel
def _cut(
    rows: Array, channel: int, first: float, start: int, step: float, table: Array, lead: Array,
    out: Array,
) -> None:  # fmt: skip
    """Fills ``out`` from the sample position ``first`` on.

    ``rows[0]`` is sample ``start``. ``lead`` is scratch space for the input, and comes full of NaN.
    """
    width = table.shape[1]
    low = math.floor(first) + 1 - width // 2 - start
    for i in range(max(-low, 0), min(len(lead), len(rows) - low)):
        lead[i] = rows[low + i, channel]
    for k in range(len(out)):
        position = first % 1 + k * step
        taps, near = table[int(position % 1 * (len(table) - 1) + 0.5)], lead[int(position) :]
        total = 0.0
        for i in range(width):
            total += taps[i] * near[i]
        out[k] = total if usable(total) else np.nan


@lru_cache(maxsize=64)
def _filter_table(fs: float, cutoff: float, half: int, beta: float) -> Array:
    """Designs one row of taps for each fraction of a sample. Each sums to 1, so offsets pass exactly."""
    phases = max(round(100_000 / fs), 8)
    distance = np.arange(1 - half, half + 1) - np.linspace(0, 1, phases + 1)[:, None]
    window = np.i0(beta * np.sqrt(np.maximum(1 - (distance / half) ** 2, 0))) - 1
    taps = np.sinc(2 * cutoff / fs * distance) * window
    return taps / taps.sum(axis=1, keepdims=True)


@inner_kernel
def _interpolate(
    held: Array, start: int, first: int, step: float, table: Array, out: Array
) -> None:
    """Fills ``out`` from output ``first`` on. ``held`` is (channels, samples) from ``start`` on."""
    width = table.shape[1]
    for k in range(len(out)):
        position = (first + k) * step
        whole = int(position)
        phase = int((position - whole) * (len(table) - 1) + 0.5)
        at = whole + 1 - width // 2 - start
        for c in range(out.shape[1]):
            total = 0.0
            for i in range(width):
                total += table[phase, i] * held[c, np.uint64(at + i)]
            out[k, c] = total if usable(total) else np.nan


_LOWEST_RESULT = 2000


def decimated_rate(fs: float) -> float:
    """Returns a whole fraction of ``fs`` from 2 to 4 kHz, and a whole number if there is one."""
    rates = [
        fs / factor for factor in range(int(fs / _LOWEST_RESULT), int(fs / 2 / _LOWEST_RESULT), -1)
    ]
    return next((rate for rate in rates if rate.is_integer()), rates[0])


def decimate(blocks: Iterable[Array], fs: float, channels: int) -> Iterator[Array]:
    """Yields the blocks at ``decimated_rate``, flat to a quarter of that rate and with no delay."""
    rate = decimated_rate(fs)
    resampler = Resampler(fs, rate, channels, cutoff=0.4 * rate, reach=8 / rate, beta=7)
    yield from map(resampler.process, filter(len, blocks))
    yield resampler.flush()
