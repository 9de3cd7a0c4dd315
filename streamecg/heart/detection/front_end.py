"""What the beat network sees: short windows of one lead, free of unit, offset and polarity."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel
from streamecg.dsp.missing import usable
from streamecg.dsp.resample import Resampler

RATE = 120.0
HOP = 3
FRAME_RATE = RATE / HOP
WINDOW = 32
# A frame is WINDOW samples, and then: which way up the lead is; the scale against its slow mean,
# and against the last frame's; and a value that falls from 1 as the scale is learnt.
FEATURE_NAMES = [*(f"sample_{i}" for i in range(WINDOW)), "polarity", "drop", "jump", "age"]
POLARITY, DROP, JUMP, AGE = map(FEATURE_NAMES.index, ("polarity", "drop", "jump", "age"))
FRAME_SIZE = len(FEATURE_NAMES)

_SPAN_FRAMES = 10
_SPANS = 16
_LIMIT = 8.0
# Unbroken noise has ended once slopes have stayed under this share of it for so many frames.
_HUSH, _HUSHED_FRAMES = 1 / 32, 5

LEVEL_STATE = np.dtype(
    [
        ("age", "i8"),
        ("peaks", "f8", _SPANS),
        ("typical", "f8"),
        ("scale", "f8"),
        ("slow", "f8"),
        ("skew", "f8"),
        ("size", "f8"),
        ("hushed", "i8"),
    ],
    align=True,
)


def make_resampler(fs: float, leads: int) -> Resampler:
    return Resampler(fs, RATE, leads, cutoff=42.0, reach=0.025, beta=3.0)


@inner_kernel
def _ranked(values: Array, rank: int) -> float:
    first = second = third = 0.0
    for value in values:
        third = max(third, min(second, value))
        second = max(second, min(first, value))
        first = max(first, value)
    return first if rank == 1 else second if rank == 2 else third


@inner_kernel
def _noise_has_ended(x: Array, states: Array, lead: int) -> bool:
    """Whether the scale was set by noise with no lull in it, which is now over."""
    state, slope = states[lead], 0.0
    for j in range(WINDOW - HOP, WINDOW):
        slope = max(slope, abs(x[j] - x[j - 3]))
    state.hushed = state.hushed + 1 if slope < _HUSH * state.typical else 0
    if state.hushed != _HUSHED_FRAMES:
        return False
    spans, loud = min(state.age // _SPAN_FRAMES, _SPANS), 0
    for peak in state.peaks:
        loud += peak > 0.2 * state.typical
    return spans >= _SPANS // 2 and loud >= spans - 1


@inner_kernel
def make_frames(signal: Array, states: Array, lead: int, frames: Array) -> None:
    """Fills ``frames``; frame ``i`` ends at ``signal[i * HOP + WINDOW - 1]``.

    The scale is the third steepest slope of the last 4 s, so one spike cannot set it. A frame
    that covers a missing sample, or ends a din, gets a negative age, and the level is learnt anew.
    """
    state = states[lead]
    for i in range(len(frames)):
        x = signal[i * HOP : i * HOP + WINDOW]
        mean = 0.0
        for j in range(WINDOW):
            mean += x[j]
        mean /= WINDOW
        if not usable(mean) or (state.age and _noise_has_ended(x, states, lead)):
            state.age = 0
            frames[i, :] = 0.0
            frames[i, AGE] = -1.0
            continue
        if state.age == 0:
            state.peaks[:] = 0.0
            state.skew = state.size = 0.0
        span = state.age // _SPAN_FRAMES
        if state.age % _SPAN_FRAMES == 0:
            state.typical = _ranked(state.peaks, 1 if span < 9 else 2 if span < 14 else 3)
            state.peaks[span % _SPANS] = 0.0
        peak = state.peaks[span % _SPANS]
        for j in range(WINDOW - HOP, WINDOW):
            peak = max(peak, abs(x[j] - x[j - 3]))
        state.peaks[span % _SPANS] = peak
        scale = max(state.typical, peak if span < 9 else peak / 16, 1e-11 * abs(mean), 1e-30)
        if state.age == 0:
            state.scale = scale
        if span < 9:
            state.slow = scale
        state.slow *= 1 + 0.002 * (scale - state.slow) / (scale + state.slow)
        gain = 1 / scale
        for j in range(WINDOW):
            frames[i, j] = min(max((x[j] - mean) * gain, -_LIMIT), _LIMIT)
        for j in range(WINDOW - 5 - HOP, WINDOW - 5):
            bump = min(max((x[j] - 0.5 * (x[j - 5] + x[j + 5])) * gain, -2.0), 2.0) ** 3
            state.skew += 0.002 * (bump - state.skew)
            state.size += 0.002 * (abs(bump) - state.size)
        frames[i, POLARITY] = min(max(3 * state.skew / (state.size + 1e-12), -1.0), 1.0)
        frames[i, DROP] = (scale - state.slow) / (scale + state.slow)
        frames[i, JUMP] = (scale - state.scale) / (scale + state.scale)
        frames[i, AGE] = 1 / (1 + state.age / FRAME_RATE) if span < 40 else 0.0
        state.scale = scale
        state.age += 1
