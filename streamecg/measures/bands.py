"""Measures each cleaned channel's power in frequency bands, such as those of the EEG."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamecg.cleaning.channel_state.check import ChannelCheck
from streamecg.core.bands import Band
from streamecg.core.stage import PIECE_VALUES, Array
from streamecg.core.tracks import Rows, Track
from streamecg.dsp.band_power import band_power
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.measures.base import Context, Update

RATE = 4.0


class BandPower:
    """Gives the ``bands`` track. A row describes the ``seconds`` up to its time, and is ready at once.

    Its frequencies and seconds are true ones for any species. A channel that the ``check`` finds bad
    has NaN.
    """

    def __init__(
        self, context: Context, bands: list[Band], seconds: float, check: ChannelCheck | None
    ) -> None:
        info, second = context.info, context.true_second
        self.track = Track(
            "bands",
            tuple(f"{label}:{band.name}" for label in info.labels for band in bands),
            tuple(f"{unit}²" if unit else "" for unit in info.units for _ in bands),
            RATE / second,
            context.clean_delay,
            span=(-seconds * second, 0.0),
        )
        self._fs, self._edges = info.fs * second, [(band.low, band.high) for band in bands]
        self._length, self._check = round(seconds * self._fs), check
        self._places = [*map(check.columns.index, context.channels)] if check else []
        self._samples, self._next = RingBuffer(info.channels), 1

    def process(self, update: Update) -> Rows:
        self._samples.append(update.clean)
        last = math.floor(self._samples.end / self._fs * RATE + 1e-9)
        rows = np.arange(self._next, last + 1)
        ends, self._next = np.floor(rows * self._fs / RATE + 1e-6).astype(int), last + 1
        values = np.empty((len(rows), len(self.track.fields)))
        step = max(PIECE_VALUES // (self._length * update.clean.shape[1]), 1)
        for first in range(0, len(rows), step):
            values[first : first + step] = self._powers(ends[first : first + step])
        self._samples.drop_before(self._samples.end - self._length)
        return Rows(self.track, rows / self.track.rate, values)

    def _powers(self, ends: Array) -> Array:
        samples = self._samples.between(int(ends[0]) - self._length, int(ends[-1]))
        pieces = sliding_window_view(samples, self._length, axis=0)[ends - ends[0]]
        powers = band_power(pieces, self._fs, self._edges)
        if self._check:
            powers[self._check.bad_at(ends)[:, self._places]] = np.nan
        return powers.reshape(len(ends), -1)
