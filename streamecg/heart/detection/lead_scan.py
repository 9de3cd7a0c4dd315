"""Runs the network along each lead, and settles each frame as soon as the network is sure."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.buffers import SlidingWindows
from streamecg.dsp.jit import Record, inline_kernel, inner_kernel
from streamecg.heart.detection import fiducial, network, standstill
from streamecg.heart.detection.network import (
    AGE,
    BEAT,
    BEATING,
    DROP,
    FIBRILLATING,
    FRAME_SIZE,
    HOP,
    LAGS,
    LEVEL_STATE,
    MISSING,
    OFFSET,
    QUALITY,
    WINDOW,
    make_frames,
)
from streamecg.heart.detection.pulses import (
    BARE_STATE,
    GUARD_STATE,
    bend,
    is_bare,
    may_be_pulse,
    note_stretch,
)
from streamecg.models.model_file import Weights

# The frames whose hidden states and verdicts are kept: more than the last head waits for.
_RING = 32
_HISTORY = HOP * _RING + WINDOW
# For each head: above this a frame is a beat, and below this it is not.
_SURE = (0.9, 0.8, 0.5)
_SURELY_NOT = (0.02, 0.08, 0.5)
# In frames: how far a beat's mark spreads, and the least time between beats (200 ms).
_SPREAD = 3
REFRACTORY = 8
# In frames: the furthest that a peak may lie from its frame, and how long the scale is unsure (2 s).
_FURTHEST_OFFSET, _UNSCALED = 2.0, 80
# A first beat is refused if its slope is under this share of a later one; or after a gap, of one in so
# many samples before it, where a T wave's complex would be;
_DWARFED, _LONGEST_QT = 0.2, 48
# or if that complex would lie before the start, and it bends by under this share of its swing.
_BLUNT = 0.25
# So many samples after a beat its T wave is over.
_CYCLE_SEEN = LAGS[-1] * HOP
# And so many after the last bare pulse (3 s), the lead is no longer said to hold them.
_PULSES_GONE = 360

# What is known of a lead after each frame. `peak` is NaN unless a beat was settled just then;
# it counts samples at the network's rate.
_SCAN_FIELDS = "quality", "beating", "fibrillating", "activity", "peak", "confidence", "correlation"
SCAN = np.dtype([(name, "f8") for name in (*_SCAN_FIELDS, "bare", "changed")])
_STATE = np.dtype(
    [
        ("cursor", "i8"),  # the oldest frame that is not settled
        ("born", "i8"),  # the first frame since the network last started
        ("follows_gap", "?"),  # it did so after missing samples, and not after noise
        ("last", "f8"),  # the last beat, in samples
        ("bare", BARE_STATE),
        ("standstill", standstill.STANDSTILL_STATE),
        ("heads", "i8", _RING),  # the head that gave each verdict
        ("verdicts", "f4", (_RING, network.OUTPUTS)),
    ],
    align=True,
)


class LeadScan:
    """Runs the beat network over (samples, leads) at its rate, and gives (leads, frames) of ``SCAN``."""

    def __init__(self, leads: int) -> None:
        self._weights = network.MODEL.weights
        self._windows = SlidingWindows(_HISTORY, 0, HOP)
        self._states = np.zeros(leads, _STATE)
        self._states["last"] = -np.inf
        # A ring of hidden states, and after it the cell state.
        self._memory = np.zeros((leads, _RING + 1, network.HIDDEN), np.float32)
        self._levels = np.zeros(leads, LEVEL_STATE)
        self._shapes = np.zeros(leads, fiducial.SHAPE_STATE)
        self._guards = np.zeros(leads, GUARD_STATE)
        self.frames = 0

    def process(self, samples: Array) -> Array:
        held, count = self._windows.push(samples)
        out = np.empty((len(self._states), count), SCAN)
        if count:
            signals = np.ascontiguousarray(held.T)
            frames, scratch = np.empty((count, FRAME_SIZE), "f4"), np.empty(network.SCRATCH, "f4")
            _scan(
                signals, self.frames, self._weights, self._states, self._memory, self._levels,
                self._shapes, self._guards, frames, scratch, out,
            )  # fmt: skip
            self.frames += count
        return out


@inner_kernel
def _is_lesser_wave(signal: Array, centre: int, newest: int, age: int, follows_gap: bool) -> bool:
    """Tells whether a first beat is really a P or T wave. ``age`` is in frames.

    Until a complex has set the scale, such a wave can pass for one.
    """
    if age * HOP < _LONGEST_QT and bend(signal, centre) < _BLUNT:
        return True
    own = other = 0.0
    for i in range(max(centre - _LONGEST_QT, 3) if follows_gap else centre - 6, newest + 1):
        slope = abs(signal[i] - signal[i - 3])
        if centre - 6 <= i < centre + 8:
            own = max(own, slope)
        elif slope > other:
            other = slope
    return own < _DWARFED * other


@inline_kernel
def _likeliest_frame(
    weights: Weights,
    hidden: Array,
    scratch: Array,
    newest: int,
    now: int,
    alive: bool,
    state: Record,
) -> int:
    """Returns the frame near the cursor that is likeliest to hold a beat, by the latest heads that can
    run.
    """
    verdicts, heads, best = state.verdicts, state.heads, state.cursor
    for frame in range(state.cursor, min(state.cursor + _SPREAD, newest) + 1):
        at = frame % _RING
        while alive and heads[at] + 1 < len(LAGS) and now >= frame + LAGS[heads[at] + 1]:
            heads[at] += 1
            network.judge(weights, hidden, frame, heads[at], scratch, verdicts[at])
        if verdicts[at, BEAT] > verdicts[best % _RING, BEAT]:
            best = frame
        if frame == state.cursor and verdicts[at, BEAT] < _SURELY_NOT[heads[at]]:
            break
    return best


@inline_kernel
def _take_beat(
    signal: Array, origin: int, frame: int, centre: float, now: int, alive: bool, state: Record,
    shapes: Record, guard: Record, result: Record,
) -> bool:  # fmt: skip
    """Places the beat that the network is sure of in ``frame``, unless it must wait or is refused.

    Returns whether the search may go on to later frames now.
    """
    is_first = state.last < state.born * HOP
    at, seen = int(centre) - origin, now * HOP - origin
    if is_first or is_bare(state.bare):  # there is no other beat to go by, so see what follows it
        if alive and now < frame + LAGS[-1]:
            return False
        age = frame - state.born
        if (
            is_first
            and age < _UNSCALED
            and _is_lesser_wave(signal, at, seen, age, state.follows_gap)
        ):
            state.cursor = frame + 1
            return True
        if alive:
            note_stretch(signal, seen, state.bare)
        if is_bare(state.bare):
            state.last, state.cursor = centre, frame + 1
            return True
    newest = (now if alive else now - 1) * HOP - origin
    if alive and fiducial.is_unfinished(signal, centre - origin, newest):
        return False
    if alive and standstill.is_lone_p_wave(
        signal, at, newest, centre - state.last, state.standstill
    ):
        state.cursor = frame + 1
        return True
    peak, fraction, correlation = fiducial.locate(signal, centre - origin, newest, shapes)
    result.changed = state.standstill.is_changed
    if alive:
        standstill.note_beat(signal, peak, state.standstill)
    if alive and centre - state.last < _CYCLE_SEEN:
        note_stretch(signal, newest, state.bare)
    if not may_be_pulse(signal, peak, newest, centre - state.last, guard):
        result.peak, result.correlation = (origin + peak) + fraction, correlation
        result.confidence = state.verdicts[frame % _RING, BEAT]
    state.last, state.cursor = centre, frame + 1
    return False


@inline_kernel
def _settle(
    signal: Array, origin: int, weights: Weights, hidden: Array, scratch: Array, now: int,
    alive: bool, state: Record, shapes: Record, guard: Record, result: Record,
) -> None:  # fmt: skip
    """Moves the cursor over the frames that can be decided, as far as one beat."""
    newest = now - LAGS[0] if alive else now - LAGS[0] - 1
    while state.cursor <= newest:
        best = _likeliest_frame(weights, hidden, scratch, newest, now, alive, state)
        verdict, head = state.verdicts[best % _RING], state.heads[best % _RING]
        centre = (best + min(max(verdict[OFFSET], -_FURTHEST_OFFSET), _FURTHEST_OFFSET)) * HOP
        if verdict[BEAT] < _SURELY_NOT[head] or centre - state.last < REFRACTORY * HOP:
            state.cursor += 1
        elif verdict[BEAT] >= _SURE[head]:
            if not _take_beat(
                signal, origin, best, centre, now, alive, state, shapes, guard, result
            ):
                return
        elif alive and state.heads[state.cursor % _RING] < len(LAGS) - 1:
            return  # a later head will decide
        else:
            state.cursor += 1


@inner_kernel
def _activity(frame: Array) -> float:
    """Returns the newest slope, as a share of the usual steepest one."""
    slope, drop = frame[WINDOW - 1] - frame[WINDOW - 4], frame[DROP]
    return abs(slope) * (1 + drop) / (1.001 - drop)


@inner_kernel
def _scan(
    signals: Array, first: int, weights: Weights, states: Array, memory: Array, levels: Array,
    shapes: Array, guards: Array, frames: Array, scratch: Array, out: Array,
) -> None:  # fmt: skip
    """Fills ``out`` from frame ``first`` on. After a missing sample the network starts afresh."""
    origin = first * HOP - _HISTORY
    for lead in range(len(states)):
        state, signal = states[lead], signals[lead]
        hidden, cell = memory[lead][:_RING], memory[lead, _RING]
        make_frames(signal[_HISTORY + 1 - WINDOW :], levels, lead, frames)
        for i in range(len(frames)):
            now, result, alive = first + i, out[lead, i], frames[i, AGE] >= 0
            result.peak, result.activity = np.nan, _activity(frames[i])
            result.quality = result.beating = result.fibrillating = 0.0
            if alive:
                before = hidden[(now - 1) % _RING]
                network.advance(weights, frames[i], before, hidden[now % _RING], cell, scratch)
            newest = now - LAGS[0]
            if alive and newest >= state.born:
                at = newest % _RING
                verdict, state.heads[at] = state.verdicts[at], 0
                network.judge(weights, hidden, newest, state.heads[at], scratch, verdict)
                result.quality, result.beating = verdict[QUALITY], verdict[BEATING]
                result.fibrillating = verdict[FIBRILLATING]
            standstill.note_level(
                signal[now * HOP - origin], now * HOP - state.last, state.standstill
            )
            result.changed = state.standstill.is_changed
            _settle(
                signal, origin, weights, hidden, scratch, now, alive, state, shapes[lead],
                guards[lead], result,
            )  # fmt: skip
            if alive and 0 <= now * HOP - state.last - _CYCLE_SEEN < HOP:
                note_stretch(signal, now * HOP - origin, state.bare)
            result.bare = is_bare(state.bare) and now * HOP - state.last < _PULSES_GONE
            if not alive:
                state.bare.stretches = state.bare.bare_share = state.bare.run_with_waves = 0.0
                state.cursor = state.born = now + 1
                state.follows_gap = frames[i, AGE] == MISSING
                hidden[now % _RING, :] = 0.0
                cell[:] = 0.0
