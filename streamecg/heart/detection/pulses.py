"""Tells regular waves from QRS complexes: a quick pulse wave, a sine, and square pulses or knocks.

Cycle by cycle, a quick pulse wave can look like ventricular tachycardia. The network knows the usual ones by
their slow fall, but not those with a large second wave. A smooth tachycardia has no such wave.

Square pulses and knocks are called bare: between them the line is level, with no T or P wave.
"""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import Record, inner_kernel
from streamecg.heart.detection.fiducial import AFTER
from streamecg.heart.detection.network import RATE

# The network itself refuses pulse waves under 110 bpm, and hardly any are over 185.
_SHORTEST, _LONGEST = 60 / 185 * RATE, 60 / 110 * RATE
# A complex is sharp if it bends by this share of its swing, between samples _STEP apart.
_SHARP, _STEP, _BEFORE = 0.45, 2, 24
# A wide one still stands out: its steepest slope is this many times the mean of a whole cycle.
_SPIKY = 4.2
# A cycle has a second wave if its path is this many times that of one rise and one fall.
_TWO_WAVES = 1.25
# No tachycardia is as even as a sine, whose half cycles cancel to within this share of its swing.
_MIRRORED, _SLOWEST_SINE = 0.12, 60 / 60 * RATE
# A longer interval is a break, not a slow heart.
_SLOWEST_HEART = 2.5 * RATE
# After this many ordinary complexes in a row, the lead is known to be an ECG.
_ENOUGH_BEATS = 4

GUARD_STATE = np.dtype(
    [
        (name, "f8")
        for name in ("beats", "bend", "spikiness", "path", "interval", "ordinary_run", "is_sine")
    ]
)


@inner_kernel
def bend(signal: Array, peak: int) -> float:
    """Returns the largest second difference around the peak, as a share of the swing there."""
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
    """Returns the steepest slope of the last cycle, over its mean slope."""
    steepest = total = 0.0
    for i in range(newest - int(_LONGEST), newest):
        slope = abs(signal[i + 1] - signal[i + 1 - _STEP])
        if slope > 0:  # and not missing
            steepest, total = max(steepest, slope), total + slope
    return steepest * int(_LONGEST) / (total + 1e-300)


@inner_kernel
def _path(signal: Array, newest: int, length: int) -> float:
    """Returns how far the last samples go up and down, as a multiple of twice their swing."""
    top = bottom = signal[newest]
    total = 0.0
    for i in range(newest - length, newest):
        step = abs(signal[i + 1] - signal[i])
        if step > 0:  # and not missing
            top = max(top, signal[i])
            bottom = min(bottom, signal[i])
            total += step
    return total / (2 * (top - bottom) + 1e-300)


@inner_kernel
def _is_sine(signal: Array, newest: int) -> bool:
    """Tells whether the last half cycle is the mirror image of the one before, at 60 to 185 a minute."""
    for half in range(int(_SHORTEST / 2), int(_SLOWEST_SINE / 2) + 1):
        top = highest_sum = -np.inf
        bottom = lowest_sum = np.inf
        for i in range(newest - half, newest + 1):
            total = signal[i] + signal[i - half]
            top = max(top, max(signal[i], signal[i - half]))
            bottom = min(bottom, min(signal[i], signal[i - half]))
            highest_sum, lowest_sum = max(highest_sum, total), min(lowest_sum, total)
        if highest_sum - lowest_sum < _MIRRORED * (top - bottom):
            return True
    return False


@inner_kernel
def may_be_pulse(signal: Array, peak: int, newest: int, interval: float, state: Record) -> bool:
    """Tells whether the beat at ``peak``, ``interval`` samples after the last, may be a pulse wave."""
    if state.ordinary_run >= _ENOUGH_BEATS:
        return False
    # The cycle in which a sine stops is no beat either.
    was_sine, state.is_sine = state.is_sine, _is_sine(signal, newest)
    if was_sine or state.is_sine:
        return True
    state.beats += 1
    smoothing = max(1 / state.beats, 0.2)
    state.bend += smoothing * (bend(signal, peak) - state.bend)
    state.spikiness += smoothing * (_spikiness(signal, newest) - state.spikiness)
    state.path += smoothing * (_path(signal, newest, int(min(interval, _LONGEST))) - state.path)
    earlier, state.interval = state.interval, interval
    # Two intervals must agree, as the network may take only some of a pulse wave's cycles.
    is_slow = min(earlier, interval) > _LONGEST and max(earlier, interval) < _SLOWEST_HEART
    is_ordinary = state.bend > _SHARP or state.spikiness > _SPIKY or is_slow
    state.ordinary_run = state.ordinary_run + 1 if is_ordinary else 0.0
    return state.path > _TWO_WAVES and not is_ordinary and max(earlier, interval) >= _SHORTEST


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
