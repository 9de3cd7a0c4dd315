"""Runs the network along each lead, and settles each frame as soon as the network is sure."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.buffers import SlidingWindows
from streamecg.dsp.jit import inner_kernel
from streamecg.heart.detection import fiducial, network
from streamecg.heart.detection.front_end import (
    AGE,
    DROP,
    FRAME_SIZE,
    HOP,
    LEVEL_STATE,
    WINDOW,
    make_frames,
)
from streamecg.heart.detection.network import (
    BEAT,
    BEATING,
    FIBRILLATING,
    LAGS,
    OFFSET,
    QUALITY,
    Weights,
)
from streamecg.heart.detection.pulse_guard import GUARD_STATE, may_be_pulse

_RING = 32
_HISTORY = HOP * _RING + WINDOW
# For each head: above this a frame is a beat, and below this it is not.
_SURE = (0.9, 0.8, 0.5)
_SURELY_NOT = (0.02, 0.08, 0.5)
# In frames: how far a beat's mark spreads, and the least time between beats (200 ms).
_SPREAD = 3
REFRACTORY = 8
_UNSCALED = 80

# What is known of a lead after each frame. `peak` is NaN unless a beat was settled just then;
# it counts samples at the network's rate.
SCAN = np.dtype(
    [
        (name, "f8")
        for name in (
            "quality",
            "beating",
            "fibrillating",
            "activity",
            "peak",
            "confidence",
            "likeness",
        )
    ]
)
_STATE = np.dtype(
    [
        ("cursor", "i8"),
        ("born", "i8"),
        ("last", "f8"),
        ("levels", "i8", _RING),
        ("verdicts", "f4", (_RING, network.OUTPUTS)),
    ],
    align=True,
)


class LeadScan:
    """Takes (samples, leads) at the network's rate; returns (leads, frames) of ``SCAN``."""

    def __init__(self, leads: int) -> None:
        self._weights = tuple(network.load_weights())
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
def _is_dwarfed(signal: Array, centre: int, newest: int) -> bool:
    """Until a complex has set the scale, a P or T wave can pass for one."""
    own = later = 0.0
    for i in range(centre - 6, newest + 1):
        slope = abs(signal[i] - signal[i - 3])
        if i < centre + 8:
            own = max(own, slope)
        elif slope > later:
            later = slope
    return own < 0.2 * later


@inner_kernel
def _is_bare(signal: Array, centre: int, newest: int) -> bool:
    """A pulse with no T wave after it is a knock on an electrode, unless more follow."""
    level, swing, later = signal[newest], 0.0, 0.0
    for i in range(centre - 6, newest):
        if i < centre + 12:
            swing = max(swing, abs(signal[i] - level))
        else:
            later = max(later, abs(signal[i] - level))
    return later < 0.015 * swing


@inner_kernel
def _scan(
    signals: Array, first: int, arrays: tuple[Array, ...],
    states: Array, memory: Array, levels: Array, shapes: Array, guards: Array, frames: Array,
    scratch: Array, out: Array,
) -> None:  # fmt: skip
    weights = Weights(*arrays)
    origin = first * HOP - _HISTORY
    for lead in range(len(states)):
        state, signal = states[lead], signals[lead]
        hidden, cell = memory[lead][:_RING], memory[lead, _RING]
        verdicts, judged = state.verdicts, state.levels
        make_frames(signal[_HISTORY + 1 - WINDOW :], levels, lead, frames)
        for i in range(len(frames)):
            now, result = first + i, out[lead, i]
            result.peak = np.nan
            result.quality = result.beating = result.fibrillating = 0.0
            alive = frames[i, AGE] >= 0
            slope, drop = frames[i, WINDOW - 1] - frames[i, WINDOW - 4], frames[i, DROP]
            result.activity = min(abs(slope) * (1 + drop) / (1.001 - drop), 1.0)
            if alive:
                before = hidden[(now - 1) % _RING]
                network.advance(weights, frames[i], before, hidden[now % _RING], cell, scratch)
            newest = now - LAGS[0] if alive else now - LAGS[0] - 1
            if alive and newest >= state.born:
                verdict = verdicts[newest % _RING]
                network.judge(weights, hidden, newest, 0, scratch, verdict)
                judged[newest % _RING] = 0
                result.quality, result.beating = verdict[QUALITY], verdict[BEATING]
                result.fibrillating = verdict[FIBRILLATING]
            while state.cursor <= newest:
                cursor, best = state.cursor, state.cursor
                for frame in range(cursor, min(cursor + _SPREAD, newest) + 1):
                    at = frame % _RING
                    level = judged[at] + 1
                    while alive and level < len(LAGS) and now >= frame + LAGS[level]:
                        network.judge(weights, hidden, frame, level, scratch, verdicts[at])
                        judged[at] = level
                        level += 1
                    if verdicts[at, BEAT] > verdicts[best % _RING, BEAT]:
                        best = frame
                    if frame == cursor and verdicts[at, BEAT] < _SURELY_NOT[judged[at]]:
                        break
                chance, level = verdicts[best % _RING, BEAT], judged[best % _RING]
                centre = (best + min(max(verdicts[best % _RING, OFFSET], -2.0), 2.0)) * HOP
                if chance < _SURELY_NOT[level] or centre - state.last < REFRACTORY * HOP:
                    state.cursor += 1
                elif chance >= _SURE[level]:
                    if state.last < state.born * HOP:  # the first beat must show more
                        if alive and now < best + LAGS[-1]:
                            break
                        at, seen = int(centre) - origin, now * HOP - origin
                        if best - state.born < _UNSCALED and _is_dwarfed(signal, at, seen):
                            state.cursor = best + 1
                            continue
                        if alive and _is_bare(signal, at, seen):
                            state.last, state.cursor = centre, best + 1
                            continue
                    limit = (now if alive else now - 1) * HOP - origin
                    if alive and fiducial.is_unfinished(signal, centre - origin, limit):
                        break
                    peak, fraction, likeness = fiducial.locate(
                        signal, centre - origin, limit, shapes, lead
                    )
                    if not may_be_pulse(signal, peak, limit, centre - state.last, guards, lead):
                        result.peak = (origin + peak) + fraction
                        result.confidence, result.likeness = chance, likeness
                    state.last, state.cursor = centre, best + 1
                    break
                elif alive and judged[cursor % _RING] < len(LAGS) - 1:
                    break
                else:
                    state.cursor += 1
            if not alive:
                state.cursor = state.born = now + 1
                hidden[now % _RING, :] = 0.0
                cell[:] = 0.0
