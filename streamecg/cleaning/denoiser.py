"""``--denoise auto``: removes white and muscle noise of changing strength.

Each beat is predicted from earlier beats like it. The prediction and the residual are split
into bands, and each band is turned down where it holds noise. With every gain at 1 the output is
the input, so a clean signal can pass unchanged.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamecg.cleaning import band_gains as gains
from streamecg.cleaning.bands import BANDS, BandSplitter
from streamecg.cleaning.beat_model import BeatModel, NoBeatModel
from streamecg.cleaning.trend import Trend
from streamecg.core.stage import Array, as_block, mark_missing
from streamecg.dsp.buffers import SlidingWindows
from streamecg.dsp.missing import GapBridge
from streamecg.dsp.ring_buffer import RingBuffer

LOOK_AHEAD = 1.49
# Each value of a block becomes about a hundred on its way, so blocks are cut to this many.
_BLOCK_VALUES = 1 << 17
# A band with less than this share of white noise lies above what the sampling rate can hold.
_LEAST_SHARE = 0.05
Beats = Sequence[tuple[float, int]]


class Analysis(NamedTuple):
    """Planes of the samples that are newly ready, and the frames that are."""

    planes: Array
    measures: Array
    features: Array


class Analyser:
    """Everything up to the gains; training runs this part alone."""

    def __init__(self, fs: float, channels: int, *, uses_beats: bool = True) -> None:
        self.fs, self.channels = fs, channels
        self.hop = max(round(fs / gains.FRAME_RATE), 1)
        self.splitter = BandSplitter(fs)
        self._trend = Trend(fs, channels)
        trend_lag = round(self._trend.delay * fs)
        framing = (gains.CONTEXT + 2) * self.hop
        self.lag = max(int(LOOK_AHEAD * fs), trend_lag + framing)
        model_lag = self.lag - framing - self.splitter.lag
        self._model: BeatModel | NoBeatModel = (
            BeatModel(fs, channels, lag=model_lag, history_lag=trend_lag)
            if uses_beats
            else NoBeatModel(channels, lag=model_lag)
        )
        self._bridge = GapBridge(channels, 1 << 62)
        self._for_trend, self._for_model = RingBuffer(channels), RingBuffer(channels)
        self._bands, self._levels = RingBuffer(2 * BANDS, channels), RingBuffer(2, channels)
        self._trends = RingBuffer(2, channels)
        self._frames = SlidingWindows(gains.CONTEXT, gains.CONTEXT)
        self._states = np.zeros(channels, gains.FEATURE_STATE)

    def process(self, block: Array, beats: Beats) -> Analysis:
        """Takes a block and the beats found in it. The result is about ``lag`` samples behind."""
        trend = self._trend.process(block)
        self._for_trend.append(block)
        detrended = self._for_trend.take(len(trend)) - trend
        self._trends.append(np.stack((trend, np.isnan(detrended)), axis=1))
        # Filters need something in the gaps; nothing from there is ever given out.
        self._for_model.append(self._bridge.process(block))
        predicted, *levels = self._model.process(block, detrended, beats).transpose(0, 2, 1)
        self._levels.append(np.stack(levels, axis=1))
        residual = self._for_model.take(len(predicted)) - predicted
        bands = self.splitter.process(np.hstack((residual, predicted)))
        count = bands.shape[2]
        bands = bands.reshape(BANDS, 2, self.channels, count).transpose(3, 1, 0, 2)
        self._bands.append(bands.reshape(count, 2 * BANDS, self.channels))
        count = min(len(self._bands.rows), len(self._trends.rows)) // self.hop * self.hop
        planes = np.empty((gains.PLANES, self.channels, count))
        parts = [buffer.take(count) for buffer in (self._bands, self._levels, self._trends)]
        np.concatenate([part.transpose(1, 2, 0) for part in parts], out=planes)
        planes[BANDS - 1] -= planes[gains.TREND]
        np.copyto(planes[:BANDS], 0, where=np.isnan(planes[BANDS - 1]) | (planes[-1] > 0))
        measures = np.empty((count // self.hop, self.channels, gains.MEASURES))
        gains.measure(planes, self.hop, measures)
        measures, count = self._frames.push(measures)
        features = np.empty((count, self.channels, gains.FEATURES), np.float32)
        gains.describe(measures, self.fs / self.hop, self._states, features)
        return Analysis(planes, measures, features)


class Denoiser:
    """``process`` also takes the beats found in its block, as (position, samples needed).

    With a ``baseline`` cutoff the baseline goes too, as ``PhaseTrueBaseline`` would take it, and
    within the same look-ahead. Without ``uses_beats`` it keeps no history of beats.
    """

    def __init__(
        self, fs: float, channels: int, *, baseline: float | None = None, uses_beats: bool = True
    ) -> None:
        self.fs = float(fs)
        self.channels = channels
        self.needs_beats = uses_beats
        self._trend = Trend(fs, channels, cutoff=baseline) if baseline else None
        self.reset()
        self.delay = self._analyser.lag / fs
        self._shares = self._analyser.splitter.white_shares()
        self._top = int(np.argmax(self._shares > _LEAST_SHARE))

    def reset(self) -> None:
        self._analyser = Analyser(self.fs, self.channels, uses_beats=self.needs_beats)
        if self._trend:
            self._trend.reset()
        self._input, self._baseline = RingBuffer(self.channels), RingBuffer(self.channels)
        self._planes = RingBuffer(self.channels, 2 * BANDS, channel_major=True)
        self._gains = SlidingWindows(1, 1)
        self._frames = 0
        self._floors = np.zeros(self.channels, gains.WIENER_STATE)
        self._backgrounds = np.zeros(self.channels, gains.RESTRAINT_STATE)

    def process(self, samples: Array, beats: Beats = ()) -> Array:
        block = mark_missing(as_block(samples, self.channels))
        size = min(int(BeatModel.LONGEST_BLOCK * self.fs), _BLOCK_VALUES // self.channels)
        return np.concatenate(
            [
                self._denoise(block[first : first + size], () if first else beats)
                for first in range(0, max(len(block), 1), size)
            ]
        )

    def flush(self) -> Array:
        count = len(self._input.rows)
        return self.process(np.full((self._analyser.lag, self.channels), np.nan))[:count]

    def _denoise(self, block: Array, beats: Beats) -> Array:
        self._input.append(block)
        planes, measures, features = self._analyser.process(block, beats)
        self._planes.append(planes[: 2 * BANDS].T)
        kept = gains.network_gains(features, self._frames)
        self._frames += len(features)
        gains.wiener_gains(measures, self._shares, self._top, self._floors, kept)
        gains.restrain(measures, self._backgrounds, kept)
        kept, frames = self._gains.push(kept)
        count = frames * self._analyser.hop
        noise = np.empty((count, self.channels))
        if count:
            bands, origin = self._planes.channels()
            gains.removed(bands, self._planes.start - origin, kept, self._analyser.hop, noise)
        if self._trend:
            self._baseline.append(self._trend.process(block))
            noise += self._baseline.take(count)
        self._planes.take(count)
        return self._input.take(count) - noise
