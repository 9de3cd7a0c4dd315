"""The adaptive filter inside every canceller: it predicts a signal's noise from reference channels.

It is Jani and Islam's, but for a normalised step, and for learning only from above 1 Hz.
"""

import math
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from streamecg.cleaning.reference_check import IGNORE, START_AFRESH, USE, check_reference, new_check
from streamecg.core.errors import SettingsError, require_range
from streamecg.core.stage import LARGEST_VALUE, Array
from streamecg.dsp import biquad
from streamecg.dsp.jit import Record, inline_kernel, inner_kernel, kernel
from streamecg.dsp.least_squares import solve_normal_equations
from streamecg.dsp.missing import usable

METHODS = ("nlms", "lms", "rls")
MOST_WEIGHTS = 256
_NLMS, _LMS, _RLS = range(len(METHODS))
_USUAL_LMS_STEP = 0.001
_SOLVES_A_SECOND = 25
# The rows of the levels and the tap lines: the signal that is subtracted, and the one that is learnt from.
_WHOLE, _LEARNT = 0, 1
# After n samples, NLMS's step is this over n for each weight, but no more than the second in all.
_FIRST_STEPS, _LARGEST_STEP = 3, 0.5
# Such steps would let the weights follow a QRS complex. So with no fixed step, the weights that subtract
# are the mean of the learnt ones over this many seconds.
_AVERAGED_SECONDS = 0.4
# RLS waits for this many samples for each weight.
_SAMPLES_A_WEIGHT = 4
# Plain LMS is stable while 2 μ times the taps' energy is under 2. From this mean value on, a fault is
# blamed on the step and not on the reference.
_RISKY_GAIN = 0.2
_STATE = np.dtype(
    [
        ("method", "i8"),
        ("step", "f8"),  # 0 if it follows from the memory
        ("memory", "f8"),  # in samples, as are the next two
        ("interval", "i8"),  # between solutions of RLS
        ("spacing", "i8"),  # between taps
        ("references", "i8"),
        ("rates", "f8", 2),  # of the levels
        ("least_ridge", "f8"),
        ("prior", "f8"),  # in samples
        ("is_checked", "i8"),
        ("count", "i8"),  # samples that the weights have learnt from
        ("phase", "i8"),  # the tap line that the newest sample is in
        ("head", "i8"),  # and its place there
        ("missing", "i8"),  # samples until no tap stands for a missing one
        ("power", "f8"),  # the mean energy of the taps
        ("leverage", "f8"),  # the sum of the samples' weighted energies, and that of their squares
        ("squared_leverage", "f8"),
        ("diverged_at", "i8"),  # 0 while it has not
    ]
)


class Rule(NamedTuple):
    """How the weights are learnt. These are the options that a user can change while it runs."""

    method: str = "nlms"
    taps: int = 4
    step: float | None = None


class Tuning(NamedTuple):
    """What suits a kind of reference. Times are in seconds, and frequencies in Hz.

    The weights remember ``memory`` seconds, and learn from above ``high_pass``, or from a ``band`` within
    that. What lies under ``lowest`` in a reference is not subtracted. ``spacing`` is the time between taps.

    RLS adds a share of its matrix's diagonal to that diagonal, which shrinks the weights towards 0.
    The share is ``least_ridge``, plus ``prior`` over the seconds of evidence so far.
    A filter that ``is_checked`` gives NaN while its references do not fit the signal. A ``tolerance``
    allows the error that many times the usual energy before that.
    """

    memory: float = 10.0
    high_pass: float = 1.0
    lowest: float = 0.01
    band: tuple[float, float] | None = None
    spacing: float = 0.0
    least_ridge: float = 1e-6
    prior: float = 0.001
    is_checked: bool = True
    tolerance: float = 1.0


class AdaptiveFilter:
    """Holds the weights and the state that ``cancel_noise`` takes as its ``filter``."""

    def __init__(
        self, fs: float, channels: int, references: int, rule: Rule, tuning: Tuning
    ) -> None:
        self.fs, self._channels, self._references, self._tuning = fs, channels, references, tuning
        self.spacing = max(round(tuning.spacing * fs), 1)
        self.check = new_check(fs, tuning.tolerance)
        self.rule = rule._replace(taps=0)
        self.use(rule)

    @property
    def weights(self) -> Array:
        """A copy of the weights, as (channels, references, taps) with the newest tap first."""
        by_tap = self._weights.reshape(self._channels, self.rule.taps, self._references)
        return by_tap.transpose(0, 2, 1).copy()

    @property
    def diverged_at(self) -> int | None:
        """The sample at which plain LMS diverged, if it has. From then on there is no estimate."""
        return int(self._state["diverged_at"][0]) or None

    @property
    def divergence_text(self) -> str:
        """The cause of a divergence, and its remedy."""
        return (
            f"plain LMS diverged, as a step of {self._step:g} is too large for this unit. Use a smaller "
            "--step, or --canceller auto, which needs none"
        )

    def use(self, rule: Rule) -> None:
        """Goes on with another rule. The weights are kept if only the step changes."""
        if rule.method not in METHODS:
            raise SettingsError(
                f"The canceller is {rule.method!r}; use one of {', '.join(METHODS)}."
            )
        if not isinstance(rule.taps, Integral) or not isinstance(rule.step, Real | None):
            raise SettingsError("Give taps as a whole number, and step as a number or None.")
        require_range("taps times references", rule.taps * self._references, 1, MOST_WEIGHTS)
        if rule.step is not None:
            most = 2 if rule.method == "nlms" else math.inf
            require_range(f"The step of {rule.method}", rule.step, 0, most)
        before, self.rule = self.rule, rule
        if before._replace(step=rule.step) != rule or self.diverged_at:
            self.forget()
        elif rule.method == "nlms":
            self._moments[-self._channels :] = self._weights
        self._state["step"] = self._step

    def forget(self) -> None:
        """Sets the weights to 0, and starts to learn again. It makes new ``arguments``."""
        fs, tuning, size = self.fs, self._tuning, self.rule.taps * self._references
        rates = -np.expm1(-2 * math.pi * np.array([tuning.lowest, tuning.high_pass]) / fs)
        self._state = np.zeros(1, _STATE)
        for name, value in {
            "method": METHODS.index(self.rule.method),
            "step": self._step,
            "memory": tuning.memory * fs,
            "interval": max(round(fs / _SOLVES_A_SECOND), 1),
            "spacing": self.spacing,
            "references": self._references,
            "rates": rates,
            "least_ridge": tuning.least_ridge,
            "prior": tuning.prior * fs,
            "is_checked": tuning.is_checked,
        }.items():
            self._state[name] = value
        self.check["age"] = self.check["long_power"] = self.check["long_error_power"] = 0
        edges = zip(tuning.band or (), (True, False))
        sections = np.array([biquad.butterworth(edge, fs, high=high) for edge, high in edges])
        columns = self._channels + self._references
        self._weights = np.zeros((self._channels, size))
        self._moments = np.zeros((size + self._channels, size))
        self.arguments: tuple[Any, ...] = (
            self._state, self.check, sections.reshape(-1, 5), np.full((2, columns), np.nan),
            np.zeros((columns, len(sections), 2)), np.zeros((self.spacing, 2, 2 * size)), self._weights,
            self._moments, np.zeros((2, self._channels)),
        )  # fmt: skip

    @property
    def _step(self) -> float:
        return self.rule.step or (_USUAL_LMS_STEP if self.rule.method == "lms" else 0.0)


@inline_kernel
def _without_level(x: float, rate: float, levels: Array, row: int, column: int) -> float:
    """A first-order high-pass, which starts from its first sample. At a ``rate`` of 0 it does nothing."""
    level = levels[row, column]
    level = level if usable(level) else x if rate else 0.0
    levels[row, column] = level + rate * (x - level)
    return x - level


@inline_kernel
def _to_learn_from(
    x: float, rate: float, sections: Array, levels: Array, delays: Array, column: int
) -> float:
    """Filters a sample to the band that the weights learn from."""
    x = _without_level(x, rate, levels, _LEARNT, column)
    for s in range(len(sections)):
        # The tiny offset keeps the state of a flat input from decaying into slow subnormal numbers.
        x, delays[column, s, 0], delays[column, s, 1] = biquad.step(
            sections[s], x + 1e-60, delays[column, s, 0], delays[column, s, 1]
        )
    return x


@inline_kernel
def _take_references(
    block: Array, n: int, state: Record, sections: Array, levels: Array, delays: Array, lines: Array
) -> None:
    """Puts sample ``n`` of each reference into the tap lines.

    Taps that are several samples apart take turns among as many lines. Each line is stored twice
    over, so that its newest values are contiguous.
    """
    size, first = lines.shape[2] // 2, levels.shape[1] - state.references
    state.phase = state.phase + 1 if state.phase + 1 < state.spacing else 0
    if state.phase == 0:
        state.head = (state.head if state.head else size) - state.references
    state.missing = max(state.missing - 1, 0)
    for r in range(state.references):
        x, column, whole, learnt = block[n, first + r], first + r, 0.0, 0.0
        if usable(x):
            whole = _without_level(x, state.rates[_WHOLE], levels, _WHOLE, column)
            learnt = _to_learn_from(x, state.rates[_LEARNT], sections, levels, delays, column)
        else:
            levels[_WHOLE, column] = levels[_LEARNT, column] = np.nan
            state.missing = size // state.references * state.spacing
        phase, at, again = np.uint64(state.phase), np.uint64(state.head + r), np.uint64(size)
        lines[phase, _WHOLE, at] = lines[phase, _WHOLE, at + again] = whole
        lines[phase, _LEARNT, at] = lines[phase, _LEARNT, at + again] = learnt


@inline_kernel
def _normalised_gain(energy: float, size: int, state: Record) -> float:
    """The step of normalised LMS, over the taps' energy."""
    if state.step:
        return state.step / (energy + 1e-60)
    # Large steps at first, for a quick start; the mean power guards quiet stretches.
    step = min(size * max(_FIRST_STEPS / state.count, 1 / state.memory), _LARGEST_STEP)
    return step / (max(energy, state.power) + 1e-60)


@inline_kernel
def _is_averaged(state: Record) -> bool:
    """Whether the weights are a mean. The learnt ones are then kept in the last rows of the moments."""
    return state.method == _NLMS and state.step == 0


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
def _scale(rows: Array, factor: float) -> None:
    for row in range(len(rows)):
        for i in range(rows.shape[1]):
            rows[row, i] = factor * rows[row, i] if factor else 0.0


@inline_kernel
def _learn(
    taps: Array, energy: float, emphasis: float, state: Record, targets: Array, weights: Array,
    moments: Array,
) -> None:  # fmt: skip
    """Learns from one sample. LMS moves the ``weights``; RLS adds to the ``moments`` that give them."""
    channels, size = weights.shape
    state.count += 1
    state.power += (energy - state.power) / min(state.count, state.memory)
    if state.method == _RLS:
        state.leverage += emphasis * energy
        state.squared_leverage += (emphasis * energy) ** 2
        for j in range(size):
            _add_scaled(moments[j], emphasis * taps[j], taps)
        for c in range(channels):
            _add_scaled(moments[size + c], emphasis * targets[0, c], taps)
    else:
        gain = _normalised_gain(energy, size, state) if state.method == _NLMS else 2 * state.step
        for c in range(channels):
            _add_scaled(weights[c], gain * targets[1, c], taps)


@inner_kernel
def _subtract(
    block: Array, emphasis: Array, out: Array, states: Array, checks: Array, sections: Array,
    levels: Array, delays: Array, lines: Array, weights: Array, moments: Array, targets: Array,
) -> None:  # fmt: skip
    """Fills ``out`` with the primaries less the predicted noise, and learns from each sample.

    ``targets`` is room for each primary and its error, in the band that the weights learn from.
    """
    (channels, size), state, check = weights.shape, states[0], checks[0]
    learnt = moments[size:] if _is_averaged(state) else weights[:]
    for n in range(len(block)):
        _take_references(block, n, state, sections, levels, delays, lines)
        whole = lines[state.phase, _WHOLE, state.head : state.head + size]
        taps = lines[state.phase, _LEARNT, state.head : state.head + size]
        energy, signal_energy, error_energy = _dot(taps, taps), 0.0, 0.0
        for c in range(channels):
            y, predicted = block[n, c], _dot(learnt[c], taps)
            if usable(y):
                wanted = _to_learn_from(y, state.rates[_LEARNT], sections, levels, delays, c)
                out[n, c] = y if state.missing else y - _dot(weights[c], whole)
                signal_energy += wanted * wanted
            else:  # the prediction stands in, and teaches nothing
                wanted, out[n, c], levels[_LEARNT, c] = predicted, np.nan, np.nan
            targets[0, c], targets[1, c] = wanted, wanted - predicted
            error_energy += targets[1, c] ** 2
        verdict = USE
        if state.is_checked and not (state.missing or state.diverged_at):
            verdict = check_reference(check, signal_energy, error_energy, energy, state.power)
        check.seen += 1
        if state.method == _LMS and not state.diverged_at:
            is_risky = 2 * state.step * state.power > _RISKY_GAIN
            if not error_energy < LARGEST_VALUE**2 or (is_risky and verdict == IGNORE):
                state.diverged_at, check.fault_start, check.doubt_left = (
                    check.seen,
                    check.fault_end,
                    0,
                )
        if verdict == START_AFRESH:
            _scale(weights, 0.0)
            _scale(moments, 0.0)
            state.count, state.power, state.leverage, state.squared_leverage = 0, 0.0, 0.0, 0.0
        if verdict != USE or state.diverged_at:
            for c in range(channels):
                out[n, c] = np.nan
            for column in range(
                channels, levels.shape[1]
            ):  # a reference may return at a new offset
                levels[_WHOLE, column] = levels[_LEARNT, column]
        elif not state.missing:
            _learn(
                taps, energy, emphasis[n] if len(emphasis) else 1.0, state, targets, learnt, moments
            )


@kernel
def cancel_noise(block: Array, out: Array, emphasis: Array, filter: tuple) -> None:
    """Subtracts the predicted noise. At regular intervals, it averages the weights or solves for them.

    Solving afresh, unlike updating an inverse, cannot drift or wind up over days. ``emphasis``
    weights each sample in the least squares of RLS; if it is empty, all samples count the same.
    """
    states, checks, sections, levels, delays, lines, weights, moments, targets = filter
    state, check, done = states[0], checks[0], 0
    while done < len(block):
        end = done + state.interval - check.seen % state.interval
        _subtract(
            block[done:end], emphasis[done:end], out[done:end], states, checks, sections, levels, delays,
            lines, weights, moments, targets,
        )  # fmt: skip
        done = end
        if check.seen % state.interval or check.doubt_left:
            continue
        if _is_averaged(state):
            share = min(state.interval / (_AVERAGED_SECONDS * check.fs), 1.0)
            _scale(weights, 1 - share)
            for c in range(len(weights)):
                _add_scaled(weights[c], share, moments[weights.shape[1] + c])
        elif state.method == _RLS:
            if state.count >= _SAMPLES_A_WEIGHT * weights.shape[1] and state.leverage > 1e-100:
                # A few samples that outweigh all others are little evidence.
                evidence = state.leverage**2 / state.squared_leverage
                solve_normal_equations(moments, state.least_ridge + state.prior / evidence, weights)
            decay = math.exp(-state.interval / state.memory)
            _scale(moments, decay)
            state.leverage *= decay
            state.squared_leverage *= decay * decay
