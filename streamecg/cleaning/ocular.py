"""Takes blinks and eye movements out of EEG."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from streamecg.cleaning.canceller import Canceller
from streamecg.core.stage import Array, CausalStage, as_block
from streamecg.dsp.jit import kernel
from streamecg.dsp.missing import usable

# For each reference: samples seen, its slow level, its usual distance from that, its present
# power, whether the last sample was there, its level when the eyes last rested, and how far its
# power usually rises when other references show that the eyes move.
_STATE = np.dtype(
    [(name, "f8") for name in ("count", "level", "usual", "power", "running", "rest", "rise")]
)
# For each channel: its own slow level; the predicted artefact's, and that while the eyes rest; and
# while they rest, the running covariance of channel and prediction, and the latter's variance.
_SHARE_STATE = np.dtype(
    [(name, "f8") for name in ("level", "noise_level", "rest", "covariance", "variance", "running")]
)
# The activity, as a multiple of the usual power, at which the eyes are as likely moving as not.
_HALF_OPEN = 4


class OcularCanceller(CausalStage):
    """A canceller that learns most while the eyes move. Its input is laid out like ``Canceller``'s.

    Eye channels pick up the brain too, and weights learnt between blinks would cancel that. So
    between blinks, the references are subtracted only from channels that they are seen to explain;
    with ``gated``, for references on the forehead, from none.

    Two eye channels cannot tell a blink from both kinds of eye movement. What they leave of it is
    taken from the channels listed in ``forehead``, while the eyes move.
    """

    def __init__(
        self,
        fs: float,
        channels: int,
        references: int,
        *,
        gated: bool = False,
        forehead: Sequence[int] = (),
        method: str = "rls",
        taps: int = 3,
        memory: float = 120.0,
        step: float | None = None,
    ) -> None:
        self.fs = float(fs)
        self.channels = channels
        self._gated = gated
        self._forehead = list(forehead)
        make = partial(Canceller, fs, channels, method=method, taps=taps, memory=memory, step=step)
        self._canceller = make(references)
        self._second = make(len(forehead)) if forehead else None
        self.reset()

    def reset(self) -> None:
        for canceller in filter(None, (self._canceller, self._second)):
            canceller.reset()
        self._state = np.zeros(self._canceller.references, _STATE)
        self._forehead_state = np.zeros(len(self._forehead), _STATE)
        self._shares = np.zeros(self.channels, _SHARE_STATE)

    def process(self, samples: Array) -> Array:
        block = as_block(samples, self.channels + self._canceller.references)
        activity, gated = self._watch(block, self._state, np.zeros(len(block)))
        if self._gated:
            return self._canceller.process(gated, activity)
        out = self._canceller.process(block, activity)
        _spare_background(block, activity, self.fs, self._shares, out)
        if self._second is None:
            return out
        both = np.hstack((out, out[:, self._forehead]))
        own_activity, gated = self._watch(both, self._forehead_state, activity)
        return self._second.process(gated, own_activity)

    def _watch(self, block: Array, states: Array, eyes: Array) -> tuple[Array, Array]:
        """The references' activity, and the block with its references gated by that."""
        activity, gated = np.zeros(len(block)), block.copy()
        _activity(block, eyes, self.fs, states, activity, gated)
        return activity, gated


@kernel
def _gate(activity: float) -> float:
    """From 0 while the eyes rest to 1 while they move."""
    return activity * activity / (activity * activity + _HALF_OPEN**2)


@kernel
def _spare_background(block: Array, activity: Array, fs: float, states: Array, out: Array) -> None:
    """Gives back to ``out`` what was subtracted while the eyes rested, unless it explains the channel."""
    slow = -math.expm1(-2 * math.pi / fs)
    for c in range(len(states)):
        state = states[c]
        for n in range(len(block)):
            signal = block[n, c]
            noise = block[n, c] - out[n, c]
            gate = _gate(activity[n])
            if not usable(noise):
                state.running = 0.0
                continue
            if not state.running:
                state.level = signal
                state.noise_level = noise
                state.rest = noise
                state.running = 1.0
            state.level += slow * (signal - state.level)
            state.noise_level += slow * (noise - state.noise_level)
            swing, learning = noise - state.noise_level, (1 - gate) ** 8 / (5 * fs)
            state.covariance += (
                learning * (swing * (signal - state.level) - state.covariance) + 1e-200
            )
            state.variance += learning * (swing * swing - state.variance) + 1e-200
            share = min(max(5 * state.covariance / state.variance - 2.5, 0.0), 1.0)
            state.rest += 0.5 * slow * (1 - 0.7 * gate) * (noise - state.rest)
            out[n, c] += (1 - gate) * (1 - share) * (noise - state.rest)


@kernel
def _activity(
    block: Array, eyes: Array, fs: float, states: Array, out: Array, gated: Array
) -> None:
    """The references' power just now, as a multiple of its usual level; and in ``gated``, how far
    each stands from where it rested, while that power is high. ``eyes`` is the activity of
    other references; where that is not 0, both must be high, and this one must usually rise with it."""
    slow, quick = -math.expm1(-2 * math.pi / fs), -math.expm1(-36 / fs)
    for r in range(len(states)):
        state = states[r]
        count, level, usual, power = state.count, state.level, state.usual, state.power
        running, rest = state.running, state.rest
        column = block.shape[1] - len(states) + r
        for n in range(len(block)):
            x = block[n, column]
            if not usable(x):
                running = 0.0
                continue
            if not running:
                level, rest, running = x, x, 1.0
            size = abs(x - level)
            level += slow * (x - level)
            count += 1
            clipped = size if count < fs else min(size, 3 * usual + 1e-3 * size)
            usual += (clipped - usual) / min(count, 10 * fs) + 1e-100
            power += quick * (min((size / (1.3 * usual)) ** 2, 200.0) - power) + 1e-30
            confirmed = power
            if eyes[n]:
                state.rise += _gate(eyes[n] / 3) / fs * (power - 1 - state.rise)
                confirmed = min(power, eyes[n]) ** 3 / 70 * min(max(state.rise / 2 - 0.5, 0.0), 1.5)
            out[n] += confirmed / len(states)
            gate = _gate(confirmed)
            gated[n, column] = gate * (x - rest)
            rest += slow * (1 - gate) * (x - rest)
        state.count, state.level, state.usual, state.power = count, level, usual, power
        state.running, state.rest = running, rest
