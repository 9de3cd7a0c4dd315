"""Baseline removal with no look-ahead."""

import math

import numpy as np

from streamecg.cleaning.chain import CompiledStage
from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel
from streamecg.dsp.missing import usable

_TRACKER_STATE = np.dtype(
    [
        ("level", "f8"),
        ("slope", "f8"),
        ("spread", "f8"),  # the usual size of the error
        ("activity", "f8"),  # and of the slope
        ("ignored_mean", "f8"),
        ("size", "f8"),  # of the error, over a longer time than the spread
        ("smoothed", "f8"),  # the signal, once and twice smoothed
        ("twice_smoothed", "f8"),  # their difference is its steepness
        ("peak", "f8"),  # of the steepness, which fades over the T wave
        ("usual_peak", "f8"),
    ]
)
# The tracker's constants were fitted to the tuning records. Rates are in radians a cycle of the cutoff.
_SPREAD_RATE, _SIZE_RATE, _ACTIVITY_RATE, _IGNORED_RATE = 5.0, 2.0, 2.1, 0.17
_SMOOTHING_RATE, _PEAK_RATE = 101.0, 5.4
# A sample has half its weight at this many spreads from the level, and at this share of the usual peak.
_HALF_ERROR, _HALF_PEAK = 3.0, 0.56
# The level follows at the first rate, plus the second for each spread of activity, up to the third.
_CALM_RATE, _RATE_BY_ACTIVITY, _HIGHEST_RATE = 22.0, 11.3, 60.0
# The slope's gain is this share of the square of the level's, and it fades at this rate.
_SLOPE_GAIN, _SLOPE_RATE = 0.088, 1.3


class HighPass(CompiledStage):
    """A first-order high-pass: the filter that ST-segment limits are written for."""

    def __init__(self, fs: float, channels: int, *, cutoff: float = 0.05) -> None:
        self.channels = channels
        self._smoothing = -math.expm1(-2 * math.pi * cutoff / fs)
        self.reset()

    def reset(self) -> None:
        self.kernel, self.arguments = high_pass, (self._smoothing, np.full(self.channels, np.nan))


class BaselineTracker(CompiledStage):
    """Follows the baseline's level and slope, mostly from the samples between beats.

    It gives little weight to samples far from the level, or soon after a steep wave. A linear filter
    answers each QRS complex with a swing in the ST segment; this one does not.
    """

    def __init__(self, fs: float, channels: int, *, cutoff: float = 0.5) -> None:
        self.channels = channels
        self._relative_cutoff = cutoff / fs
        self.reset()

    def reset(self) -> None:
        states = np.zeros(self.channels, _TRACKER_STATE)
        states["level"] = np.nan
        self.kernel, self.arguments = track, (self._relative_cutoff, states)


@kernel
def high_pass(block: Array, out: Array, smoothing: float, levels: Array) -> None:
    """Subtracts from each channel its level, which starts at its first sample."""
    for n in range(len(block)):
        for c in range(len(levels)):
            x = block[n, c] if usable(block[n, c]) else np.nan
            level = x if math.isnan(levels[c]) else levels[c]
            out[n, c] = x - level
            levels[c] = level + smoothing * (x - level) if abs(x - level) > 1e-100 else x


@kernel
def track(block: Array, out: Array, relative_cutoff: float, states: Array) -> None:
    """A second-order tracker with a weighted error; the cutoff is in cycles a sample."""
    for n in range(len(block)):
        for c in range(block.shape[1]):
            state = states[c]
            x = block[n, c] if usable(block[n, c]) else np.nan
            if not abs(x - state.level) + abs(state.slope) > 1e-100:
                state.level = state.smoothed = state.twice_smoothed = x
                state.slope = state.spread = state.activity = state.ignored_mean = 0.0
                state.peak = state.usual_peak = state.size = 0.0
            error = x - state.level
            out[n, c] = error - state.ignored_mean
            weighted = error * _weight(x, error, relative_cutoff, states, c)
            state.activity += _ACTIVITY_RATE * relative_cutoff * (abs(state.slope) - state.activity)
            rate = _CALM_RATE + _RATE_BY_ACTIVITY * state.activity / (state.spread + 1e-250)
            rate = min(rate, _HIGHEST_RATE, 1 / relative_cutoff)
            state.slope += relative_cutoff * (
                _SLOPE_GAIN * rate * rate * weighted - _SLOPE_RATE * state.slope
            )
            state.level += relative_cutoff * (rate * weighted + state.slope)
            # What was ignored has a mean too. It goes slowly, but a jump must not linger in it.
            state.size += _SIZE_RATE * relative_cutoff * (abs(error) - state.size)
            mean = state.ignored_mean
            mean += _IGNORED_RATE * relative_cutoff * (error - weighted / 2 - mean)
            state.ignored_mean = min(max(mean, -state.size), state.size)


@kernel
def _weight(x: float, error: float, relative_cutoff: float, states: Array, c: int) -> float:
    """Says how likely the sample is to show the baseline, from 0 to 1.

    Updates the sizes that say so.
    """
    state, smoothing = states[c], min(_SMOOTHING_RATE * relative_cutoff, 1.0)
    state.spread += min(_SPREAD_RATE * relative_cutoff, 1.0) * (abs(error) - state.spread)
    state.smoothed += smoothing * (x - state.smoothed)
    steepness = state.smoothed - state.twice_smoothed
    state.twice_smoothed += smoothing * steepness
    state.peak = max(abs(steepness), state.peak * (1 - _PEAK_RATE * relative_cutoff), 1e-200)
    state.usual_peak += _SIZE_RATE * relative_cutoff * (state.peak - state.usual_peak)
    far, steep = (
        error / (_HALF_ERROR * state.spread + 1e-250),
        state.peak / (_HALF_PEAK * state.usual_peak),
    )
    return 1 / ((1 + far * far) * (1 + steep * steep))
