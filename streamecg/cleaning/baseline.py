"""Baseline removal with no look-ahead."""

import math

import numpy as np

from streamecg.core.stage import Array, CausalStage, as_block
from streamecg.dsp.jit import kernel
from streamecg.dsp.missing import usable


class HighPass(CausalStage):
    """A first-order high-pass: the filter that ST-segment limits are written for."""

    def __init__(self, fs: float, channels: int, *, cutoff: float = 0.05) -> None:
        self.channels = channels
        self._pace = -math.expm1(-2 * math.pi * cutoff / fs)
        self.reset()

    def reset(self) -> None:
        self._levels = np.full(self.channels, np.nan)

    def process(self, samples: Array) -> Array:
        block = as_block(samples, self.channels)
        out = np.empty_like(block)
        _high_pass(block, self._pace, self._levels, out)
        return out


class BaselineTracker(CausalStage):
    """Follows the baseline's level and slope, and hardly listens to what stands far from it.

    A linear filter answers each QRS complex with a swing in the ST segment; this one does not.
    """

    def __init__(self, fs: float, channels: int, *, cutoff: float = 0.5) -> None:
        self.channels = channels
        self._pace = cutoff / fs
        self.reset()

    def reset(self) -> None:
        self._state = np.full((4, self.channels), np.nan)

    def process(self, samples: Array) -> Array:
        block = as_block(samples, self.channels)
        out = np.empty_like(block)
        _track(block, self._pace, self._state, out)
        return out


@kernel
def _high_pass(block: Array, pace: float, levels: Array, out: Array) -> None:
    for n in range(len(block)):
        for c in range(len(levels)):
            x = block[n, c] if usable(block[n, c]) else np.nan
            level = levels[c] if levels[c] == levels[c] else x
            out[n, c] = x - level
            levels[c] = level + pace * (x - level) if abs(x - level) > 1e-100 else x


@kernel
def _track(block: Array, pace: float, state: Array, out: Array) -> None:
    for n in range(len(block)):
        for c in range(block.shape[1]):
            x = block[n, c] if usable(block[n, c]) else np.nan
            running = abs(x - state[0, c]) + abs(state[1, c]) > 1e-100
            level = state[0, c] if running else x
            slope = state[1, c] if running else 0.0
            spread = state[2, c] if running else 0.0
            mean = state[3, c] if running else 0.0
            error = x - level
            out[n, c] = error - mean
            spread += 3 * pace * (abs(error) - spread)
            heard = error * spread * spread / (spread * spread + 0.085 * error * error + 1e-250)
            slope += pace * (56 * heard - 2.6 * slope)
            # What was not listened to has a mean too; it goes slowly, as from any high-pass.
            state[3, c] = mean + 0.4 * pace * (error - heard - mean)
            state[0, c], state[1, c], state[2, c] = (
                level + pace * (9 * heard + slope),
                slope,
                spread,
            )
