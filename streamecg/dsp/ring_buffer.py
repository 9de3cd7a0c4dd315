"""The one buffer for the recent rows of a stream."""

from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from streamecg.core.stage import Array

# Spare room is this share of the rows held, and at least this many, so that rows are seldom moved.
_SPARE_SHARE, _FEWEST_SPARE = 0.25, 64


class RingBuffer:
    """The recent rows of a stream, addressed by their index in the whole stream.

    It holds the rows from ``start`` to ``end``. Old ones go with ``drop_before`` or ``take``, or
    by themselves once there are more than ``capacity``. Rather than wrap round, it moves to new
    storage when its room is used up. So what it holds is contiguous, and a view of it stays valid.

    With ``channel_major``, each channel is contiguous in time instead; see ``channels``.
    The first ``room`` rows need no move, and the system gives them memory only as they are filled.
    """

    def __init__(
        self,
        *row_shape: int,
        dtype: DTypeLike = np.float64,
        start: int = 0,
        capacity: int | None = None,
        channel_major: bool = False,
        room: int = 0,
    ) -> None:
        self.start = self.end = start
        self._capacity = capacity
        self._order: Literal["C", "F"] = "F" if channel_major else "C"
        self._storage: Array = np.empty((room, *row_shape), dtype, self._order)
        self._origin = start  # the stream's index of the storage's first row

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_storage": self.rows.copy(self._order), "_origin": self.start}

    @property
    def rows(self) -> Array:
        """A view of all the rows that are held. While none is dropped, another thread may be appending."""
        end = self.end  # before the storage, which is replaced first
        return self._storage[self.start - self._origin : end - self._origin]

    def channels(self) -> tuple[Array, int]:
        """Returns the whole storage with its axes reversed, and the stream's index of its first sample.

        With ``channel_major`` it is contiguous, as a kernel wants. Nothing from ``end`` on is set.
        """
        return self._storage.T, self._origin

    def append(self, rows: Array) -> None:
        """Copies the rows in after the newest."""
        at, count = self.end - self._origin, len(rows)
        if at + count > len(self._storage):
            at = self._make_room(count)
        self._storage[at : at + count] = rows
        self.end += count
        if self._capacity is not None and self.end - self.start > self._capacity:
            self.start = self.end - self._capacity

    def drop_before(self, index: int) -> None:
        """Forgets the rows before this index of the stream."""
        if index > self.start:
            self.start = min(index, self.end)

    def take(self, count: int) -> Array:
        """Removes and returns the oldest rows."""
        rows = self.rows[:count]
        self.start += len(rows)
        return rows

    def between(self, first: int, end: int) -> Array:
        """Returns rows ``first`` to ``end``: a view if all are held, and else a copy with NaN for the
        others.
        """
        if first >= self.start and end <= self.end:
            return self._storage[first - self._origin : end - self._origin]
        rows = np.full((end - first, *self._storage.shape[1:]), np.nan, self._storage.dtype)
        low, high = max(first, self.start), min(end, self.end)
        if low < high:
            rows[low - first : high - first] = self.between(low, high)
        return rows

    def _make_room(self, count: int) -> int:
        """Makes room for ``count`` more rows, and returns the place of the next row in the storage."""
        held = self.rows
        room = len(held) + count + max(int(_SPARE_SHARE * len(held)), _FEWEST_SPARE)
        storage = np.empty((room, *held.shape[1:]), held.dtype, self._order)
        storage[: len(held)] = held
        self._storage, self._origin = storage, self.start
        return len(held)
