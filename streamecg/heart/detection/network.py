"""The recurrent network that says, for each 25 ms frame, whether an R peak is there.

Its inputs are short windows of one lead, free of unit, offset and polarity. One LSTM feeds three
heads, which judge a frame 75, 200 and 600 ms after it. The first head settles clear beats, and the
later ones run only for the frames that are still uncertain.
"""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import Record, inner_kernel
from streamecg.dsp.missing import usable
from streamecg.dsp.resample import Resampler
from streamecg.models.layers import add_product, dense, lstm_step, relu, sigmoid
from streamecg.models.model_file import ModelFile, Weights

RATE = 120.0
HOP = 3
FRAME_RATE = RATE / HOP
WINDOW = 32
# A frame is WINDOW samples, and then: which way up the lead is; the scale against its slow mean,
# and against the last frame's; and a value that falls from 1 as the scale is learnt.
FEATURE_NAMES = [*(f"sample_{i}" for i in range(WINDOW)), "polarity", "drop", "jump", "age"]
POLARITY, DROP, JUMP, AGE = map(FEATURE_NAMES.index, ("polarity", "drop", "jump", "age"))
# The age of a frame that the network is not given, by the cause.
MISSING, _NOISE_ENDED = -1.0, -2.0
FRAME_SIZE = len(FEATURE_NAMES)

# The steepest slope is kept for each of the last 16 spans of 0.25 s.
_SPAN_FRAMES, _SPANS = 10, 16
# The scale is the steepest of them at first; from these many spans on, the second and the third.
_SECOND_FROM, _THIRD_FROM = 9, 14
# A slope may then be this many times the scale before it raises it.
_HEADROOM = 16
# After this many spans (10 s) the age feature is 0.
_MATURE = 40
# Scaled samples are clipped to this, so that an artefact cannot swamp the network.
_LIMIT = 8.0
# The weight of each step in the slow means of the scale and the polarity.
SLOW_WEIGHT = 0.002
# A span is loud if its steepest slope is this share of the typical one.
_LOUD = 0.2
# Unbroken noise has ended once slopes have stayed under this share of it for so many frames.
_QUIET, _QUIET_FRAMES = 1 / 32, 5

LEVEL_STATE = np.dtype(
    [
        ("age", "i8"),
        ("peaks", "f8", _SPANS),
        ("typical", "f8"),
        ("scale", "f8"),
        ("slow", "f8"),
        ("skew", "f8"),
        ("size", "f8"),
        ("quiet_frames", "i8"),
    ],
    align=True,
)


def make_resampler(fs: float, leads: int) -> Resampler:
    """Makes the resampler from the stream's rate to the network's."""
    return Resampler(fs, RATE, leads, cutoff=42.0, reach=0.025, beta=3.0)


@inner_kernel
def _ranked(values: Array, rank: int) -> float:
    """Returns the largest, second or third largest value, for a ``rank`` of 1, 2 or 3."""
    first = second = third = 0.0
    for value in values:
        third = max(third, min(second, value))
        second = max(second, min(first, value))
        first = max(first, value)
    return first if rank == 1 else second if rank == 2 else third


@inner_kernel
def _newest_slope(x: Array) -> float:
    """Returns the largest change over 25 ms, among the samples that the frame adds."""
    slope = 0.0
    for j in range(WINDOW - HOP, WINDOW):
        slope = max(slope, abs(x[j] - x[j - 3]))
    return slope


@inner_kernel
def _noise_has_ended(x: Array, state: Record) -> bool:
    """Tells whether the scale was set by noise with no lull in it, which is now over."""
    state.quiet_frames = state.quiet_frames + 1 if _newest_slope(x) < _QUIET * state.typical else 0
    if state.quiet_frames != _QUIET_FRAMES:
        return False
    spans, loud = min(state.age // _SPAN_FRAMES, _SPANS), 0
    for peak in state.peaks:
        loud += peak > _LOUD * state.typical
    return spans >= _SPANS // 2 and loud >= spans - 1


@inner_kernel
def make_frames(signal: Array, states: Array, lead: int, frames: Array) -> None:
    """Fills ``frames`` with the network's inputs. Frame ``i`` ends at ``signal[i * HOP + WINDOW - 1]``.

    The scale is the third steepest slope of the last 4 s, so one spike cannot set it. A frame
    that covers a missing sample, or ends unbroken noise, gets a negative age, and the level is learnt anew.
    """
    state = states[lead]
    for i in range(len(frames)):
        x = signal[i * HOP : i * HOP + WINDOW]
        mean = 0.0
        for j in range(WINDOW):
            mean += x[j]
        mean /= WINDOW
        if not usable(mean) or (state.age and _noise_has_ended(x, state)):
            state.age = 0
            frames[i, :] = 0.0
            frames[i, AGE] = _NOISE_ENDED if usable(mean) else MISSING
            continue
        if state.age == 0:
            state.peaks[:] = 0.0
            state.skew = state.size = 0.0
        span = state.age // _SPAN_FRAMES
        if state.age % _SPAN_FRAMES == 0:
            state.typical = _ranked(
                state.peaks, 1 if span < _SECOND_FROM else 2 if span < _THIRD_FROM else 3
            )
            state.peaks[span % _SPANS] = 0.0
        peak = max(state.peaks[span % _SPANS], _newest_slope(x))
        state.peaks[span % _SPANS] = peak
        least = peak if span < _SECOND_FROM else peak / _HEADROOM
        scale = max(state.typical, least, 1e-11 * abs(mean), 1e-30)  # above the offset's rounding
        if state.age == 0:
            state.scale = scale
        if span < _SECOND_FROM:
            state.slow = scale
        state.slow *= 1 + SLOW_WEIGHT * (scale - state.slow) / (scale + state.slow)
        gain = 1 / scale
        for j in range(WINDOW):
            frames[i, j] = min(max((x[j] - mean) * gain, -_LIMIT), _LIMIT)
        for j in range(WINDOW - 5 - HOP, WINDOW - 5):
            bump = min(max((x[j] - 0.5 * (x[j - 5] + x[j + 5])) * gain, -2.0), 2.0) ** 3
            state.skew += SLOW_WEIGHT * (bump - state.skew)
            state.size += SLOW_WEIGHT * (abs(bump) - state.size)
        frames[i, POLARITY] = min(max(3 * state.skew / (state.size + 1e-12), -1.0), 1.0)
        frames[i, DROP] = (scale - state.slow) / (scale + state.slow)
        frames[i, JUMP] = (scale - state.scale) / (scale + state.scale)
        frames[i, AGE] = 1 / (1 + state.age / FRAME_RATE) if span < _MATURE else 0.0
        state.scale = scale
        state.age += 1


_LAYERS = ("filters", "gates", "head", "out")
MODEL = ModelFile("detector.npz", FEATURE_NAMES, _LAYERS, packed=_LAYERS[:3])
FILTERS, HIDDEN, HEAD = 32, 56, 32
# These filters are rectified. The others are multiplied by the lead's polarity, so that an
# inverted lead gives exactly the same input.
EVEN = 16
INPUTS = FILTERS + len(FEATURE_NAMES) - WINDOW
# The frames that each head waits for.
LAGS = (3, 8, 24)
# A head's outputs. OFFSET is the peak's place in frames, and the others are from 0 to 1.
OUTPUTS = 5
BEAT, OFFSET, QUALITY, BEATING, FIBRILLATING = range(OUTPUTS)
SCRATCH = INPUTS + 5 * HIDDEN
_NO_BIAS = np.zeros(FILTERS, np.float32)


@inner_kernel
def advance(
    weights: Weights, frame: Array, before: Array, hidden: Array, cell: Array, scratch: Array
) -> None:
    """Runs one LSTM step, from the hidden state ``before`` to ``hidden``."""
    filters, memory, _, _ = weights
    inputs, gates = scratch[: INPUTS + HIDDEN], scratch[INPUTS + HIDDEN :]
    dense(frame[:WINDOW], (filters, _NO_BIAS), inputs)
    polarity = frame[POLARITY]
    for j in range(FILTERS):
        wave = inputs[j] / np.float32(math.sqrt(np.float32(1) + abs(inputs[j])))
        inputs[j] = abs(wave) if j < EVEN else wave * polarity
    inputs[FILTERS] = abs(polarity)
    for j in range(INPUTS - FILTERS - 1):
        inputs[FILTERS + 1 + j] = frame[DROP + j]
    for j in range(HIDDEN):
        inputs[INPUTS + j] = before[j]
    lstm_step(inputs, memory, gates, cell, hidden)


@inner_kernel
def judge(
    weights: Weights, history: Array, frame: int, head: int, scratch: Array, out: Array
) -> None:
    """Runs one head on a frame. ``history`` is a ring of hidden states, indexed by frame."""
    _, _, (first, first_bias), (last, last_bias) = weights
    units = scratch[:HEAD]
    dense(history[(frame + LAGS[0]) % len(history)], (first[head], first_bias[head]), units)
    for tap in range(1, head + 1):
        add_product(units, history[(frame + LAGS[tap]) % len(history)], first[head], tap * HIDDEN)
    relu(units)
    for k in range(OUTPUTS):  # too few outputs for `dense` to vectorise, so each has its own row
        total = last_bias[head, k]
        for j in range(HEAD):
            total += last[head, k, j] * units[j]
        out[k] = total if k == OFFSET else sigmoid(total)
