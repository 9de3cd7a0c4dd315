"""Measures how much the cancellers have taken out of each cleaned channel, twice a second."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.core.tracks import Rows, Track
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.measures.base import Context, RowClock, Update

_RATE = 2.0


def variances(before: Array, after: Array) -> tuple[Array, Array]:
    """The variance of each column of two signals, over the samples that both have; 0 if there are none."""
    is_known = np.isfinite(before + after)
    counts = np.maximum(is_known.sum(axis=0), 1)

    def variance(signal: Array) -> Array:
        mean = np.where(is_known, signal, 0).sum(axis=0) / counts
        return (np.where(is_known, signal - mean, 0) ** 2).sum(axis=0) / counts

    return variance(before), variance(after)


def decibels(before: Array, after: Array) -> Array:
    """The ratio of two powers in dB; NaN where either is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((before > 0) & (after > 0), 10 * np.log10(before / after), np.nan)


class Removed:
    """Gives the ``canceller`` track: a channel's variance before the cancellers over that after them.

    A row covers the half second around its time. ``totals`` sums both variances over all rows so far.
    In place of the cleaned channels, its updates have those before the cancellers and then after them.
    """

    def __init__(self, context: Context) -> None:
        labels, half = context.info.labels, 0.5 / _RATE
        self.track = Track(
            "canceller", labels, ("dB",) * len(labels), _RATE, half + context.clean_delay,
            span=(-half, half),
        )  # fmt: skip
        self._fs, self._clock = context.info.fs, RowClock(self.track)
        self._signals = RingBuffer(2 * len(labels))
        self.totals = np.zeros((2, len(labels)))

    def process(self, update: Update) -> Rows:
        self._signals.append(update.clean)
        times = self._clock.due(update)
        values = np.empty((len(times), len(self.track.fields)))
        for row, time in enumerate(times):
            end = math.floor((time + self.track.span[1]) * self._fs + 1e-6)
            samples = self._signals.take(min(end, self._signals.end) - self._signals.start)
            powers = variances(*np.hsplit(samples, 2))
            self.totals += powers
            values[row] = decibels(*powers)
        return Rows(self.track, np.array(times), values)
