"""The chain: one kernel that takes a block of samples through every compiled stage in turn.

All stages work on one table, which has a row for each sample. Its first columns are the input.
Each stage reads some columns and writes new ones, so every intermediate signal stays at hand.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from streamecg.core.stage import Array, CausalStage, as_block
from streamecg.dsp.indirect_call import address_of, call_at
from streamecg.dsp.jit import inner_kernel
from streamecg.dsp.missing import usable

# Stages get at most this many samples at a time, which keeps their buffers in the CPU's cache.
_ROWS = 256
# A chain as ``step`` takes it, with an entry for each stage in each part: the addresses of the kernels;
# the columns that a stage reads and writes, with a buffer for each; and the kernels' other arguments.
Links = tuple[Array, tuple[tuple[Array, Array, Array, Array], ...], tuple[tuple[Any, ...], ...]]


class ChainStage(Protocol):
    """What the chain needs of a stage. Its work on each sample is ``kernel(block, out, *arguments)``.

    ``channels`` is the number of columns of ``out``. If ``arguments`` are not changed in place, the
    chain must be linked anew.
    """

    channels: int

    @property
    def kernel(self) -> Callable[..., None]: ...

    @property
    def arguments(self) -> tuple[Any, ...]: ...

    def prepare(self) -> float:
        """Does the Python work that is due, and returns the number of samples until there is more."""


class CompiledStage(CausalStage):
    """Base of the cleaning stages that can be in the chain. It also runs such a stage by itself.

    Its input has ``references`` more columns than its output.
    """

    kernel: Any
    arguments: tuple[Any, ...]
    references = 0

    def add_beats(self, beats: Sequence[tuple[float, int]]) -> None:
        """Takes newly found beats, as (position, samples needed), if the stage ``needs_beats``."""

    def prepare(self) -> float:
        return math.inf

    def process(self, samples: Array) -> Array:
        block = as_block(samples, self.channels + self.references)
        out = np.empty((len(block), self.channels))
        for piece in _pieces([self], len(block)):
            self.kernel(block[piece], out[piece], *self.arguments)
        return out


class Chain:
    """A series of stages on an input of ``channels`` columns. ``width`` counts the table's columns."""

    def __init__(self, channels: int) -> None:
        self.width = self._channels = channels
        self.stages: list[ChainStage] = []
        self._columns: list[tuple[Array, Array]] = []

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "links"}

    def append(self, stage: ChainStage, columns: Sequence[int]) -> list[int]:
        """Adds a stage that reads these columns of the table, and returns those that it writes."""
        written = [*range(self.width, self.width + stage.channels)]
        self.width += stage.channels
        self.stages.append(stage)
        self._columns.append((np.array(columns, np.int64), np.array(written, np.int64)))
        return written

    @cached_property
    def links(self) -> Links:
        """The chain as ``step`` takes it, with the stages' kernels compiled or loaded."""
        addresses, wiring, arguments = links = self.empty_links()
        for place, (stage, (_, _, block, out)) in enumerate(zip(self.stages, wiring)):
            addresses[place] = address_of(stage.kernel, block, out, *arguments[place])
        return links

    def link_anew(self) -> None:
        """Takes up the new ``arguments`` of its stages, which must have the same types as before."""
        vars(self).pop("links", None)

    def empty_links(self) -> Links:
        """Links of the right types but with no kernels, for which ``step`` can be compiled."""
        wiring = tuple(
            (read, written, np.empty((_ROWS, len(read))), np.empty((_ROWS, len(written))))
            for read, written in self._columns
        )
        return np.zeros(len(wiring), np.int64), wiring, tuple(s.arguments for s in self.stages)

    def new_table(self, block: Array) -> Array:
        """A table for this block of input."""
        table = np.empty((len(block), self.width))
        table[:, : self._channels] = block
        return table

    def run(self, table: Array, places: range) -> None:
        """Takes all rows of the table through the stages at these places."""
        if places:
            for piece in _pieces(self.stages[places.start : places.stop], len(table)):
                step(self.links, places.start, places.stop, table[piece])

    def prepare(self) -> float:
        """Does the Python work that is due, and returns the number of samples until there is more."""
        return _prepare(self.stages)


def _prepare(stages: Sequence[ChainStage]) -> float:
    return min([stage.prepare() for stage in stages])


def _pieces(stages: Sequence[ChainStage], count: int) -> Iterator[slice]:
    """Cuts ``count`` samples wherever a stage has Python work, and does that work between the pieces.

    So that work always acts at the same sample, however the input is cut into blocks.
    """
    first, room = 0, _prepare(stages)
    while first < count:
        end = int(min(first + room, count))
        yield slice(first, end)
        first, room = end, _prepare(stages)


@inner_kernel
def step(links: Links, first_place: int, end_place: int, table: Array) -> None:
    """Takes the rows of the table through the stages from ``first_place`` up to ``end_place``."""
    addresses, wiring, arguments = links
    for first in range(0, len(table), _ROWS):
        rows = table[first : first + _ROWS]
        for place in range(first_place, end_place):
            read, written, block, out = wiring[place]
            gather(rows, read, block)
            call_at(addresses[place], (block[: len(rows)], out[: len(rows)]), arguments, place)
            _scatter(out, written, rows)


@inner_kernel
def gather(table: Array, columns: Array, out: Array) -> None:
    """Copies these columns of the table to the first rows and columns of ``out``."""
    for n in range(len(table)):
        for c in range(len(columns)):
            out[n, c] = table[n, columns[c]]


@inner_kernel
def _scatter(block: Array, columns: Array, table: Array) -> None:
    for n in range(len(table)):
        for c in range(len(columns)):
            table[n, columns[c]] = block[n, c]


@inner_kernel
def _mark_missing(block: Array, out: Array) -> None:
    for n in range(len(block)):
        for c in range(block.shape[1]):
            out[n, c] = block[n, c] if usable(block[n, c]) else np.nan


class MarkMissing(CompiledStage):
    """Turns infinity and junk into NaN, as every filter does. It begins a chain that has no filter."""

    kernel, arguments = _mark_missing, ()

    def __init__(self, channels: int) -> None:
        self.channels = channels
