"""Joins the pieces of a burst, so that its times do not depend on when the receiver happened to pull."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.bursts import BurstFinder
from streamecg.timing.repeats import RawChunk


class BurstJoiner:
    """Takes the pauses out of bursts. If their size is fixed, it holds one back until all of it has come."""

    def __init__(self) -> None:
        self._bursts = BurstFinder()
        self._held: RawChunk | None = None

    @property
    def is_steady(self) -> bool:
        """Whether chunks pass unchanged, as the source sends no bursts."""
        return self._held is None and not self._bursts.size

    def process(self, samples: Array, stamps: Array, period: float) -> RawChunk | None:
        """The samples that can be given out now, if any."""
        bursts = self._bursts
        stamps = bursts.without_pauses(stamps, period)
        if self._held:
            samples, stamps = (np.concatenate(pair) for pair in zip(self._held, (samples, stamps)))
        self._held = None
        # A long pause makes two bursts of one, which add up to the usual size.
        if not (bursts.is_size_fixed and bursts.count % bursts.size and len(stamps) % bursts.size):
            return RawChunk(samples, stamps)
        first = max(len(stamps) - bursts.count, 0)
        self._held = RawChunk(samples[first:], stamps[first:])
        return RawChunk(samples[:first], stamps[:first]) if first else None

    def release(self) -> RawChunk | None:
        """The samples that are held, without waiting for more."""
        held, self._held = self._held, None
        return held
