"""The compiled loop that takes ordinary blocks from the inlet to the cleaned outlet."""

import numpy as np

from streamecg.cleaning.baseline import high_pass, track
from streamecg.cleaning.hum.canceller import cancel
from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel, kernel, reused
from streamecg.io.lsl.native import local_clock, pull_chunk, push_chunk
from streamecg.timing.repeats import rise_of
from streamecg.timing.stamp_smoother import steer
from streamecg.timing.timeline import Steady

# Why the loop has returned: nothing has come for a while; enough has gathered for the slower work; or
# it has pulled a block that it must leave to Python.
LULL, ENOUGH, UNUSUAL = range(3)
STATE = np.dtype(
    [
        *((name, "f8") for name in Steady._fields),
        # From the RepeatFilter, and the offset of the source's clock.
        ("surplus", "f8"), ("most_rise", "f8"), ("offset", "f8"),
        # It returns in a lull once `due` samples are done, and at once after `overdue`.
        ("due", "f8"), ("overdue", "f8"), ("lull_seconds", "f8"), ("idle_seconds", "f8"),
        # The rows that are cleaned, those of the unusual block after them, and when the last of each came.
        ("done", "i8"), ("unusual", "i8"), ("arrived", "f8"), ("pushed", "f8"),
    ],
    align=True,
)  # fmt: skip
_cancel, _track, _high_pass = reused(cancel), reused(track), reused(high_pass)
_steer, _rise_of = kernel(steer), kernel(rise_of)


@inner_kernel
def _pull(inlet: int, samples: Array, stamps: Array, timeout: float, error: Array) -> int:
    """The rows that have come. It waits only for the first."""
    width, rest = samples.shape[1], len(stamps) - 1
    values = pull_chunk(
        inlet, samples.ctypes.data, stamps.ctypes.data, width, 1, timeout, error.ctypes.data
    )
    if values and not error[0]:
        values += pull_chunk(
            inlet, samples[1:].ctypes.data, stamps[1:].ctypes.data, rest * width, rest, 0.0,
            error.ctypes.data,
        )  # fmt: skip
    return values // width


@kernel
def _make_even(states: Array, stamps: Array, even: Array) -> bool:
    """Does what a steady ``Timeline`` would. False, with nothing changed, if it might do more."""
    state, count = states[0], len(stamps)
    last = state.last_stamp
    for i in range(count):
        stamp = stamps[i] + state.offset + state.shift
        if not state.shortest_step < stamp - last < state.longest_step:
            return False
        last = stamp
    surplus = state.count + count - 1 - (last - state.origin) / state.period
    if _rise_of(surplus, state.surplus) > state.most_rise:
        return False
    due = state.origin + (state.count - 1) * state.period
    start, period = _steer(
        state.last_even, due, state.period, count, state.noise, state.is_exact, False
    )
    for i in range(count):
        even[i] = (i + 1.0) * period + start
    state.last_stamp, state.surplus, state.last_even = last, surplus, start + count * period
    state.count += count
    return True


@inner_kernel
def _copy_columns(source: Array, columns: Array, target: Array, places: Array) -> None:
    for n in range(len(source)):
        for c in range(len(columns)):
            target[n, places[c]] = source[n, columns[c]]


@kernel
def run(
    inlet: int, outlet: int, states: Array, error: Array, stamps: Array, even: Array,
    signals: tuple[Array, ...], columns: tuple[Array, ...], hum: tuple, tracker: tuple, filter: tuple,
) -> int:  # fmt: skip
    """Fills the rows of ``stamps``, ``even`` and each of ``signals`` in turn. See ``Express``."""
    raw, used, conditioned, chosen, clean, given_out = signals
    used_columns, chosen_columns, places, each = columns
    state = states[0]
    state.done = state.unusual = 0
    while state.done < state.overdue:
        first = state.done
        timeout = state.lull_seconds if first >= state.due else state.idle_seconds
        end = first + _pull(inlet, raw[first:], stamps[first:], timeout, error)
        if end == first and not error[0]:
            return LULL
        state.arrived = local_clock()
        if (
            error[0]
            or end == len(stamps)
            or not _make_even(states, stamps[first:end], even[first:])
        ):
            state.unusual = end - first
            return UNUSUAL
        _copy_columns(raw[first:end], used_columns, used[first:end], each)
        _cancel(used[first:end], conditioned[first:end], *hum)
        _copy_columns(conditioned[first:end], chosen_columns, chosen[first:end], each)
        if len(tracker[1]):
            _track(chosen[first:end], *tracker, clean[first:end])
        else:
            _high_pass(chosen[first:end], *filter, clean[first:end])
        if given_out.shape[1] == raw.shape[1]:
            _copy_columns(raw[first:end], each, given_out[first:end], each)
        _copy_columns(clean[first:end], each[: len(places)], given_out[first:end], places)
        values = (end - first) * given_out.shape[1]
        push_chunk(outlet, given_out[first:].ctypes.data, values, even[first:].ctypes.data, 1)
        state.done, state.pushed = end, local_clock()
    return ENOUGH
