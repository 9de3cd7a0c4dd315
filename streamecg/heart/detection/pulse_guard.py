"""Keeps a quick pulse wave from being counted as ventricular tachycardia.

Cycle by cycle the two look alike. But tachycardia comes in a lead that has shown ordinary complexes,
and a pulse wave never shows any.
"""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import Record, inner_kernel
from streamecg.heart.detection.fiducial import AFTER
from streamecg.heart.detection.front_end import RATE

# The network itself refuses pulse waves under 110 bpm, and hardly any are over 185.
_SHORTEST, _LONGEST = 60 / 185 * RATE, 60 / 110 * RATE
# A complex is sharp if it bends by this share of its swing, between samples _STEP apart.
_SHARP, _STEP, _BEFORE = 0.45, 2, 24
# A wide one still stands out: its steepest slope is this many times the mean of a whole cycle.
_SPIKY = 4.2
# A longer interval is a break, not a slow heart.
_SLOWEST_HEART = 2.5 * RATE
# After this many ordinary complexes in a row, the lead is known to be an ECG.
_ENOUGH_BEATS = 4

GUARD_STATE = np.dtype(
    [(name, "f8") for name in ("beats", "bend", "spikiness", "interval", "ordinary_run")]
)


@inner_kernel
def bend(signal: Array, peak: int) -> float:
    """The largest second difference around the peak, as a share of the swing there."""
    top = bottom = signal[peak]
    for i in range(peak - _BEFORE, peak + AFTER + 1):
        top = max(top, signal[i])
        bottom = min(bottom, signal[i])
    bend = 0.0
    for i in range(peak - _BEFORE + _STEP, peak + AFTER - _STEP + 1):
        bend = max(bend, abs(signal[i - _STEP] - 2 * signal[i] + signal[i + _STEP]))
    return bend / (top - bottom) if top > bottom else 0.0


@inner_kernel
def _spikiness(signal: Array, newest: int) -> float:
    """The steepest slope of the last cycle, over its mean slope."""
    steepest = total = 0.0
    for i in range(newest - int(_LONGEST), newest):
        slope = abs(signal[i + 1] - signal[i + 1 - _STEP])
        if slope > 0:  # and not missing
            steepest, total = max(steepest, slope), total + slope
    return steepest * int(_LONGEST) / (total + 1e-300)


@inner_kernel
def may_be_pulse(signal: Array, peak: int, newest: int, interval: float, state: Record) -> bool:
    """Judges the beat at ``peak``, which came ``interval`` samples after the last."""
    if state.ordinary_run >= _ENOUGH_BEATS:
        return False
    state.beats += 1
    smoothing = max(1 / state.beats, 0.2)
    state.bend += smoothing * (bend(signal, peak) - state.bend)
    state.spikiness += smoothing * (_spikiness(signal, newest) - state.spikiness)
    earlier, state.interval = state.interval, interval
    # Two intervals must agree, as the network may take only some of a pulse wave's cycles.
    is_slow = min(earlier, interval) > _LONGEST and max(earlier, interval) < _SLOWEST_HEART
    is_ordinary = state.bend > _SHARP or state.spikiness > _SPIKY or is_slow
    state.ordinary_run = state.ordinary_run + 1 if is_ordinary else 0.0
    return not is_ordinary and max(earlier, interval) >= _SHORTEST
