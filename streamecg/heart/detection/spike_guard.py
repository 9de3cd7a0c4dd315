"""Takes out single wild samples, as from a bad byte or a converter's glitch, with no delay."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel
from streamecg.dsp.missing import usable

# A step is wild if it is this many times the largest of late, which fades over so many seconds.
_WILD, _MEMORY_SECONDS = 10.0, 4.0
# The largest step may grow by this factor a sample, so that two wild samples in a row hardly raise it.
_GROWTH = 2.0

# The last two inputs, median of three and output; the largest step of those medians; the last step out.
_STATE = np.dtype(
    [(name, "f8") for name in ("older", "old", "median", "output", "largest", "foot")]
)


class SpikeGuard:
    """Repeats the last value in place of a wild step. If the next sample stays there, it passes."""

    def __init__(self, channels: int, fs: float) -> None:
        self._fade = math.exp(-1 / (_MEMORY_SECONDS * fs))
        self._states = np.full(channels, np.nan, _STATE)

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
