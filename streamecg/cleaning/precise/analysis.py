"""Predicts the beats, splits prediction and residual into bands, and describes each frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamecg.cleaning.precise import beat_average
from streamecg.cleaning.precise import features as frames
from streamecg.cleaning.precise.bands import BANDS, BandSplitter
from streamecg.cleaning.precise.beat_model import BeatModel, NoBeatModel
from streamecg.cleaning.precise.limits import Limits
from streamecg.cleaning.trend import Trend
from streamecg.core.stage import Array
from streamecg.dsp.buffers import SlidingWindows
from streamecg.dsp.missing import GapBridge
from streamecg.dsp.ring_buffer import RingBuffer

LOOK_AHEAD = 1.49
Beats = Sequence[tuple[float, int]]


class Analysis(NamedTuple):
    """The result of analysing a block.

    ``planes`` are those of the samples that are newly ready. For the frames that are ready, it has
    the network's inputs, and the least and the most of each band that the network may take.
    """

    planes: Array
    features: Array
    least: Array
    most: Array


class Analyser:
    """Does all of the precise denoiser's work up to its network. Training runs this part alone."""

    def __init__(self, fs: float, channels: int, *, uses_beats: bool = True) -> None:
        self.fs, self.channels = fs, channels
        self.hop = max(round(fs / frames.FRAME_RATE), 1)
        self._splitter = BandSplitter(fs)
        self._trend = Trend(fs, channels)
        trend_lag = round(self._trend.delay * fs)
        framing = (frames.CONTEXT + 2) * self.hop
        self.lag = max(int(LOOK_AHEAD * fs), trend_lag + framing)
        model_lag = self.lag - framing - self._splitter.lag
        self._model: BeatModel | NoBeatModel = (
            BeatModel(fs, channels, lag=model_lag, history_lag=trend_lag)
            if uses_beats
            else NoBeatModel(channels, lag=model_lag)
        )
        self._bridge = GapBridge(channels, 1 << 62)
        self._for_trend, self._for_model = RingBuffer(channels), RingBuffer(channels)
        self._bands = RingBuffer(2 * BANDS, channels)
        self._levels = RingBuffer(beat_average.PLANES - 1, channels)
        self._trends = RingBuffer(2, channels)
        self._frames = SlidingWindows(frames.CONTEXT, frames.CONTEXT)
        self._states = np.zeros(channels, frames.FEATURE_STATE)
        self._limits = Limits(channels, self._splitter.white_shares())
        self._rhythm, self._described = frames.Rhythm(fs, self.lag - framing), 0

    def process(self, block: Array, beats: Beats) -> Analysis:
        """Analyses a block, given the beats found in it. The result is about ``lag`` samples behind."""
        trend = self._trend.process(block)
        self._for_trend.append(block)
        detrended = self._for_trend.take(len(trend)) - trend
        self._trends.append(np.stack((trend, np.isnan(detrended)), axis=1))
        # Filters need something in the gaps; nothing from there is ever given out.
        self._for_model.append(self._bridge.process(block))
        predicted, *levels = self._model.process(block, detrended, beats).transpose(0, 2, 1)
        self._levels.append(np.stack(levels, axis=1))
        residual = self._for_model.take(len(predicted)) - predicted
        bands = self._splitter.process(np.hstack((residual, predicted)))
        count = bands.shape[2]
        bands = bands.reshape(BANDS, 2, self.channels, count).transpose(3, 1, 0, 2)
        self._bands.append(bands.reshape(count, 2 * BANDS, self.channels))
        count = min(len(self._bands.rows), len(self._trends.rows)) // self.hop * self.hop
        planes = np.empty((frames.PLANES, self.channels, count))
        parts = [buffer.take(count) for buffer in (self._bands, self._levels, self._trends)]
        np.concatenate([part.transpose(1, 2, 0) for part in parts], out=planes)
        planes[BANDS - 1] -= planes[frames.TREND]
        np.copyto(planes[:BANDS], 0, where=np.isnan(planes[BANDS - 1]) | (planes[-1] > 0))
        measures = np.empty((count // self.hop, self.channels, frames.MEASURES))
        frames.measure(planes, self.hop, measures)
        measures, count = self._frames.push(measures)
        features = np.empty((count, self.channels, frames.FEATURES), np.float32)
        means = frames.window_means(measures, count)
        frames.describe(measures, means, self.fs / self.hop, self._states, features)
        self._rhythm.add(beats)
        if count:
            starts = (self._described + np.arange(count)) * self.hop
            features[..., -len(frames.RHYTHM_NAMES) :] = self._rhythm.describe(starts)[:, None]
            self._described += count
        return Analysis(planes, features, *self._limits.process(measures, means[frames.WIDE]))
