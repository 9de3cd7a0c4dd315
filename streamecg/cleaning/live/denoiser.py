"""``--denoise on`` in live mode: takes out white, muscle and electrode-motion noise, and wander.

Each sample is split into parts, by band and by whether the person's earlier beats predict them. A
small recurrent network says how much of each part to take away. With every gain at 0, the output
is the input without its offset.
"""

import math
from collections.abc import Sequence

import numpy as np

from streamecg.cleaning.chain import CompiledStage
from streamecg.cleaning.gain_network import GainNetwork, step
from streamecg.cleaning.live.analysis import (
    BANDS,
    FEATURE_NAMES,
    OFFSET,
    PREDICTED,
    RESIDUAL,
    TRUST,
    Analyser,
    analyse,
)
from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel, kernel
from streamecg.dsp.missing import usable
from streamecg.models.model_file import Weights

NETWORK = GainNetwork("live-denoiser.npz", FEATURE_NAMES, hidden=48)
# The network's output after the gains: the log-odds that there is any noise to take out.
GATE = OFFSET
# With no beats to go by, slow noise cannot be told from fibrillation. So the gains under 12 Hz then
# fade to these, which make a plain high-pass.
FADES = np.ones(OFFSET, np.float32)
FADES[[first + band for first in (RESIDUAL, PREDICTED) for band in range(3)]] = 0.0
BEATLESS = np.zeros(OFFSET, np.float32)
BEATLESS[[RESIDUAL + BANDS - 1, PREDICTED + BANDS - 1]] = 1.0
BEATLESS[[RESIDUAL + BANDS - 2, PREDICTED + BANDS - 2]] = 0.5
# The first complexes are not yet predicted, and would be taken for noise. So the gains above 2 Hz
# come in over this many seconds.
_START_UP, _QUICK_BANDS = 6.0, 5
# Each value of a block becomes about twenty parts, so blocks are cut to this many samples.
_LONGEST_BLOCK = 1024


class LiveDenoiser(CompiledStage):
    """The denoiser that uses no future sample.

    It takes beats as (position, samples needed), at most ``beat_lag`` samples late.
    It removes the baseline too. With ``keeps_offset``, what is slower than about 0.02 Hz stays.
    """

    needs_beats = True

    def __init__(self, fs: float, channels: int, *, keeps_offset: bool = False) -> None:
        self._fs = float(fs)
        self.channels = channels
        self._keeps_offset = keeps_offset
        self.reset()
        self.beat_lag = self._analyser.beat_lag

    def reset(self) -> None:
        self._analyser = Analyser(self._fs, self.channels)
        self.kernel = _denoise
        self.arguments = (
            self._analyser.arguments, _START_UP * self._fs, NETWORK.file.weights, self._keeps_offset,
            NETWORK.new_states(self.channels),
        )  # fmt: skip

    def add_beats(self, beats: Sequence[tuple[float, int]]) -> None:
        self._analyser.add_beats(beats)

    def prepare(self) -> float:
        return min(self._analyser.prepare(), _LONGEST_BLOCK)

    def process(self, samples: Array, beats: Sequence[tuple[float, int]] = ()) -> Array:
        self.add_beats(beats)
        return super().process(samples)


@kernel
def _denoise(
    block: Array, out: Array, analyser: tuple, start_up: float, weights: Weights, keeps_offset: bool,
    states: Array,
) -> None:  # fmt: skip
    """Splits each sample into parts, and takes away as much of each as the network says."""
    first, hop = analyser[0][0].seen, analyser[1]
    parts, features = analyse(block, analyser)
    _subtract(block, first, hop, start_up, parts, features, weights, keeps_offset, states, out)


@inner_kernel
def _judge(features: Array, weights: Weights, ease: float, states: Array, c: int) -> None:
    """One step of the network, which leaves the frame's gains in the channel's state."""
    step(features, weights, states, c)
    gains = states[c].outputs
    gate = 1 / (1 + math.exp(-gains[GATE]))  # exact, as it scales all that is subtracted
    for j in range(OFFSET):
        trust = 1 - FADES[j] * (1 - features[TRUST])
        gains[j] = BEATLESS[j] + trust * (gate * gains[j] - BEATLESS[j])
    for band in range(_QUICK_BANDS):
        gains[RESIDUAL + band] *= ease
        gains[PREDICTED + band] *= ease


@inner_kernel
def _subtract(
    block: Array, first: int, hop: int, start_up: float, parts: Array, features: Array,
    weights: Weights, keeps_offset: bool, states: Array, out: Array,
) -> None:  # fmt: skip
    """Takes each part times its gain from the samples, and renews the gains as each frame ends."""
    for c in range(len(states)):
        frame, gains = 0, states[c].outputs
        for n in range(len(parts)):
            if (first + n + 1) % hop == 0:
                ease = min((first + n) / start_up, 1.0) ** 2
                _judge(features[frame, c], weights, ease, states, c)
                frame += 1
            noise = 0.0 if keeps_offset else parts[n, c, OFFSET]
            for j in range(OFFSET):
                noise += gains[j] * parts[n, c, j]
            out[n, c] = block[n, c] - noise if usable(block[n, c]) else np.nan
