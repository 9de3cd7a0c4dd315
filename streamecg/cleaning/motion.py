"""Cancels the electrode motion that an accelerometer, or another sensor, explains."""

import math
from typing import Any

import numpy as np

from streamecg.cleaning.adaptive_filter import cancel_noise
from streamecg.cleaning.baseline import HighPass, high_pass
from streamecg.cleaning.canceller import Canceller
from streamecg.cleaning.guard import limit_harm
from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel
from streamecg.dsp.missing import usable

# Slower changes of a reference are posture, which moves gravity from one axis to another.
_LOWEST = 0.3
# The prediction is subtracted from where it saves the first share of the power, and fully from the second.
_USEFUL = (0.1, 0.25)
_JUDGED_SECONDS = 4.0
_STATE = np.dtype(
    [
        ("running", "f8"),
        ("count", "f8"),  # samples so far; the first seconds are too few to judge by
        ("level", "f8"),
        ("power", "f8"),
        ("residual_level", "f8"),  # this and the next are after cancelling
        ("residual_power", "f8"),
        ("gain", "f8"),
    ]
)


class MotionCanceller(Canceller):
    """A canceller that leaves a channel exactly as it is, unless its prediction lowers the power.

    A runner's steps can fall in time with the heart, and then explain a little of any ECG.
    """

    def reset(self) -> None:
        super().reset()
        self._posture = HighPass(self.fs, self.references, cutoff=_LOWEST)
        self._states = np.zeros(self.channels, _STATE)
        self.kernel = _cancel_motion

    @property
    def arguments(self) -> tuple[Any, ...]:  # type: ignore[override]
        return *super().arguments, self.fs, self._posture.arguments, self._states


@kernel
def _cancel_motion(
    block: Array, out: Array, filter: tuple, guard: tuple, fs: float, posture_filter: tuple,
    states: Array,
) -> None:  # fmt: skip
    """Takes the posture out of the references, cancels the rest, and keeps that if it helps."""
    channels, levelled = out.shape[1], block.copy()
    high_pass(block[:, channels:], levelled[:, channels:], *posture_filter)
    cancel_noise(levelled, out, np.empty(0), filter)
    _keep_if_useful(block, fs, states, out)
    limit_harm(block, out, *guard)


@kernel
def _keep_if_useful(block: Array, fs: float, states: Array, out: Array) -> None:
    """Scales what was subtracted in ``out`` by a gain that follows the share of power it saves."""
    slow = -math.expm1(-math.pi / fs)
    judging = 1 / (_JUDGED_SECONDS * fs)
    for c in range(len(states)):
        state = states[c]
        for n in range(len(block)):
            signal, residual = block[n, c], out[n, c]
            if not usable(residual):
                state.running = 0.0
                continue
            if not state.running:
                state.level, state.residual_level, state.running = signal, residual, 1.0
            state.level += slow * (signal - state.level)
            state.residual_level += slow * (residual - state.residual_level)
            state.power += judging * ((signal - state.level) ** 2 - state.power) + 1e-200
            state.residual_power += (
                judging * ((residual - state.residual_level) ** 2 - state.residual_power) + 1e-200
            )
            state.count += 1
            saved = (1 - state.residual_power / state.power) * (state.count * judging > 1)
            wanted = min(max((saved - _USEFUL[0]) / (_USEFUL[1] - _USEFUL[0]), 0.0), 1.0)
            state.gain += min(max(wanted - state.gain, -2 / fs), 1 / fs)
            out[n, c] = signal - state.gain * (signal - residual)
