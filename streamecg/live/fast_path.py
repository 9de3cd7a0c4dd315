"""The live loop in compiled code: pull, stamp, the chain's ``step``, push.

It calls the same kernels on the same states as Python does, so any block may go either way. It
returns every few tens of milliseconds, and whenever Python has work: a gap, an odd stamp, a new
template to learn, or a trigger to send.
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamecg.cleaning.chain import Links, gather, step
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel
from streamecg.io.lsl import native
from streamecg.io.lsl.native import local_clock, pull_chunk, push_chunk
from streamecg.live.inlet_reader import InletReader
from streamecg.pipeline.compile_units import CompileUnit, chain_variant
from streamecg.pipeline.pipeline import Pipeline
from streamecg.settings import Settings
from streamecg.timing.timeline import STEADY, stamp_if_steady

# Why the loop has returned: nothing has come for a while; Python has work; or it has pulled a block
# that it must leave to Python.
_IDLE, _WORK_IS_DUE, _UNUSUAL = range(3)
_STATE = np.dtype(
    [
        # The fields of ReturnLimits.
        ("due", "f8"), ("overdue", "f8"), ("room", "f8"), ("short_wait", "f8"), ("long_wait", "f8"),
        # The rows that are cleaned, those of the unusual block after them, and when the last of each came.
        ("done", "i8"), ("unusual", "i8"), ("arrived", "f8"), ("pushed", "f8"),
    ]
)  # fmt: skip


class Pushed(NamedTuple):
    """The blocks that the loop has cleaned and pushed, as one.

    ``table`` is the chain's, ``given_out`` is what was pushed, and ``time`` is when the last was.
    """

    raw: Array
    table: Array
    given_out: Array
    stamps: Array
    time: float


class ReturnLimits(NamedTuple):
    """Says when the loop returns to Python.

    It waits ``long_wait`` seconds for a block, or ``short_wait`` once ``due`` samples are done. It
    returns after ``overdue`` samples, and leaves a block to Python that would exceed ``room``.
    """

    due: float
    overdue: float
    room: float
    short_wait: float
    long_wait: float


def fits(pipeline: Pipeline) -> bool:
    """Whether all of a pipeline's cleaning is in its chain."""
    return pipeline.steps.cleaner.clean_columns is not None and not pipeline.steps.output_rate


class FastPath:
    """Runs the compiled loop for a pipeline that ``fits``, on up to ``rows`` samples at a time."""

    def __init__(self, pipeline: Pipeline, rows: int) -> None:
        native.bind()
        steps, table = pipeline.steps, pipeline.plan.table
        self._chain, cleaned = (
            steps.cleaner.chain,
            dict(zip(table.cleaned, steps.cleaner.clean_columns or ())),
        )
        given_out = np.array(
            [cleaned.get(channel, channel) for channel in table.given_out], np.int64
        )
        self._raw, self._table, self._given_out = (
            np.zeros((rows, width))
            for width in (pipeline.info.channels, self._chain.width, len(given_out))
        )
        self._stamps, self._even = np.zeros((2, rows))
        self._state, self._error = np.zeros(1, _STATE), np.zeros(1, np.int32)
        (new_rows,) = [m.new_rows for m in steps.low_latency.values()] or [np.zeros(1, np.int64)]
        self._arguments = (
            self._state, self._error, new_rows, self._stamps, self._even, self._raw, self._table, given_out,
            self._given_out,
        )  # fmt: skip

    def run(
        self, reader: InletReader, outlet: int, limits: ReturnLimits
    ) -> tuple[Pushed | None, bool]:
        """Runs the loop on a steady reader. Returns what it has pushed, and whether the source is now idle."""
        self._state[0] = (*limits, 0, 0, 0.0, 0.0)
        steady = reader.steady()
        reason = _loop(reader.inlet.address, outlet, steady, self._chain.links, *self._arguments)
        *_, done, unusual, arrived, pushed_at = self._state[0].item()
        pushed = None
        if done:
            buffers = self._raw, self._table, self._given_out, self._even, self._stamps
            raw, table, given_out, even, stamps = (rows[:done].copy() for rows in buffers)
            reader.note_steady(steady, raw, stamps, arrived)
            pushed = Pushed(raw, table, given_out, even, pushed_at)
        if reason == _UNUSUAL:
            if self._error[0]:  # liblsl then does not say how many it has written
                reader.inlet.is_lost, unusual = True, int(np.count_nonzero(self._stamps[done:]))
            rows = slice(done, done + unusual)
            reader.keep(self._raw[rows].copy(), self._stamps[rows].copy())
        self._stamps[: done + unusual] = 0
        return pushed, reason == _IDLE

    def load(self) -> None:
        """Compiles or loads the loop. With limits of 0, it returns before it pulls."""
        _loop(0, 0, np.zeros(1, STEADY), self._chain.empty_links(), *self._arguments)


def compile_unit(pipeline: Pipeline) -> CompileUnit:
    """The compile unit of the loop for this pipeline's chain."""
    load = partial(_load, pipeline.info, pipeline.settings)
    return CompileUnit("live loop", Path(__file__), chain_variant(pipeline.steps.cleaner), 3, load)


def _load(info: SignalInfo, settings: Settings) -> None:
    FastPath(Pipeline(info, settings), 2).load()


@inner_kernel
def _pull(inlet: int, samples: Array, stamps: Array, timeout: float, error: Array) -> int:
    """Pulls the rows that have come, and returns their number. It waits only for the first."""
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


@inner_kernel
def _loop(
    inlet: int, outlet: int, steady: Array, links: Links, states: Array, error: Array,
    new_rows: Array, stamps: Array, even: Array, raw: Array, table: Array, columns: Array, given_out: Array,
) -> int:  # fmt: skip
    """Takes blocks from the inlet to the outlet, filling the buffers' rows in turn. Returns why it stopped."""
    state = states[0]
    while state.done < state.overdue and not new_rows[0]:
        first = state.done
        timeout = state.short_wait if first >= state.due else state.long_wait
        end = first + _pull(inlet, raw[first:], stamps[first:], timeout, error)
        if end == first and not error[0]:
            return _IDLE
        state.arrived = local_clock()
        has_room = end < len(stamps) and end <= state.room
        if error[0] or not (
            has_room and stamp_if_steady(steady, stamps[first:end], state.arrived, even[first:end])
        ):
            state.unusual = end - first
            return _UNUSUAL
        for n in range(first, end):
            for c in range(raw.shape[1]):
                table[n, c] = raw[n, c]
        step(links, 0, len(links[0]), table[first:end])
        gather(table[first:end], columns, given_out[first:end])
        values = (end - first) * len(columns)
        push_chunk(outlet, given_out[first:].ctypes.data, values, even[first:].ctypes.data, 1)
        state.done, state.pushed = end, local_clock()
    return _WORK_IS_DUE
