"""Baseline removal with no look-ahead."""

import math

import numpy as np

from streamecg.core.stage import Array, CausalStage, as_block
from streamecg.dsp.jit import kernel
from streamecg.dsp.missing import usable

# The baseline's level and slope, the usual size of the error, and the mean of what was ignored.
_TRACKER_STATE = np.dtype([(name, "f8") for name in ("level", "slope", "spread", "ignored_mean")])


class HighPass(CausalStage):
    """A first-order high-pass: the filter that ST-segment limits are written for."""

    def __init__(self, fs: float, channels: int, *, cutoff: float = 0.05) -> None:
        self.channels = channels
        self._smoothing = -math.expm1(-2 * math.pi * cutoff / fs)
        self.reset()

    def reset(self) -> None:
        self._levels = np.full(self.channels, np.nan)

    def process(self, samples: Array) -> Array:
        block = as_block(samples, self.channels)
        out = np.empty_like(block)
        _high_pass(block, self._smoothing, self._levels, out)
        return out


class BaselineTracker(CausalStage):
    """Follows the baseline's level and slope, and gives little weight to samples far from it.

    A linear filter answers each QRS complex with a swing in the ST segment; this one does not.
    """

    def __init__(self, fs: float, channels: int, *, cutoff: float = 0.5) -> None:
        self.channels = channels
        self._relative_cutoff = cutoff / fs
        self.reset()

    def reset(self) -> None:
        self._state = np.zeros(self.channels, _TRACKER_STATE)
        self._state["level"] = np.nan

    def process(self, samples: Array) -> Array:
        block = as_block(samples, self.channels)
        out = np.empty_like(block)
        _track(block, self._relative_cutoff, self._state, out)
        return out


@kernel
def _high_pass(block: Array, smoothing: float, levels: Array, out: Array) -> None:
    for n in range(len(block)):
        for c in range(len(levels)):
            x = block[n, c] if usable(block[n, c]) else np.nan
            level = levels[c] if levels[c] == levels[c] else x
            out[n, c] = x - level
            levels[c] = level + smoothing * (x - level) if abs(x - level) > 1e-100 else x


@kernel
def _track(block: Array, relative_cutoff: float, states: Array, out: Array) -> None:
    """A second-order tracker with a redescending error; the cutoff is in cycles a sample."""
    for n in range(len(block)):
        for c in range(block.shape[1]):
            state = states[c]
            x = block[n, c] if usable(block[n, c]) else np.nan
            running = abs(x - state.level) + abs(state.slope) > 1e-100
            level = state.level if running else x
            slope = state.slope if running else 0.0
            spread = state.spread if running else 0.0
            ignored_mean = state.ignored_mean if running else 0.0
            error = x - level
            out[n, c] = error - ignored_mean
            spread += 3 * relative_cutoff * (abs(error) - spread)
            weighted = error * spread * spread / (spread * spread + 0.085 * error * error + 1e-250)
            slope += relative_cutoff * (56 * weighted - 2.6 * slope)
            # What was ignored has a mean too; it goes slowly, as from any high-pass.
            ignored_mean += 0.4 * relative_cutoff * (error - weighted - ignored_mean)
            state.level = level + relative_cutoff * (9 * weighted + slope)
            state.slope, state.spread, state.ignored_mean = slope, spread, ignored_mean
