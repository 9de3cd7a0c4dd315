"""Faults that show in the raw samples: missing, flat and clipped."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel
from streamecg.dsp.missing import usable

# Each frame's share of missing samples, seconds without change, recent share of time spent
# pinned to a rail, and whether the channel is made of straight lines, as counters and triggers are.
CONDITION = np.dtype([(name, "f8") for name in ("missing", "still", "pinned", "digital")])
CONDITION_STATE = np.dtype(
    [
        (name, "f8")
        for name in (
            "last",
            "slope",
            "still",
            "pinned",
            "top",
            "bottom",
            "middle",
            "started",
            "bends",
            "ramp",
        )
    ]
)


@inner_kernel
def survey(
    raw: Array, start: int, first_frame: int, step: float, reach: int, hop: int, fs: float,
    states: Array, out: Array,
) -> None:  # fmt: skip
    """Fills (leads, frames) from the samples that each frame added. ``raw[0]`` is ``start``."""
    for lead in range(len(states)):
        state = states[lead]
        for i in range(out.shape[1]):
            frame = first_frame + i
            low = int((frame - 1) * hop * step) + reach if frame else 0
            high = min(int(frame * hop * step) + reach, start + len(raw))
            missing = pinned = bends = ramp = 0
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
                state.slope = slope
                if value == state.last:
                    state.still += 1
                    # Each rail is judged from the middle, so a spike one way cannot move the other.
                    rail = state.top if value > state.middle else state.bottom
                    pinned += abs(rail - value) < 0.02 * abs(rail - state.middle)
                else:
                    state.still, state.last = 0.0, value
                state.top = max(state.top, value)
                state.bottom = min(state.bottom, value)
            nearer = min(state.top - state.middle, state.middle - state.bottom)
            stride = 3 * nearer if nearer > 0 else np.inf  # nor can it carry the middle off
            state.middle += 0.025 * min(max(state.last - state.middle, -stride), stride)
            state.top -= 0.002 * (state.top - state.middle)
            state.bottom -= 0.002 * (state.bottom - state.middle)
            count = max(high - low, 1)
            state.pinned += 0.015 * (pinned / count - state.pinned) + 1e-30
            result = out[lead, i]
            result.missing, result.still = missing / count, state.still / fs
            smoothing = max(0.04, 1 / (frame + 1))
            state.bends += smoothing * (bends * fs / count - state.bends) + 1e-30
            state.ramp += smoothing * (ramp / count - state.ramp) + 1e-30
            result.pinned, result.digital = state.pinned, state.bends < 12 or state.ramp > 0.7
