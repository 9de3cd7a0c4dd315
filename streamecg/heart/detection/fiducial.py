"""Places a beat on the same wave as earlier beats of its shape, finer than a sample."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel

# In samples at the detector's 120 Hz.
BEFORE, AFTER, SEARCH = 11, 5, 7
_SIZE = BEFORE + AFTER + 1
_SHAPES = 3
_ALIKE = 0.85

SHAPE_STATE = np.dtype(
    [("shapes", "f8", (_SHAPES, _SIZE)), ("counts", "f8", _SHAPES), ("signs", "f8", _SHAPES)],
    align=True,
)


@inner_kernel
def _likeness(signal: Array, at: int, shape: Array) -> tuple[float, float, float]:
    """Correlation with a zero-mean shape, and the mean and norm of the signal there."""
    mean = 0.0
    for i in range(_SIZE):
        mean += signal[at - BEFORE + i]
    mean /= _SIZE
    cross = energy = own = 0.0
    for i in range(_SIZE):
        value = signal[at - BEFORE + i] - mean
        cross += value * shape[i]
        energy += value * value
        own += shape[i] * shape[i]
    return cross / math.sqrt(energy * own + 1e-300), mean, math.sqrt(energy + 1e-300)


@inner_kernel
def _highest_peak(signal: Array, low: int, high: int, sign: float) -> int:
    best = -1
    for i in range(low, high + 1):
        is_peak = sign * signal[i - 1] < sign * signal[i] >= sign * signal[i + 1]
        if is_peak and (best < 0 or sign * signal[i] > sign * signal[best]):
            best = i
    return best


@inner_kernel
def is_unfinished(signal: Array, centre: float, newest: int) -> bool:
    """Whether the complex's largest swing is too recent to be placed yet."""
    low = int(centre + 0.5) - SEARCH
    level, largest = 0.5 * (signal[low - 4] + signal[low - 7]), low
    for i in range(low, min(low + 2 * SEARCH, newest) + 1):
        largest = i if abs(signal[i] - level) > abs(signal[largest] - level) else largest
    return max(largest, centre) + AFTER > newest


@inner_kernel
def locate(
    signal: Array, centre: float, newest: int, states: Array, lead: int
) -> tuple[int, float, float]:
    """The peak near ``centre``, as a sample and a fraction, and its likeness to the commonest shape.

    No sample after ``newest`` is read.
    """
    state = states[lead]
    low = int(centre + 0.5) - SEARCH
    high = min(int(centre + 0.5) + SEARCH, newest - AFTER)
    commonest = rarest = 0
    best, aligned, slot, likeness = 0.0, low, -1, -1.0
    for s in range(_SHAPES):
        commonest = s if state.counts[s] > state.counts[commonest] else commonest
        rarest = s if state.counts[s] < state.counts[rarest] else rarest
    for s in range(_SHAPES):
        for at in range(low, high + 1 if state.counts[s] else low):
            match = _likeness(signal, at, state.shapes[s])[0]
            if s == commonest and match > likeness:
                likeness = match
            merit = match + (0.1 if s == commonest else 0.0)
            if match > _ALIKE and merit > best:
                best, aligned, slot = merit, at, s
    if not state.counts[commonest]:
        likeness = 1.0
    if slot >= 0:
        sign = state.signs[slot]
        peak = _highest_peak(signal, aligned - 1, min(aligned + 1, newest - AFTER), sign)
        peak = aligned if peak < 0 else peak
    else:
        level = 0.5 * (signal[low - 4] + signal[low - 7])
        up, down = _highest_peak(signal, low, high, 1.0), _highest_peak(signal, low, high, -1.0)
        rise = signal[up] - level if up >= 0 else -np.inf
        fall = level - signal[down] if down >= 0 else -np.inf
        # A tie goes to the earlier wave, which is the R wave whichever way up the lead is.
        upward = rise > 0.7 * fall if up < down else 0.7 * rise > fall
        sign, peak = (1.0, up) if upward else (-1.0, down)
        peak = min(int(centre + 0.5), high) if peak < 0 else peak
        slot = rarest
        state.counts[slot], state.signs[slot] = 0.0, sign
    _, mean, norm = _likeness(signal, peak, state.shapes[slot])
    if not norm < np.inf:
        return peak, 0.0, 0.0
    for s in range(_SHAPES):
        state.counts[s] *= 0.97
    state.counts[slot] += 1
    smoothing = max(1 / state.counts[slot], 0.1)
    for i in range(_SIZE):
        value = (signal[peak - BEFORE + i] - mean) / norm
        state.shapes[slot, i] += smoothing * (value - state.shapes[slot, i])
    shape = state.shapes[slot]
    swing = 0.0
    for i in range(_SIZE):
        swing = max(swing, abs(shape[i] - shape[0]))
    if abs(shape[BEFORE] - shape[0]) < 0.35 * swing:  # marked on a minor wave: start afresh
        state.counts[slot] = 0.0
    left, right = signal[peak - 1] - signal[peak], signal[peak + 1] - signal[peak]
    shift = 0.5 * (left - right) / (left + right) if sign * (left + right) < 0 else 0.0
    return peak, min(max(shift, -0.5), 0.5), likeness
