"""Takes blinks and eye movements out of EEG."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from streamecg.cleaning.canceller import Canceller
from streamecg.core.stage import Array, CausalStage, as_block
from streamecg.dsp.jit import kernel
from streamecg.dsp.missing import usable

_REFERENCE_STATE = np.dtype(
    [
        ("count", "f8"),  # samples so far
        ("running", "f8"),  # whether the last one was there
        ("level", "f8"),
        ("usual", "f8"),  # its usual distance from that level
        ("power", "f8"),  # just now, as a multiple of the usual
        ("rest", "f8"),  # its level when the eyes last rested
        # How far its power usually rises when other references show that the eyes move.
        ("rise", "f8"),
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
    ]
)
# The activity, as a multiple of the usual power, at which the eyes are as likely moving as not.
_HALF_OPEN = 4
# In Hz: the cutoffs of the levels, and of the power.
_LEVEL_CUTOFF, _POWER_CUTOFF = 1.0, 18 / math.pi
# The seconds over which a reference's usual distance is taken, in which one counts up to so many times it.
_USUAL_SECONDS, _MOST_USUAL = 10, 3
# A deviation is this times the usual distance. A power counts up to the second.
_DEVIATION, _MOST_POWER = 1.3, 200.0
# The forehead is learnt from once the eyes' activity is this many times as high. The cube of the lower of
# the two activities is divided by the second, so that it opens the gate a little later than they do.
_CLEAR_MOVEMENT, _BOTH_HIGH = 3, 70
# A forehead channel counts from the first rise, and up to the second.
_LEAST_RISE, _MOST_RISE = 1.0, 4.0
# Over these seconds, the prediction must explain a channel by more than the first slope to be subtracted
# while the eyes rest, and by the second to be subtracted in full.
_JUDGED_SECONDS, _LEAST_SLOPE, _FULL_SLOPE = 5, 0.5, 0.7
# A resting level of the prediction follows this much more slowly, and more so by this share in a blink.
_REST_RATE, _REST_HELD = 0.5, 0.7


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
        self._state = np.zeros(self._canceller.references, _REFERENCE_STATE)
        self._forehead_state = np.zeros(len(self._forehead), _REFERENCE_STATE)
        self._shares = np.zeros(self.channels, _CHANNEL_STATE)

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
    slow = -math.expm1(-2 * math.pi * _LEVEL_CUTOFF / fs)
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
            swing, learning = noise - state.noise_level, (1 - gate) ** 8 / (_JUDGED_SECONDS * fs)
            state.covariance += (
                learning * (swing * (signal - state.level) - state.covariance) + 1e-200
            )
            state.variance += learning * (swing * swing - state.variance) + 1e-200
            slope = state.covariance / state.variance
            share = min(max((slope - _LEAST_SLOPE) / (_FULL_SLOPE - _LEAST_SLOPE), 0.0), 1.0)
            state.rest += _REST_RATE * slow * (1 - _REST_HELD * gate) * (noise - state.rest)
            out[n, c] += (1 - gate) * (1 - share) * (noise - state.rest)


@kernel
def _activity(
    block: Array, eyes: Array, fs: float, states: Array, out: Array, gated: Array
) -> None:
    """The references' power just now, as a multiple of its usual level; and in ``gated``, how far
    each stands from where it rested, while that power is high. ``eyes`` is the activity of
    other references; where that is not 0, both must be high, and this one must usually rise with it."""
    slow = -math.expm1(-2 * math.pi * _LEVEL_CUTOFF / fs)
    quick = -math.expm1(-2 * math.pi * _POWER_CUTOFF / fs)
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
            clipped = size if count < fs else min(size, _MOST_USUAL * usual + 1e-3 * size)
            usual += (clipped - usual) / min(count, _USUAL_SECONDS * fs) + 1e-100
            power += quick * (min((size / (_DEVIATION * usual)) ** 2, _MOST_POWER) - power) + 1e-30
            confirmed = power
            if eyes[n]:
                state.rise += _gate(eyes[n] / _CLEAR_MOVEMENT) / fs * (power - 1 - state.rise)
                rise = min(max(state.rise, _LEAST_RISE), _MOST_RISE) - _LEAST_RISE
                confirmed = min(power, eyes[n]) ** 3 / _BOTH_HIGH * rise / 2
            out[n] += confirmed / len(states)
            gate = _gate(confirmed)
            gated[n, column] = gate * (x - rest)
            rest += slow * (1 - gate) * (x - rest)
        state.count, state.level, state.usual, state.power = count, level, usual, power
        state.running, state.rest = running, rest
