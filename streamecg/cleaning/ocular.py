"""Takes blinks and eye movements out of EEG, with eye (EOG) channels as the reference."""

import math
from typing import Any

import numpy as np

from streamecg.cleaning.adaptive_filter import Rule, Tuning, cancel_noise
from streamecg.cleaning.canceller import Canceller
from streamecg.cleaning.guard import limit_harm
from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel
from streamecg.dsp.missing import usable

# No one set of weights fits every kind of eye movement, so only a gross misfit is a fault.
_TUNING = Tuning(memory=120.0, least_ridge=1e-3, prior=0.004, tolerance=8.0)
_REFERENCE_STATE = np.dtype(
    [
        ("count", "f8"),  # samples so far
        ("running", "f8"),  # whether the last one was there
        ("level", "f8"),
        ("usual", "f8"),  # its usual distance from that level
        ("power", "f8"),  # just now, as a multiple of the usual
    ]
)
_CHANNEL_STATE = np.dtype(
    [
        ("running", "f8"),
        ("level", "f8"),
        ("noise_level", "f8"),  # of the predicted artefact
        ("rest", "f8"),  # the same while the eyes rest, as are the next two
        ("covariance", "f8"),  # of channel and prediction
        ("variance", "f8"),  # of the prediction
        ("moved", "f8"),  # the seconds for which the eyes have moved
    ]
)
# The activity, as a multiple of the usual power, at which the eyes are as likely moving as not.
_HALF_OPEN = 5.0
# In Hz: the cutoffs of the levels, and of the power.
_LEVEL_CUTOFF, _POWER_CUTOFF = 1.0, 18 / math.pi
# The seconds over which a reference's usual distance is taken, in which one counts up to so many times it.
_USUAL_SECONDS, _MOST_USUAL = 10, 3
# A deviation is this times the usual distance. A power counts up to the second.
_DEVIATION, _MOST_POWER = 1.3, 200.0
# While the eyes rest, the prediction is subtracted only if it fits the channels over these seconds: in full
# if the slopes of the channels on it are off 1 by the first on average, and not at all from the second.
_JUDGED_SECONDS, _GOOD_FIT, _NO_FIT = 5, 0.15, 0.3
# Weights that were learnt at rest always fit there, so that is judged only after these seconds of movement.
_LEAST_MOVEMENT = 1.0
# A resting level of the prediction follows this much more slowly, and more so by this share in a blink.
_REST_RATE, _REST_HELD = 0.5, 0.7


class OcularCanceller(Canceller):
    """A canceller for eye (EOG) channels, which learns most while the eyes move.

    Eye channels pick up the brain too, and weights learnt between blinks would cancel that. So
    between blinks, the references are subtracted only if they are seen to explain all channels.
    """

    def __init__(self, fs: float, channels: int, references: int, rule: Rule) -> None:
        super().__init__(fs, channels, references, rule, _TUNING)

    def reset(self) -> None:
        super().reset()
        self._states = (
            np.zeros(self.references, _REFERENCE_STATE),
            np.zeros(self.channels, _CHANNEL_STATE),
        )
        self.kernel = _cancel_eyes

    @property
    def arguments(self) -> tuple[Any, ...]:  # type: ignore[override]
        return *super().arguments, self.fs, *self._states


@kernel
def _cancel_eyes(
    block: Array, out: Array, filter: tuple, guard: tuple, fs: float, eye_states: Array,
    channel_states: Array,
) -> None:  # fmt: skip
    activity = np.zeros(len(block))
    _activity(block, fs, eye_states, activity)
    cancel_noise(block, out, activity, filter)
    _spare_background(block, activity, fs, channel_states, out)
    limit_harm(block, out, *guard)


@kernel
def _gate(activity: float) -> float:
    """Turns the eyes' activity into a gate, from 0 while they rest to 1 while they move."""
    return activity**3 / (activity**3 + _HALF_OPEN**3)


@kernel
def _spare_background(block: Array, activity: Array, fs: float, states: Array, out: Array) -> None:
    """Gives back to ``out`` what was subtracted while the eyes rested, unless it explains all channels.

    Brain activity in the eye channels explains some channels too, but not by the weights of the eyes.
    """
    slow = -math.expm1(-2 * math.pi * _LEVEL_CUTOFF / fs)
    for n in range(len(block)):
        gate, misfit, variance = _gate(activity[n]), 0.0, 1e-250
        for state in states:
            misfit, variance = (
                misfit + abs(state.covariance - state.variance),
                variance + state.variance,
            )
        share = min(max((_NO_FIT - misfit / variance) / (_NO_FIT - _GOOD_FIT), 0.0), 1.0)
        learning = (1 - gate) ** 8 / (_JUDGED_SECONDS * fs)
        states[0].moved += gate / fs
        if states[0].moved < _LEAST_MOVEMENT:
            share = learning = 0.0
        for c in range(len(states)):
            state, signal, noise = states[c], block[n, c], block[n, c] - out[n, c]
            if not usable(noise):
                state.running = 0.0
                continue
            if not state.running:
                state.level, state.noise_level, state.rest, state.running = (
                    signal,
                    noise,
                    noise,
                    1.0,
                )
            state.level += slow * (signal - state.level)
            state.noise_level += slow * (noise - state.noise_level)
            swing = noise - state.noise_level
            state.covariance += (
                learning * (swing * (signal - state.level) - state.covariance) + 1e-200
            )
            state.variance += learning * (swing * swing - state.variance) + 1e-200
            state.rest += _REST_RATE * slow * (1 - _REST_HELD * gate) * (noise - state.rest)
            out[n, c] += (1 - gate) * (1 - share) * (noise - state.rest)


@kernel
def _activity(block: Array, fs: float, states: Array, out: Array) -> None:
    """Fills ``out`` with the references' present power, as a multiple of its usual level."""
    slow = -math.expm1(-2 * math.pi * _LEVEL_CUTOFF / fs)
    quick = -math.expm1(-2 * math.pi * _POWER_CUTOFF / fs)
    for r in range(len(states)):
        state = states[r]
        for n in range(len(block)):
            x = block[n, block.shape[1] - len(states) + r]
            if not usable(x):
                state.running = 0.0
                continue
            if not state.running:
                state.level, state.running = x, 1.0
            size, usual = abs(x - state.level), state.usual
            state.level += slow * (x - state.level)
            state.count += 1
            clipped = size if state.count < fs else min(size, _MOST_USUAL * usual + 1e-3 * size)
            state.usual += (clipped - usual) / min(state.count, _USUAL_SECONDS * fs) + 1e-100
            power = min((size / (_DEVIATION * state.usual)) ** 2, _MOST_POWER)
            state.power += quick * (power - state.power) + 1e-30
            out[n] += state.power / len(states)
