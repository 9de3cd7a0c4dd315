"""Takes blinks out of EEG, with the forehead channels as the reference.

Those channels hold brain activity too, so they are subtracted only during a blink. A blink is known by
its size, its shape and its place on the scalp. At all other times the EEG passes unchanged.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamecg.cleaning.adaptive_filter import Rule, Tuning, cancel_noise
from streamecg.cleaning.canceller import Canceller
from streamecg.cleaning.guard import limit_harm
from streamecg.core.stage import Array
from streamecg.dsp.jit import Record, inline_kernel, inner_kernel, kernel
from streamecg.dsp.missing import usable

_TUNING = Tuning(memory=120.0, lowest=0.0, least_ridge=0.01, prior=0.004, is_checked=False)
# Each pair is where a sign begins to count, and where it counts in full.
# Size: the forehead's own deflection, over its usual one. Shape: the same for the slow part of that
# deflection, which a spike, alpha or muscle noise lacks.
_SIZE, _SLOW_SIZE = (4.0, 5.5), (2.5, 3.5)
# The same for a blink's first samples, which are subtracted only for as long as they last. They may be
# smaller if the person has blinked with that sign in the last so many seconds.
_ONSET, _LIKELY_ONSET, _SLOW_ONSET, _BLINKING_SECONDS = (3.5, 5.0), (1.5, 3.0), (0.3, 0.9), 120.0
# Place: the share of the deflection that the rest of the scalp lacks, and that both sides have.
_FRONTAL, _ON_BOTH_SIDES = (0.15, 0.35), (0.2, 0.4)
# Where eye channels have been subtracted before: the size of what they have left.
_LEFT_OVER = (1.5, 2.8)
# In Hz: the cutoffs of the resting levels, and of the deflection's slow part.
_REST_CUTOFF, _SLOW_CUTOFF = 0.7, 4.0
# The seconds over which the usual deflection is taken, and the recent one, which a waxing rhythm raises.
_USUAL_SECONDS, _RECENT_SECONDS = 10.0, 0.4
# A deflection counts towards those as at most this many times the usual one.
_MOST_USUAL = 3.0
# In seconds: nothing is a blink before the first; the gate closes over the second; and a deflection that
# lasts over the third is a new resting level.
_FIRST_SECONDS, _CLOSING_SECONDS, _LONGEST_BLINK = 1.0, 0.12, 0.6
# Over these seconds, two sound forehead channels never differ in power by this factor.
_SOUND_SECONDS, _UNLIKE = 3.0, 8.0
# One is flat with this share of a usual channel's power, or with its cube of the other one's.
_FLAT = 0.02
_STATE = np.dtype(
    [
        ("count", "f8"),
        ("slow", "f8"),  # the slow part of the forehead's own deflection
        ("usual_power", "f8"),
        ("recent_power", "f8"),
        ("covariance", "f8"),  # of the forehead with the rest of the scalp, between blinks
        ("scalp_power", "f8"),
        ("onset", "f8"),  # from 0 to 1: a blink may be beginning
        ("gate", "f8"),  # and it is one
        ("share", "f8"),  # of the forehead's deflection that is subtracted
        ("sign", "f8"),  # of the last clear blink, and the seconds since
        ("since_blink", "f8"),
        ("open_for", "f8"),  # in seconds
    ]
)


class BlinkCanceller(Canceller):
    """Subtracts blinks from ``channels`` columns. The ``references`` columns after them are the forehead.

    ``own_columns`` gives each reference's place among the channels, or -1. There it may have been through
    another canceller, and only what that one has left of a blink is subtracted.
    """

    def __init__(self, fs: float, channels: int, own_columns: Sequence[int], rule: Rule) -> None:
        self._sources = np.array(
            [channels + r if column < 0 else column for r, column in enumerate(own_columns)],
            np.int64,
        )
        super().__init__(fs, channels, len(own_columns), rule, _TUNING)

    def reset(self) -> None:
        super().reset()
        rests = np.full(self.channels + self.references, np.nan)
        self._states = np.zeros(1, _STATE), rests, np.zeros(self.references + 1)
        self.kernel = _cancel_blinks

    @property
    def arguments(self) -> tuple[Any, ...]:  # type: ignore[override]
        return *super().arguments, self.fs, self._sources, *self._states


@kernel
def _cancel_blinks(
    block: Array, out: Array, filter: tuple, guard: tuple, fs: float, sources: Array, states: Array,
    rests: Array, powers: Array,
) -> None:  # fmt: skip
    count, channels = out.shape
    gates, blinks = np.zeros(count), block.copy()
    _isolate_blinks(block, fs, sources, states, rests, powers, gates, blinks)
    cancel_noise(blinks, out, gates, filter)
    for r in range(len(sources)):  # a forehead channel's own weight is 1, and need not be learnt
        for n in range(count if sources[r] < channels else 0):
            out[n, sources[r]] = block[n, sources[r]] - blinks[n, channels + r]
    limit_harm(block, out, *guard)


@inline_kernel
def _ramp(value: float, edges: tuple[float, float]) -> float:
    """0 up to the first edge, or for NaN; 1 from the second."""
    return min((value - edges[0]) / (edges[1] - edges[0]), 1.0) if value > edges[0] else 0.0


@inline_kernel
def _resting(state: Record) -> float:
    """The weight that this sample has in all that describes the time between blinks."""
    return 1.0 if state.open_for > _LONGEST_BLINK else 1 - state.gate


@inline_kernel
def _follow_forehead(
    state: Record, fs: float, front: float, scalp: float, weaker_side: float
) -> float:
    """Moves the gate by one sample's deflections, and returns the usual size of the forehead's own."""
    # What the forehead shares with the rest of the scalp, such as alpha, is not its own.
    own = front - min(max(state.covariance / (state.scalp_power + 1e-200), 0.0), 1.0) * scalp
    state.slow += 2 * math.pi * _SLOW_CUTOFF / fs * (own - state.slow) + 1e-100
    usual = math.sqrt(max(state.usual_power, state.recent_power)) + 1e-90
    sign = math.copysign(1.0, own)
    size, slow_size = sign * own / usual, sign * state.slow / usual
    state.count += 1
    is_ready = state.count > _FIRST_SECONDS * fs
    place = (
        _ramp(1 - scalp / front, _FRONTAL) * _ramp(weaker_side / front, _ON_BOTH_SIDES) * is_ready
    )
    is_likely = sign == state.sign and state.since_blink < _BLINKING_SECONDS
    onset = _ramp(size, _LIKELY_ONSET if is_likely else _ONSET)
    state.onset = place * onset * _ramp(slow_size, _SLOW_ONSET)
    evidence = place * _ramp(size, _SIZE) * _ramp(slow_size, _SLOW_SIZE)
    state.gate = max(evidence, state.gate - 1 / (_CLOSING_SECONDS * fs))
    state.since_blink += 1 / fs
    if evidence == 1 and state.open_for < _LONGEST_BLINK:
        state.sign, state.since_blink = sign, 0.0
    state.open_for = state.open_for + 1 / fs if state.gate > 0 else 0.0
    resting = _resting(state)
    power = own * own
    if is_ready:  # the tiny share lets a forehead that was flat catch up
        power = min(power, (_MOST_USUAL * usual) ** 2 + 1e-4 * power)
    rate = resting / min(state.count, _USUAL_SECONDS * fs)
    state.usual_power += rate * (power - state.usual_power)
    state.recent_power += resting / (_RECENT_SECONDS * fs) * (power - state.recent_power)
    rate *= power / (own * own + 1e-300)
    state.covariance += rate * (front * scalp - state.covariance) + 1e-200
    state.scalp_power += rate * (scalp * scalp - state.scalp_power) + 1e-200
    return usual


@inline_kernel
def _is_sound(powers: Array, side: int) -> bool:
    """Whether a forehead channel works. The last of ``powers`` is that of a usual channel.

    Of two that differ greatly, the weaker is the sound one, unless it is flat.
    """
    own = powers[side]
    for other in powers[:-1]:
        weaker, stronger = min(own, other), max(own, other)
        is_flat = weaker < _FLAT * powers[-1] or weaker < _FLAT**3 * stronger
        if stronger > _UNLIKE * weaker and (own == weaker) == is_flat:
            return False
    return True


@inner_kernel
def _isolate_blinks(
    block: Array, fs: float, sources: Array, states: Array, rests: Array, powers: Array, gates: Array,
    blinks: Array,
) -> None:  # fmt: skip
    """Fills ``gates``, from 0 between blinks to 1 in clear ones, and the last columns of ``blinks``.

    Those get the forehead's deflection from its resting level while the gate is open, and otherwise 0.
    ``powers`` has the running power of each forehead channel, and last that of the rest of the scalp.
    """
    state, columns = states[0], block.shape[1]
    channels, rate = columns - len(sources), 1 / (_SOUND_SECONDS * fs)
    for n in range(len(block)):
        scalp, scalp_power, present = 0.0, 0.0, 0
        for c in range(columns):
            rest = rests[c] if usable(rests[c]) else block[n, c]
            rests[c] = rest if usable(block[n, c]) else np.nan
            is_forehead = c >= channels
            for source in sources:
                is_forehead |= source == c
            if usable(rests[c]) and not is_forehead:
                deflection = block[n, c] - rests[c]
                scalp, scalp_power, present = (
                    scalp + deflection,
                    scalp_power + deflection**2,
                    present + 1,
                )
        scalp, scalp_power = scalp / max(present, 1), scalp_power / max(present, 1)
        powers[-1] += rate * (scalp_power - powers[-1]) + 1e-120
        front, left_over, lowest, highest, sides = 0.0, 0.0, np.inf, -np.inf, 0
        for r in range(len(sources)):
            side, source = (
                block[n, channels + r] - rests[channels + r],
                block[n, sources[r]] - rests[sources[r]],
            )
            blinks[n, channels + r] = 0.0
            if usable(side + source):
                powers[r] += rate * (side * side - powers[r]) + 1e-120
                if _is_sound(powers, r):
                    front, left_over, sides = front + side, left_over + source, sides + 1
                    lowest, highest, blinks[n, channels + r] = (
                        min(lowest, side),
                        max(highest, side),
                        source,
                    )
        if sides:
            usual = _follow_forehead(
                state, fs, front / sides, scalp, lowest if front > 0 else highest
            )
            wanted = (
                1.0 if left_over == front else _ramp(abs(left_over) / sides / usual, _LEFT_OVER)
            )
            state.share = min(max(wanted, state.share), max(state.onset, state.gate))
        else:
            state.gate = state.share = 0.0
        gates[n] = min(state.share, state.gate) ** 2
        for c in range(channels, columns):
            blinks[n, c] *= state.share
        follow = 2 * math.pi * _REST_CUTOFF / fs * _resting(state)
        for c in range(columns):
            rests[c] += follow * (block[n, c] - rests[c])
