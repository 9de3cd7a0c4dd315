"""The adaptive noise canceller of Jani and Islam: subtracts what the references explain.

It departs from the paper in normalising the step, and in learning only from above 1 Hz.
"""

import math

import numpy as np

from streamecg.core.errors import SettingsError, StreamEcgError, require_range
from streamecg.core.stage import Array, as_block
from streamecg.dsp.jit import vector_kernel
from streamecg.dsp.least_squares import solve_normal_equations
from streamecg.dsp.missing import usable

METHODS = ("nlms", "lms", "rls")
MOST_WEIGHTS = 256
_SOLVES_A_SECOND = 25
# No emphasis: every sample counts the same.
_EVEN = np.empty(0)
# Rows of the per-channel levels, and of the tap lines.
_SLOW, _QUICK = 0, 1
_NLMS, _LMS, _RLS = range(len(METHODS))
# Samples seen, the newest place in the tap lines, their mean and their present energy, and how
# many of their values stand for missing samples.
_STATE = np.dtype([(name, "f8") for name in ("count", "head", "power", "norm", "missing")])


class Canceller:
    """Takes ``channels`` primary columns followed by ``references`` columns; returns the former.

    ``method`` is normalised LMS, plain LMS or recursive least squares. ``memory`` is how many
    seconds the weights remember; ``step`` fixes an LMS step instead, and plain LMS needs it.
    The weights learn from what lies above ``high_pass`` Hz, and a reference's offset is never
    subtracted; ``high_pass=0`` gives the textbook filter. While a reference is missing, the
    primary passes unchanged.
    """

    delay = 0.0

    def __init__(
        self,
        fs: float,
        channels: int,
        references: int,
        *,
        method: str = "nlms",
        taps: int = 4,
        memory: float = 10.0,
        step: float | None = None,
        high_pass: float = 1.0,
    ) -> None:
        if method not in METHODS:
            raise SettingsError(f"The canceller is {method!r}; use one of {', '.join(METHODS)}.")
        require_range("taps times references", taps * references, 1, MOST_WEIGHTS)
        if method == "nlms" and step is not None:
            require_range("The step of normalised LMS", step, 0, 2)
        self.channels, self.references, self.method = channels, references, method
        self._taps, self._memory = taps, float(memory * fs)
        self._step = step or (0.001 if method == "lms" else 0.0)
        self._rates = -np.expm1(-2 * math.pi * np.array([0.01, 1]) * high_pass / fs)
        self._interval = max(round(fs / _SOLVES_A_SECOND), 1)
        self.reset()

    def reset(self) -> None:
        size = self._taps * self.references
        self._levels = np.full((2, self.channels + self.references), np.nan)
        self._lines = np.zeros((2, 2 * size))
        self._state = np.zeros(1, _STATE)
        self.weights = np.zeros((self.channels, size))
        self._moments = np.zeros((size + self.channels, size))

    def process(self, samples: Array, emphasis: Array = _EVEN) -> Array:
        """``emphasis`` weights each sample in the least squares of RLS."""
        block = as_block(samples, self.channels + self.references)
        out = np.empty((len(block), self.channels))
        stable = _cancel(
            block, emphasis, out, METHODS.index(self.method), self._step, self._memory, self._interval,
            self._rates, self._levels, self._lines, self._state, self.weights, self._moments,
        )  # fmt: skip
        if not stable and self.method == "lms":
            raise StreamEcgError(
                f"Plain LMS diverged: a step of {self._step:g} is too large for this unit. "
                "Use a smaller --step, or --canceller nlms, which needs none."
            )
        return out

    def flush(self) -> Array:
        return np.empty((0, self.channels))


@vector_kernel
def _cancel(
    block: Array, emphasis: Array, out: Array, method: int, step: float, memory: float, interval: int,
    rates: Array, levels: Array, lines: Array, states: Array, weights: Array, moments: Array,
) -> bool:  # fmt: skip
    """Fills ``out`` with the primaries less the predicted noise; False if the weights diverged."""
    channels, size = weights.shape
    references = block.shape[1] - channels
    state = states[0]
    count = state.count
    head = int(state.head)
    power = state.power
    missing = state.missing
    norm, stable = state.norm, True
    forgetting = 1 / memory
    for n in range(len(block)):
        # Each tap line is stored twice over, so that the newest `size` values are contiguous.
        head = (head if head else size) - references
        missing = max(missing - references, 0.0)
        for r in range(references):
            x = block[n, channels + r]
            norm -= lines[_QUICK, head + r] ** 2
            for row in range(2):
                level = levels[row, channels + r]
                if usable(x):
                    level = level if level == level else x if rates[row] else 0.0
                    lines[row, head + r] = lines[row, head + r + size] = x - level
                    levels[row, channels + r] = level + rates[row] * (x - level)
                else:
                    lines[row, head + r] = lines[row, head + r + size] = 0.0
                    levels[row, channels + r], missing = np.nan, size
            norm += lines[_QUICK, head + r] ** 2
        at = np.uint64(head)
        count += 1
        gain = 2 * step if method != _RLS else emphasis[n] if len(emphasis) else 1.0
        if method == _NLMS:
            if head == 0 or not norm > 1e-6 * power:  # summed afresh, so that no rounding lasts
                norm = 0.0
                for i in range(np.uint64(size)):
                    norm += lines[_QUICK, at + i] * lines[_QUICK, at + i]
            share = 1 / count if count < memory else forgetting
            power += share * (norm - power)
            # Large steps at first, for a quick start; the mean power guards quiet stretches.
            step_size = step if step else min(size * max(3 / count, forgetting), 0.5)
            gain = step_size / ((norm if step else max(norm, power)) + 1e-60)
        if method == _RLS and not missing:
            for j in range(size):
                for i in range(np.uint64(size)):
                    moments[j, i] += gain * lines[_QUICK, head + j] * lines[_QUICK, at + i]
        for c in range(channels):
            y, level = block[n, c], levels[_QUICK, c]
            if not usable(y):
                out[n, c] = levels[_QUICK, c] = np.nan
                if method == _RLS and not missing:  # stand in the prediction, which teaches nothing
                    predicted = 0.0
                    for i in range(np.uint64(size)):
                        predicted += weights[c, i] * lines[_QUICK, at + i]
                    for i in range(np.uint64(size)):
                        moments[size + c, i] += gain * predicted * lines[_QUICK, at + i]
                continue
            level = level if level == level else y if rates[_QUICK] else 0.0
            levels[_QUICK, c] = level + rates[_QUICK] * (y - level)
            if missing:
                out[n, c] = y
                continue
            noise = quick_noise = 0.0
            for i in range(np.uint64(size)):
                noise += weights[c, i] * lines[_SLOW, at + i]
                quick_noise += weights[c, i] * lines[_QUICK, at + i]
            out[n, c] = y - noise
            stable &= usable(noise)
            if method == _RLS:
                for i in range(np.uint64(size)):
                    moments[size + c, i] += gain * (y - level) * lines[_QUICK, at + i]
            else:
                update = gain * (y - level - quick_noise)
                for i in range(np.uint64(size)):
                    weights[c, i] += update * lines[_QUICK, at + i]
        if method == _RLS and int(count) % interval == 0:
            # Solving afresh, unlike updating an inverse, cannot drift or wind up over days.
            if count >= 4 * size:
                solve_normal_equations(moments, 1e-6, weights)
            fade = math.exp(-interval / memory)
            for j in range(len(moments)):
                for i in range(size):
                    moments[j, i] *= fade
    state.count, state.head, state.power, state.missing = count, head, power, missing
    state.norm = norm
    return stable
