"""Places a beat on the same wave as earlier beats of its shape, finer than a sample."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.alignment import TINY, best_shift, moments, peak_offset, update_template
from streamecg.dsp.jit import Record, inner_kernel

# In samples at the detector's 120 Hz.
BEFORE, AFTER, SEARCH = 11, 5, 7
_SIZE = BEFORE + AFTER + 1
_SHAPES = 3
# A beat belongs to a shape if they correlate this well. The commonest shape wins a near tie.
_SAME_SHAPE, _COMMONEST_BONUS = 0.85, 0.1
# In a new shape, the earlier wave is marked unless it is under this share of the later one. So a
# near tie goes to the R wave, whichever way up the lead is.
_EARLIER_WAVE = 0.7
# Counts fade by this at each beat, and a beat has at least this weight in its shape's template.
_FADE, _LEAST_WEIGHT = 0.97, 0.1
# A shape whose marked wave is under this share of its largest is learnt again.
_MINOR_WAVE = 0.35
# A rarer shape may have been begun in noise, off its peak, so that is sought this many samples away.
_RARE_REACH = 3

SHAPE_STATE = np.dtype(
    [("shapes", "f8", (_SHAPES, _SIZE)), ("counts", "f8", _SHAPES), ("signs", "f8", _SHAPES)],
    align=True,
)


@inner_kernel
def _baseline(signal: Array, low: int) -> float:
    """Returns the level just before a search that begins at ``low``."""
    return 0.5 * (signal[low - 4] + signal[low - 7])


@inner_kernel
def _highest_peak(signal: Array, low: int, high: int, sign: float) -> int:
    """Returns the highest local maximum of ``sign * signal`` from ``low`` to ``high``, or -1."""
    best = -1
    for i in range(low, high + 1):
        is_peak = sign * signal[i - 1] < sign * signal[i] >= sign * signal[i + 1]
        if is_peak and (best < 0 or sign * signal[i] > sign * signal[best]):
            best = i
    return best


@inner_kernel
def is_unfinished(signal: Array, centre: float, newest: int) -> bool:
    """Tells whether the complex's largest swing is too recent to be placed yet."""
    low = int(centre + 0.5) - SEARCH
    level, largest = _baseline(signal, low), low
    for i in range(low, min(low + 2 * SEARCH, newest) + 1):
        largest = i if abs(signal[i] - level) > abs(signal[largest] - level) else largest
    return max(largest, centre) + AFTER > newest


@inner_kernel
def _main_wave(signal: Array, low: int, high: int) -> tuple[float, int]:
    """Returns the sign and the peak of the wave to mark in a new shape. The peak is -1 if there is none."""
    level = _baseline(signal, low)
    up, down = _highest_peak(signal, low, high, 1.0), _highest_peak(signal, low, high, -1.0)
    rise = signal[up] - level if up >= 0 else -np.inf
    fall = level - signal[down] if down >= 0 else -np.inf
    upward = rise > _EARLIER_WAVE * fall if up < down else _EARLIER_WAVE * rise > fall
    return (1.0, up) if upward else (-1.0, down)


@inner_kernel
def _learn(beat: Array, state: Record, slot: int) -> bool:
    """Adds the beat to a shape's template; False if a sample is missing."""
    shape = state.shapes[slot]
    mean, _, _, energy, _ = moments(beat, beat)
    if not energy < np.inf:
        return False
    for s in range(_SHAPES):
        state.counts[s] *= _FADE
    state.counts[slot] += 1
    weight = max(1 / state.counts[slot], _LEAST_WEIGHT)
    update_template(shape, beat, weight, mean, math.sqrt(energy + TINY))
    swing = 0.0
    for value in shape:
        swing = max(swing, abs(value - shape[0]))
    if abs(shape[BEFORE] - shape[0]) < _MINOR_WAVE * swing:
        state.counts[slot] = 0.0
    return True


@inner_kernel
def locate(signal: Array, centre: float, newest: int, state: Record) -> tuple[int, float, float]:
    """Finds the peak near ``centre``, and reads no sample after ``newest``.

    Returns the peak as a sample and a fraction, and the beat's correlation with the commonest
    shape.
    """
    nearest = int(centre + 0.5)
    low, high = nearest - SEARCH, min(nearest + SEARCH, newest - AFTER)
    commonest = rarest = 0
    for s in range(_SHAPES):
        commonest = s if state.counts[s] > state.counts[commonest] else commonest
        rarest = s if state.counts[s] < state.counts[rarest] else rarest
    best, aligned, slot, correlation = 0.0, low, -1, 1.0
    for s in range(_SHAPES):
        if state.counts[s]:
            start, match = best_shift(signal, state.shapes[s], low - BEFORE, high - BEFORE)
            score = match
            if s == commonest:
                correlation, score = match, match + _COMMONEST_BONUS
            if match > _SAME_SHAPE and score > best:
                best, aligned, slot = score, start + BEFORE, s
    if slot >= 0:
        sign = state.signs[slot]
        reach = 1 if slot == commonest else _RARE_REACH
        peak = _highest_peak(signal, aligned - reach, min(aligned + reach, newest - AFTER), sign)
        peak = aligned if peak < 0 else peak
    else:
        sign, peak = _main_wave(signal, low, high)
        peak, slot = min(nearest, high) if peak < 0 else peak, rarest
        state.counts[slot], state.signs[slot] = 0.0, sign
    if not _learn(signal[peak - BEFORE : peak + AFTER + 1], state, slot):
        return peak, 0.0, 0.0
    fraction = peak_offset(sign * signal[peak - 1], sign * signal[peak], sign * signal[peak + 1])
    return peak, fraction, correlation
