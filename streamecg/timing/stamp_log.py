"""Remembers the stamps of recent samples, so that late results get the stamps of their input."""

import numpy as np

from streamecg.core.stage import Array

# Longer than any stage's delay.
_SECONDS = 40


class StampLog:
    """Samples that stand in for lost ones have stamps too, but are not ``real``.

    One call adds at most ``longest_block`` samples.
    """

    def __init__(self, fs: float, longest_block: int) -> None:
        size = round(_SECONDS * fs) + longest_block
        self._fs = fs
        self._stamps = np.zeros(size)
        self._real = np.zeros(size, bool)
        self.count = 0

    def append(self, stamps: Array, *, real: bool) -> None:
        at = self.count % len(self._stamps)
        size = len(self._stamps)
        end = at + len(stamps)
        places = slice(at, end) if end <= size else np.arange(at, end) % size
        self._stamps[places], self._real[places] = stamps, real
        self.count += len(stamps)

    def of_samples(self, first: int, count: int) -> tuple[Array, Array]:
        """The stamps of these samples, and whether each is real."""
        places = np.arange(first, first + count) % len(self._stamps)
        return self._stamps[places], self._real[places]

    def at_times(self, times: Array) -> tuple[Array, Array]:
        """The stamps at these seconds of signal, and whether a real sample is there."""
        position = np.minimum(times * self._fs, self.count - 1)
        whole = position.astype(int)
        here = whole % len(self._stamps)
        after = np.minimum(whole + 1, self.count - 1) % len(self._stamps)
        step = (self._stamps[after] - self._stamps[here]) * (self._real[after] == self._real[here])
        return self._stamps[here] + (position - whole) * step, self._real[here]
