"""The denoiser of precise mode: removes white, muscle and electrode-motion noise, lasting or in bursts.

Each beat is predicted from earlier beats like it. The prediction and the residual are split
into bands, and a small recurrent network says what share of each is noise. With every share at 0
the output is the input, so a clean signal can pass unchanged.
"""

import numpy as np

from streamecg.cleaning.gain_network import GainNetwork, step
from streamecg.cleaning.precise.analysis import Analyser, Beats
from streamecg.cleaning.precise.bands import BANDS
from streamecg.cleaning.precise.beat_model import BeatModel
from streamecg.cleaning.precise.features import FEATURE_NAMES
from streamecg.cleaning.trend import Trend
from streamecg.core.stage import Array, as_block, mark_missing
from streamecg.dsp.buffers import SlidingWindows
from streamecg.dsp.jit import inner_kernel, kernel
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.models.layers import sigmoid
from streamecg.models.model_file import Weights

NETWORK = GainNetwork("denoiser.npz", FEATURE_NAMES, hidden=40)
# Each value of a block becomes about a hundred on its way, so blocks are cut to this many.
_BLOCK_VALUES = 1 << 17


class Denoiser:
    """Removes broadband noise from an ECG, with a look-ahead of 1.5 s.

    ``process`` also takes the beats found in its block, as (position, samples needed).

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

    def reset(self) -> None:
        self._analyser = Analyser(self.fs, self.channels, uses_beats=self.needs_beats)
        if self._trend:
            self._trend.reset()
        self._input, self._baseline = RingBuffer(self.channels), RingBuffer(self.channels)
        self._planes = RingBuffer(self.channels, 2 * BANDS, channel_major=True)
        self._shares = SlidingWindows(1, 1)
        self._states = NETWORK.new_states(self.channels)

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
        planes, features, least, most = self._analyser.process(block, beats)
        self._planes.append(planes[: 2 * BANDS].T)
        if self.needs_beats:  # without them the two limits are the same
            _choose_shares(features, NETWORK.file.weights, self._states, least, most)
        shares, frames = self._shares.push(most)
        count = frames * self._analyser.hop
        noise = np.empty((count, self.channels))
        if count:
            bands, origin = self._planes.channels()
            _noise(bands, self._planes.start - origin, shares, self._analyser.hop, noise)
        if self._trend:
            self._baseline.append(self._trend.process(block))
            noise += self._baseline.take(count)
        self._planes.take(count)
        return self._input.take(count) - noise


@inner_kernel
def _choose_shares(
    features: Array, weights: Weights, states: Array, least: Array, shares: Array
) -> None:
    """Lowers ``shares``, which come at their upper limit, towards ``least`` as the network says."""
    for c in range(len(states)):
        for i in range(len(features)):
            step(features[i, c], weights, states, c)
            for p in range(2 * BANDS):
                room = shares[i, c, p] - least[i, c, p]
                shares[i, c, p] = least[i, c, p] + room * sigmoid(states[c].outputs[p])


@kernel
def _noise(planes: Array, first: int, shares: Array, hop: int, out: Array) -> None:
    """Fills ``out``, (samples, channels), with these shares of the bands in ``planes[..., first:]``.

    ``shares`` has one frame more at each end, and is interpolated between frames.
    """
    for c in range(out.shape[1]):
        for frame in range(len(shares) - 2):
            for k in range(hop):
                n, place = frame * hop + k, (k + 0.5) / hop - 0.5
                other = frame if place < 0 else frame + 2
                total = 0.0
                for p in range(2 * BANDS):
                    share = shares[frame + 1, c, p]
                    share += abs(place) * (shares[other, c, p] - share)
                    total += share * planes[p, c, np.uint64(first + n)]
                out[n, c] = total
