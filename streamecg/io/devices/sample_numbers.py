"""Finds lost samples from the numbers that BrainFlow's boards give their packets."""

import math
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array

# The numbers of an unknown board are trusted once so many in a row have risen by one.
_TRUSTED_RUN = 100


class Numbering(NamedTuple):
    """A packet of ``samples`` has one number. Numbers rise by ``step``, and wrap at ``wrap``."""

    samples: int
    step: int
    wrap: int


CYTON, DAISY, MUSE = Numbering(1, 1, 256), Numbering(1, 2, 256), Numbering(12, 1, 65536)
# Its firmware 2 follows the number 100 or 200 with a single sample numbered 0.
GANGLION = Numbering(2, 1, 100)


class KnownNumbers:
    """For a board whose ``Numbering`` is known. It misses only losses of whole ``cycle``s of samples."""

    def __init__(self, numbering: Numbering) -> None:
        self._numbering, self._packets = numbering, numbering.wrap // numbering.step
        # The last packet's place in the cycle, and its samples so far. The first one's may be cut.
        self._place, self._run = math.nan, 0
        self._first_size, self._is_first_run = numbering.samples, True

    @property
    def cycle(self) -> int:
        return (self._packets - 1) * self._numbering.samples + self._first_size

    def lost_before(self, numbers: Array) -> Array:
        """How many samples are missing before each of these."""
        lost, size = np.zeros(len(numbers)), self._numbering.samples
        for index, number in enumerate(np.nan_to_num(numbers).tolist()):
            place = number // self._numbering.step % self._packets
            if place != self._place:
                lost[index] = 0 if math.isnan(self._place) else self._lost_until(place)
                self._place, self._run = place, 0
            self._run += 1
            if not place and size > 1 and self._run == size + 1:
                self._first_size = self._run
        return lost

    def _lost_until(self, place: float) -> float:
        size, skipped = self._numbering.samples, (place - self._place - 1) % self._packets
        cut_short = max((size if self._place else self._first_size) - self._run, 0)
        skips_first = 0 < place < self._place
        lost = skipped * size + skips_first * (self._first_size - size)
        lost, self._is_first_run = lost + cut_short * (not self._is_first_run), False
        return lost


class UnknownNumbers:
    """For any other board. Its driver may number only what it received, so any loss may be missed."""

    cycle = 0

    def __init__(self) -> None:
        self._last, self._even_run = math.nan, 0

    def lost_before(self, numbers: Array) -> Array:
        steps, self._last = np.diff(numbers, prepend=self._last), numbers[-1]
        if self._even_run < _TRUSTED_RUN:
            self._even_run = self._even_run + len(steps) if (steps == 1).all() else 0
            return np.zeros(len(numbers))
        # A longer step may as well be damage, and the arrivals will show it if it is not.
        return np.where((steps > 1) & (steps < _TRUSTED_RUN), steps - 1, 0)
