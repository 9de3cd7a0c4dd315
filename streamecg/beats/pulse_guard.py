"""Keeps a quick pulse wave from being counted as ventricular tachycardia.

Cycle by cycle the two look alike. But tachycardia comes in a lead that has shown ordinary complexes,
and a pulse wave never shows any.
"""

import numpy as np

from streamecg.beats.fiducial import AFTER
from streamecg.beats.front_end import RATE
from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel

# The network itself refuses pulse waves under 110 a minute, and hardly any are over 185.
_SHORTEST, _LONGEST = 60 / 185 * RATE, 60 / 110 * RATE
# A complex is sharp if it bends by this share of its swing, between samples _STEP apart.
_SHARP, _STEP, _BEFORE = 0.45, 2, 24
_PROOF = 4

GUARD_STATE = np.dtype([(name, "f8") for name in ("beats", "bend", "interval", "evidence")])


@inner_kernel
def _bend(signal: Array, peak: int) -> float:
    top = bottom = signal[peak]
    for i in range(peak - _BEFORE, peak + AFTER + 1):
        top = max(top, signal[i])
        bottom = min(bottom, signal[i])
    bend = 0.0
    for i in range(peak - _BEFORE + _STEP, peak + AFTER - _STEP + 1):
        bend = max(bend, abs(signal[i - _STEP] - 2 * signal[i] + signal[i + _STEP]))
    return bend / (top - bottom) if top > bottom else 0.0


@inner_kernel
def may_be_pulse(signal: Array, peak: int, interval: float, states: Array, lead: int) -> bool:
    """Judges the beat at ``peak``, which came ``interval`` samples after the last."""
    state = states[lead]
    if state.evidence >= _PROOF:
        return False
    state.beats += 1
    state.bend += max(1 / state.beats, 0.2) * (_bend(signal, peak) - state.bend)
    if state.beats > 1:
        state.interval += max(1 / (state.beats - 1), 0.2) * (min(interval, RATE) - state.interval)
    is_ordinary = state.bend > _SHARP or state.interval > _LONGEST
    state.evidence = state.evidence + 1 if is_ordinary else 0.0
    return not (is_ordinary or 0 < state.interval < _SHORTEST)
