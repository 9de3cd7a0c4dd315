"""Measures how well a beat's waves stand out of the noise. Each function takes windows as in ``network``."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.alignment import TINY
from streamecg.dsp.jit import inner_kernel
from streamecg.measures.waves.network import BEFORE, RATE

# Parts of a window: the complex, the T wave, and from the P wave to the T wave's end.
_QRS, _T, _CYCLE = (
    slice(BEFORE + round(start * RATE), BEFORE + round(end * RATE))
    for start, end in ((-0.072, 0.072), (0.1, 0.44), (-0.2, 0.44))
)
_QRS_START, _QRS_END = _QRS.start, _QRS.stop
# A wave's height is taken after a moving average of 28 ms, from 16 ms outside its boundaries.
_SMOOTHING, _MARGIN = 7, 4
# A P wave and a T wave are at least these shares of the complex, and this many times the noise.
# White noise stays under the last.
LEAST_P_SHARE, LEAST_T_SHARE, _LEAST_CLARITY = 0.003, 0.015, 3.0
# A lead has clear waves if its T wave is this many times the noise, and this share of the largest.
_CLEAR_T, _CLEAR_T_SHARE = 20.0, 0.15


@inner_kernel
def _height(wave: Array) -> float:
    """Returns a wave's height from lowest to highest, against the line between its ends."""
    steps = len(wave) - _SMOOTHING
    rise = level = low = high = 0.0
    for i in range(steps):
        rise += (wave[i + _SMOOTHING] - wave[i]) / steps
    for i in range(steps):
        level += wave[i + _SMOOTHING] - wave[i] - rise
        low, high = min(low, level), max(high, level)
    return (high - low) / _SMOOTHING


@inner_kernel
def _complex_size(window: Array) -> float:
    low = high = window[BEFORE]
    for i in range(_QRS_START, _QRS_END):
        low, high = min(low, window[i]), max(high, window[i])
    return high - low + TINY


def _noise(window: Array) -> float:
    """Returns the median change of slope, which the waves themselves hardly raise."""
    return float(np.median(np.abs(np.diff(window[2:] - window[:-2])))) + TINY


@inner_kernel
def has_wave(mean: Array, first: int, last: int, least_share: float) -> bool:
    """Tells whether a wave stands between these samples of a mean beat.

    Without one, the network may still place boundaries where it would usually be.
    """
    height = _height(mean[max(first - _MARGIN, 0) : last + _MARGIN + 1])
    quiet = 0  # the changes of slope that it dwarfs: most of them, if it dwarfs ``_noise``
    for i in range(len(mean) - 3):
        quiet += _LEAST_CLARITY * abs(mean[i + 3] - mean[i + 2] - mean[i + 1] + mean[i]) < height
    return 2 * quiet > len(mean) - 3 and height > least_share * _complex_size(mean)


@inner_kernel
def disturbance(window: Array, mean: Array, first: int, last: int) -> float:
    """Returns the root mean square by which a beat differs from the mean one between these samples, as a
    share of the complex.

    The baseline's level and slope do not count. NaN if a sample is missing.
    """
    count, offset = last + 1 - first, window[first] - mean[first]
    total = moment = spread = energy = 0.0
    for i in range(count):
        difference, ramp = window[first + i] - mean[first + i] - offset, i - (count - 1) / 2
        total, moment = total + difference, moment + ramp * difference
        spread, energy = spread + ramp * ramp, energy + difference * difference
    left = energy - total * total / count - moment * moment / spread
    return math.sqrt(abs(left) / count) / _complex_size(mean)


def clearest_lead(windows: list[Array], own: int) -> int:
    """Returns the first lead with clear waves, or else the clearest.

    ``own`` is where the beat was found, and another counts only if it shows that beat.
    """
    heights = {
        lead: _height(window[_T])
        for lead, window in enumerate(windows)
        if np.isfinite(window[_CYCLE]).all() and (lead == own or has_complex(window))
    }
    large = [lead for lead in heights if heights[lead] >= _CLEAR_T_SHARE * max(heights.values())]
    return max(
        large,
        key=lambda lead: min(heights[lead] / _noise(windows[lead][_CYCLE]), _CLEAR_T),
        default=own,
    )


def has_complex(window: Array) -> bool:
    """Tells whether the steepest part lies where the complex should. It does not in a flat lead."""
    steepest = _CYCLE.start + int(np.nan_to_num(np.abs(np.diff(window[_CYCLE]))).argmax())
    return _QRS_START <= steepest < _QRS_END
