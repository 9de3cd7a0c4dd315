"""Joins the pieces of a burst, so that its times do not depend on when the receiver happened to pull."""

from streamecg.core.stage import Array
from streamecg.timing.bursts import BurstFinder, first_burst
from streamecg.timing.raw_chunk import RawChunk, after_held


class BurstJoiner:
    """Gives each burst one stamp. If bursts have a fixed size, an unfinished one waits for its rest."""

    def __init__(self) -> None:
        self._bursts: BurstFinder | None = None
        self._held: RawChunk | None = None
        # The samples of the first burst, or 0 if the source began with none.
        self.first_size = 0

    @property
    def is_steady(self) -> bool:
        """Whether chunks pass unchanged, as the source sends no bursts."""
        return self._held is None and self._bursts is not None and not self._bursts.size

    def process(self, samples: Array, stamps: Array, period: float) -> RawChunk | None:
        """The samples that can be given out now, if any."""
        if self._bursts is None:
            samples, stamps = after_held(self.release(), samples, stamps)
            if (size := first_burst(stamps, period)) is None:
                self._held = RawChunk(samples, stamps)
                return None
            self._bursts, self.first_size = BurstFinder(size), size
        bursts = self._bursts
        samples, stamps = after_held(
            self.release(), samples, bursts.as_if_sent_at_once(stamps, period)
        )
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
