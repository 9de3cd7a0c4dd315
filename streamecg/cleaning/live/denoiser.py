"""``--denoise on`` in live mode: takes out white, muscle and electrode-motion noise, and wander.

Each sample is split into parts, by band and by whether the person's earlier beats predict them. A
small recurrent network says how much of each part to take away. With every gain at 0, the output
is the input without its offset.
"""

import math
from collections.abc import Sequence

import numpy as np

from streamecg.cleaning.gain_network import GainNetwork, step
from streamecg.cleaning.live.analysis import (
    BANDS,
    FEATURE_NAMES,
    OFFSET,
    PREDICTED,
    RESIDUAL,
    TRUST,
    Analyser,
)
from streamecg.core.stage import Array, CausalStage, as_block
from streamecg.dsp.jit import inner_kernel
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


class LiveDenoiser(CausalStage):
    """``process`` also takes beats, as (position, samples needed), at most ``beat_lag`` samples late.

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
        self._states = NETWORK.new_states(self.channels)

    def process(self, samples: Array, beats: Sequence[tuple[float, int]] = ()) -> Array:
        block = as_block(samples, self.channels)
        out = np.empty_like(block)
        done = 0
        hop = self._analyser.hop
        start_up = _START_UP * self._fs
        for first, parts, features in self._analyser.process(block, beats):
            _subtract(
                block[done:], first, hop, start_up, parts, features, NETWORK.file.weights,
                self._keeps_offset, self._states, out[done:],
            )  # fmt: skip
            done += len(parts)
        return out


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
