"""Remembers the stamps of recent samples, so that late results get the stamps of their input."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer

# Longer than any stage's delay.
_SECONDS = 40


class StampLog:
    """Samples that stand in for lost ones have stamps too, but are not ``real``.

    One call adds at most ``longest_block`` samples.
    """

    def __init__(self, fs: float, longest_block: int) -> None:
        capacity = round(_SECONDS * fs) + longest_block
        self._fs = fs
        self._stamps = RingBuffer(capacity=capacity)
        self._real = RingBuffer(dtype=bool, capacity=capacity)

    @property
    def count(self) -> int:
        return self._stamps.end

    def append(self, stamps: Array, *, real: bool) -> None:
        self._stamps.append(stamps)
        self._real.append(np.full(len(stamps), real))

    def of_samples(self, first: int, count: int) -> tuple[Array, Array]:
        """The stamps of these samples, and whether each is real."""
        return self._stamps.between(first, first + count), self._real.between(first, first + count)

    def at_times(self, times: Array) -> tuple[Array, Array]:
        """The stamps at these seconds of signal, and whether a real sample is there."""
        stamps, real = self._stamps.rows, self._real.rows
        position = np.minimum(np.maximum(times * self._fs - self._stamps.start, 0), len(stamps) - 1)
        here = position.astype(int)
        after = np.minimum(here + 1, len(stamps) - 1)
        step = (stamps[after] - stamps[here]) * (real[after] == real[here])
        return stamps[here] + (position - here) * step, real[here]
