"""Tells square pulses and knocks from QRS complexes.

They are called bare: between them the line is level, with no T or P wave.
"""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import Record, inner_kernel

# In samples at the detector's 120 Hz: the stretch that is judged (1 s), the margin that is left
# around each edge, and the least that must remain to judge by.
_STRETCH, _MARGIN, _FEWEST = 120, 5, 20
# An edge has at least this share of the steepest slope.
_EDGE = 0.25
# Between edges, the line is level if it stays within this share of the whole swing.
_LEVEL = 0.025
# An edge that covers this share of the swing in two samples rings in the resampler. A monitor's test
# signal has gentler ones, and no wave but a small S.
_ABRUPT = 0.6
# A stretch's least weight in the share of bare ones.
_WEIGHT = 0.25
# After this many stretches in a row with waves, the lead is no line of pulses.
_ENOUGH = 8

BARE_STATE = np.dtype([(name, "f8") for name in ("stretches", "bare_share", "run_with_waves")])


@inner_kernel
def _wave_size(signal: Array, newest: int) -> float:
    """Returns the largest wave between two edges, as a share of the whole swing; 1 if they leave too
    little.

    A wave both rises and falls. The tail that an amplifier's high-pass gives a pulse does only one.
    """
    first = newest
    while first > newest - _STRETCH and not np.isnan(signal[first - 3]):
        first -= 1
    steepest, top, bottom = 0.0, -np.inf, np.inf
    for i in range(first, newest + 1):
        steepest = max(steepest, abs(signal[i] - signal[i - 2]))
        top, bottom = max(top, signal[i]), min(bottom, signal[i])
    size, high, low, calm, judged = 0.0, -np.inf, np.inf, 0, 0
    rise = fall = 0.0
    for i in range(first, newest + 1):
        calm = calm + 1 if abs(signal[i] - signal[i - 2]) < _EDGE * steepest else 0
        if calm > 2 * _MARGIN:
            value = signal[i - _MARGIN - 1]
            high, low, judged = max(high, value), min(low, value), judged + 1
            rise, fall = max(rise, value - low), max(fall, high - value)
            size = max(size, min(rise, fall))
            if judged == 1 and steepest < _ABRUPT * (top - bottom):  # a dip is then an S wave
                size = max(size, min(top - value, value - bottom))
        else:
            high, low, rise, fall = -np.inf, np.inf, 0.0, 0.0
    return size / (top - bottom) if judged >= _FEWEST else 1.0


@inner_kernel
def note_stretch(signal: Array, newest: int, state: Record) -> None:
    """Notes whether the second up to ``newest`` is bare. It should hold a beat and its T wave's time."""
    if state.run_with_waves < _ENOUGH:
        is_level = _wave_size(signal, newest) < _LEVEL
        state.stretches += 1
        state.bare_share += max(1 / state.stretches, _WEIGHT) * (is_level - state.bare_share)
        state.run_with_waves = 0.0 if is_level else state.run_with_waves + 1


@inner_kernel
def is_bare(state: Record) -> bool:
    return state.bare_share > 0.5
