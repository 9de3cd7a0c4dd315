"""Splits a signal into frequency bands that add up to it, with no phase shift."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.buffers import SlidingWindows
from streamecg.dsp.fir import correlate

EDGES = (70.0, 40.0, 23.0, 13.0, 6.5, 2.8)
BANDS = len(EDGES) + 1


class BandSplitter:
    """Splits (samples, channels) into (bands, channels, samples), with the highest band first."""

    def __init__(self, fs: float) -> None:
        # The first filter runs at the full rate. What it leaves is slow enough to stride over.
        self._stride = max(int(fs / 170), 1)
        self._first = _low_pass(EDGES[0], fs, 1.3)
        filters = [
            _low_pass(edge, fs / self._stride, min(0.6 + edge / 15, 1.3)) for edge in EDGES[1:]
        ]
        self._halves = np.array([len(taps) // 2 for taps in filters])
        self._taps = np.array([np.pad(taps, (0, len(filters[-1]) - len(taps))) for taps in filters])
        self._fast = SlidingWindows(len(self._first) // 2, len(self._first) // 2)
        reach = int(self._halves[-1]) * self._stride
        self._slow = SlidingWindows(reach, reach, channel_major=True)
        self.lag = self._fast.after + reach

    def white_shares(self) -> Array:
        """Returns the share of white noise's power that falls in each band."""
        responses = [np.ones(2049), np.abs(np.fft.rfft(self._first, 4096))]
        for taps in self._taps:
            spread = np.zeros((len(taps), self._stride))
            spread[:, 0] = taps
            responses.append(responses[1] * np.abs(np.fft.rfft(spread.ravel(), 1 << 16))[::16])
        return np.mean(np.diff([*responses, np.zeros(2049)], axis=0) ** 2, axis=1)

    def process(self, samples: Array) -> Array:
        channels = samples.shape[1]
        held, count = self._fast.push(samples)
        both = np.zeros((2, channels, count))
        if count:
            both[0] = held[self._fast.before : self._fast.before + count].T
            correlate(np.ascontiguousarray(held.T), self._first, 1, 0, both[1])
        held, count = self._slow.push(both.transpose(2, 0, 1))
        out = np.zeros((BANDS, channels, count))
        if count:
            reach = self._slow.before
            out[:2] = held[reach : reach + count].transpose(1, 2, 0)
            smooth = np.ascontiguousarray(held[:, 1].T)
            for band, (taps, half) in enumerate(zip(self._taps, self._halves), 2):
                start = reach - half * self._stride
                correlate(smooth, taps[: 2 * half + 1], self._stride, start, out[band])
            for band in range(BANDS - 1):
                out[band] -= out[band + 1]
        return out


def _low_pass(edge: float, fs: float, periods: float) -> Array:
    """Designs a windowed sinc that reaches ``periods`` of its edge frequency to each side."""
    if edge >= fs / 2:
        return np.ones(1)
    half = round(periods * fs / edge)
    taps = np.sinc(2 * edge / fs * np.arange(-half, half + 1)) * np.hanning(2 * half + 3)[1:-1]
    return taps / taps.sum()
