"""Finds the faults that show in raw samples: missing, flat and clipped stretches, and single wild
samples.

A wild sample comes from a bad byte or a converter's glitch. It is taken out with no delay.
"""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel, kernel
from streamecg.dsp.missing import usable
from streamecg.dsp.running_mean import smooth

# Each frame's share of missing samples, seconds without change, recent share of time spent
# pinned to a rail, and whether the channel is made of straight lines, as counters and triggers are.
# Then its mean step from sample to sample, and the verdict of the check of all channels.
CONDITION = np.dtype(
    [(name, "f8") for name in ("missing", "still", "pinned", "digital", "roughness", "is_bad")]
)
# The last value and slope; the samples without change; the rails and the middle between them; and
# running means of the share at a rail, the changes of slope a second, and the share on a ramp.
_FIELDS = "started", "last", "slope", "still", "top", "bottom", "middle", "pinned", "bends", "ramp"
CONDITION_STATE = np.dtype([(name, "f8") for name in _FIELDS])
# A repeated value is at a rail if it is within this share of the rail's distance from the middle.
_AT_RAIL = 0.02
# A channel is digital if its slope changes less often than this a second, or this share is a ramp.
_FEWEST_BENDS, _MOST_RAMP = 12, 0.7
# A frame's weight in each running mean. There are 40 frames a second.
_MIDDLE_WEIGHT, _RAIL_WEIGHT, _PINNED_WEIGHT, _DIGITAL_WEIGHT = 0.025, 0.002, 0.015, 0.04


@inner_kernel
def survey(
    raw: Array, start: int, first_frame: int, step: float, reach: int, hop: int, fs: float,
    states: Array, out: Array,
) -> None:  # fmt: skip
    """Fills (leads, frames) of ``CONDITION`` from the samples that each frame added.

    ``raw[0]`` is sample ``start`` of the stream.
    """
    for lead in range(len(states)):
        state = states[lead]
        for i in range(out.shape[1]):
            frame = first_frame + i
            low = int((frame - 1) * hop * step) + reach if frame else 0
            high = min(int(frame * hop * step) + reach, start + len(raw))
            missing = pinned = bends = ramp = 0
            steps = 0.0
            for n in range(low - start, high - start):
                value = raw[n, lead]
                if not usable(value):
                    missing += 1
                    continue
                if not state.started:
                    state.started, state.top, state.bottom, state.middle = 1.0, value, value, value
                slope = value - state.last
                bends += slope != state.slope
                ramp += slope == state.slope != 0
                state.slope, steps = slope, steps + abs(slope)
                if value == state.last:
                    state.still += 1
                    # Each rail is judged from the middle, so a spike one way cannot move the other.
                    rail = state.top if value > state.middle else state.bottom
                    pinned += abs(rail - value) < _AT_RAIL * abs(rail - state.middle)
                else:
                    state.still, state.last = 0.0, value
                state.top = max(state.top, value)
                state.bottom = min(state.bottom, value)
            nearer = min(state.top - state.middle, state.middle - state.bottom)
            stride = 3 * nearer if nearer > 0 else np.inf  # nor can it carry the middle off
            state.middle += _MIDDLE_WEIGHT * min(max(state.last - state.middle, -stride), stride)
            state.top -= _RAIL_WEIGHT * (state.top - state.middle)
            state.bottom -= _RAIL_WEIGHT * (state.bottom - state.middle)
            count = max(high - low, 1)
            state.pinned = smooth(state.pinned, pinned / count, _PINNED_WEIGHT)
            result = out[lead, i]
            result.missing, result.still = missing / count, state.still / fs
            weight = max(_DIGITAL_WEIGHT, 1 / (frame + 1))
            state.bends = smooth(state.bends, bends * fs / count, weight)
            state.ramp = smooth(state.ramp, ramp / count, weight)
            result.pinned, result.roughness = state.pinned, steps / count
            result.digital = state.bends < _FEWEST_BENDS or state.ramp > _MOST_RAMP


# A step is wild if it is this many times the largest of late, which fades over so many seconds.
_WILD, _MEMORY_SECONDS = 10.0, 4.0
# The largest step may grow by this factor a sample, so that two wild samples in a row hardly raise it.
_GROWTH = 2.0

# The last two inputs, median of three and output; the largest step of those medians; the last step out.
_SPIKE_STATE = np.dtype(
    [(name, "f8") for name in ("older", "old", "median", "output", "largest", "foot")]
)


class SpikeGuard:
    """Repeats the last value in place of a wild step. If the next sample stays there, it passes."""

    def __init__(self, channels: int, fs: float) -> None:
        self._fade = math.exp(-1 / (_MEMORY_SECONDS * fs))
        self._states = np.full(channels, np.nan, _SPIKE_STATE)

    def process(self, samples: Array) -> Array:
        out = np.empty_like(samples)
        _hold_spikes(samples, self._fade, self._states, out)
        return out


@kernel
def _hold_spikes(samples: Array, fade: float, states: Array, out: Array) -> None:
    for c in range(len(states)):
        s = states[c]
        older, old, median, output, largest = s.older, s.old, s.median, s.output, s.largest
        foot = s.foot
        for n in range(len(samples)):
            value = samples[n, c]
            if not usable(old):
                older, old, median, output, largest = value, value, value, value, 0.0
            # The first complex of all has no other to go by, but its own foot announces it.
            limit = _WILD * max(largest, foot)
            is_held = output == old and abs(value - old) > limit and usable(value)
            out[n, c] = passed = old if is_held else value
            foot, output = abs(passed - output), passed
            middle = max(min(older, old), min(max(older, old), value))
            step = abs(middle - median)
            largest = max(largest * fade, min(step, _GROWTH * largest) if largest else step)
            older, old, median = old, value, middle
        s.older, s.old, s.median, s.output, s.largest = older, old, median, output, largest
        s.foot = foot
