"""Takes blinks and eye movements out of EEG."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from streamecg.cleaning.canceller import Canceller, cancel_noise
from streamecg.cleaning.chain import CompiledStage
from streamecg.core.stage import Array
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


class OcularCanceller(CompiledStage):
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
        self.channels, self.references = channels, references
        self._gated = gated
        self._forehead = np.array(forehead, np.int64)
        make = partial(Canceller, fs, channels, method=method, taps=taps, memory=memory, step=step)
        self._canceller = make(references)
        self._second = make(max(len(forehead), 1))  # with no forehead, it is never run
        self.reset()

    def reset(self) -> None:
        self._canceller.reset()
        self._second.reset()
        self.kernel = _cancel_eyes
        self.arguments = (
            self.fs, self._gated, self._canceller.filter, np.zeros(self.references, _REFERENCE_STATE),
            np.zeros(self.channels, _CHANNEL_STATE), self._forehead, self._second.filter,
            np.zeros(len(self._forehead), _REFERENCE_STATE),
        )  # fmt: skip

    def prepare(self) -> float:
        return min(self._canceller.prepare(), self._second.prepare())


@kernel
def _cancel_eyes(
    block: Array, out: Array, fs: float, is_gated: bool, filter: tuple, eye_states: Array,
    channel_states: Array, forehead: Array, second_filter: tuple, forehead_states: Array,
) -> None:  # fmt: skip
    """Cancels what the eye channels explain, and then what the forehead still shows of the eyes."""
    count, channels = out.shape
    activity, gated = np.zeros(count), block.copy()
    _activity(block, np.zeros(count), fs, eye_states, activity, gated)
    cancel_noise(gated if is_gated else block, out, activity, filter)
    if is_gated:
        return
    _spare_background(block, activity, fs, channel_states, out)
    if len(forehead):
        both = np.empty((count, channels + len(forehead)))
        for n in range(count):
            for c in range(both.shape[1]):
                both[n, c] = out[n, c if c < channels else forehead[c - channels]]
        own_activity, gated = np.zeros(count), both.copy()
        _activity(both, activity, fs, forehead_states, own_activity, gated)
        cancel_noise(gated, out, own_activity, second_filter)


@kernel
def _gate(activity: float) -> float:
    """Turns the eyes' activity into a gate, from 0 while they rest to 1 while they move."""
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
    """Fills ``out`` with the references' present power, as a multiple of its usual level.

    While that power is high, ``gated`` gets each reference's distance from its resting level.
    ``eyes`` is the activity of other references. Where it is not 0, both activities must be high,
    and this one must usually rise with it.
    """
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
