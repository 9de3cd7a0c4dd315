"""The adaptive noise canceller of Jani and Islam: subtracts what the references explain.

It departs from the paper in normalising the step, and in learning only from above 1 Hz.
"""

import math

import numpy as np

from streamecg.cleaning.chain import CompiledStage
from streamecg.core.errors import SettingsError, StreamEcgError, require_range
from streamecg.core.stage import Array
from streamecg.dsp.jit import Record, inline_kernel, inner_kernel, kernel
from streamecg.dsp.least_squares import solve_normal_equations
from streamecg.dsp.missing import usable

METHODS = ("nlms", "lms", "rls")
MOST_WEIGHTS = 256
_SOLVES_A_SECOND = 25
# Rows of the per-channel levels, and of the tap lines.
_SLOW, _QUICK = 0, 1
_NLMS, _LMS, _RLS = range(len(METHODS))
# After n samples, NLMS's step is this over n for each weight, but no more than the second in all.
_FIRST_STEPS, _LARGEST_STEP = 3, 0.5
# RLS waits for this many samples for each weight, and adds this share to the diagonal.
_SAMPLES_A_WEIGHT, _RIDGE = 4, 1e-6
_STATE = np.dtype(
    [
        ("references", "i8"),
        ("count", "i8"),  # samples so far
        ("head", "i8"),  # the newest place in the tap lines
        ("missing", "i8"),  # their values that stand for missing samples
        ("norm", "f8"),  # their energy
        ("power", "f8"),  # and its mean
        ("has_diverged", "i8"),
    ]
)


class Canceller(CompiledStage):
    """Takes ``channels`` primary columns followed by ``references`` columns; returns the former.

    ``method`` is normalised LMS, plain LMS or recursive least squares. ``memory`` is how many
    seconds the weights remember; ``step`` fixes an LMS step instead, and plain LMS needs it.
    The weights learn from what lies above ``high_pass`` Hz, and a reference's offset is never
    subtracted; ``high_pass=0`` gives the textbook filter. While a reference is missing, the
    primary passes unchanged.
    """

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
        self._state = np.zeros(1, _STATE)
        self._state["references"] = self.references
        self.weights = np.zeros((self.channels, size))
        # What ``cancel_noise`` needs besides the emphasis, also when another stage calls it.
        self.filter = (
            METHODS.index(self.method), float(self._step), self._memory, self._interval, self._rates,
            np.full((2, self.channels + self.references), np.nan), np.zeros((2, 2 * size)), self._state,
            self.weights, np.zeros((size + self.channels, size)),
        )  # fmt: skip
        self.kernel, self.arguments = cancel_noise, (np.empty(0), self.filter)

    def prepare(self) -> float:
        if self.method == "lms" and self._state["has_diverged"][0]:
            raise StreamEcgError(
                f"Plain LMS diverged: a step of {self._step:g} is too large for this unit. "
                "Use a smaller --step, or --canceller nlms, which needs none."
            )
        return math.inf


@inline_kernel
def _take_references(
    block: Array, n: int, rates: Array, levels: Array, lines: Array, state: Record
) -> None:
    """Puts sample ``n`` of each reference into the tap lines, without its level."""
    size, first = lines.shape[1] // 2, levels.shape[1] - state.references
    # Each tap line is stored twice over, so that the newest `size` values are contiguous.
    state.head = (state.head if state.head else size) - state.references
    state.missing = max(state.missing - state.references, 0)
    for r in range(state.references):
        x, at = block[n, first + r], np.uint64(state.head + r)
        state.norm -= lines[_QUICK, at] ** 2
        for row in (_SLOW, _QUICK):
            if usable(x):
                value = _without_level(x, rates[row], levels, row, first + r)
            else:
                value, levels[row, first + r], state.missing = 0.0, np.nan, size
            lines[row, at] = lines[row, at + np.uint64(size)] = value
        state.norm += lines[_QUICK, at] ** 2


@inline_kernel
def _without_level(x: float, rate: float, levels: Array, row: int, column: int) -> float:
    """A first-order high-pass, which starts from its first sample. At a ``rate`` of 0 it does nothing."""
    level = levels[row, column]
    level = level if usable(level) else x if rate else 0.0
    levels[row, column] = level + rate * (x - level)
    return x - level


@inline_kernel
def _normalised_gain(taps: Array, step: float, memory: float, state: Record) -> float:
    """The step of normalised LMS, over the taps' energy."""
    # Summed afresh now and then, so that no rounding lasts.
    if state.head == 0 or not state.norm > 1e-6 * state.power:
        state.norm = _dot(taps, taps)
    state.power += (state.norm - state.power) / min(state.count, memory)
    if step:
        return step / (state.norm + 1e-60)
    # Large steps at first, for a quick start; the mean power guards quiet stretches.
    step = min(len(taps) * max(_FIRST_STEPS / state.count, 1 / memory), _LARGEST_STEP)
    return step / (max(state.norm, state.power) + 1e-60)


@inline_kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(np.uint64(len(a))):
        total += a[i] * b[i]
    return total


@inline_kernel
def _add_scaled(target: Array, factor: float, taps: Array) -> None:
    for i in range(np.uint64(len(taps))):
        target[i] += factor * taps[i]


@inner_kernel
def _subtract(
    block: Array, emphasis: Array, out: Array, method: int, step: float, memory: float, rates: Array,
    levels: Array, lines: Array, states: Array, weights: Array, moments: Array,
) -> bool:  # fmt: skip
    """Fills ``out`` with the primaries less the predicted noise; False if the weights diverged.

    LMS moves the ``weights`` at each sample. RLS only adds to the ``moments`` that they are solved from.
    """
    (channels, size), state, is_stable = weights.shape, states[0], True
    for n in range(len(block)):
        _take_references(block, n, rates, levels, lines, state)
        state.count += 1
        whole, taps = (
            lines[_SLOW, state.head : state.head + size],
            lines[_QUICK, state.head : state.head + size],
        )
        gain = _normalised_gain(taps, step, memory, state) if method == _NLMS else 2 * step
        if method == _RLS:
            gain = 0.0 if state.missing else emphasis[n] if len(emphasis) else 1.0
            for j in range(size):
                _add_scaled(moments[j], gain * taps[j], taps)
        for c in range(channels):
            y, predicted = block[n, c], _dot(weights[c], taps)
            if usable(y):
                wanted = _without_level(y, rates[_QUICK], levels, _QUICK, c)
                noise = 0.0 if state.missing else _dot(weights[c], whole)
                out[n, c], is_stable = y - noise, is_stable and usable(noise)
            else:  # the prediction stands in, and teaches nothing
                wanted, out[n, c], levels[_QUICK, c] = predicted, np.nan, np.nan
            if method == _RLS:
                _add_scaled(moments[size + c], gain * wanted, taps)
            elif not state.missing:
                _add_scaled(weights[c], gain * (wanted - predicted), taps)
    return is_stable


@kernel
def cancel_noise(block: Array, out: Array, emphasis: Array, filter: tuple) -> None:
    """Subtracts the predicted noise, and for RLS solves for the weights at regular intervals.

    Solving afresh, unlike updating an inverse, cannot drift or wind up over days. ``emphasis``
    weights each sample in the least squares of RLS; if it is empty, all samples count the same.
    """
    method, step, memory, interval, rates, levels, lines, states, weights, moments = filter
    state, done = states[0], 0
    while done < len(block):
        end = done + interval - state.count % interval if method == _RLS else len(block)
        state.has_diverged |= not _subtract(
            block[done:end], emphasis[done:end], out[done:end], method, step, memory, rates, levels, lines,
            states, weights, moments,
        )  # fmt: skip
        done = end
        if method == _RLS and state.count % interval == 0:
            if state.count >= _SAMPLES_A_WEIGHT * weights.shape[1]:
                solve_normal_equations(moments, _RIDGE, weights)
            for row in moments:
                for i in range(len(row)):
                    row[i] *= math.exp(-interval / memory)
