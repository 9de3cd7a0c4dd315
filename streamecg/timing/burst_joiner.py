"""Joins the pieces of a burst, so that its times do not depend on when the receiver happened to pull.

Only the last stamp of a burst is near the time of its sample. A piece looks like a burst that is late.
"""

from collections import Counter, deque

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.repeats import RawChunk
from streamecg.timing.stamps import BURST_STEP

# A source has a fixed size of burst if this share of so many recent bursts have it.
_FIXED_SHARE, _RECENT_BURSTS = 0.7, 8
# The pieces of a smaller burst do no harm.
_SMALLEST_BURST = 8


class BurstJoiner:
    """Holds an unfinished burst back until its rest has come, if the source's bursts have a fixed size."""

    def __init__(self) -> None:
        self._sizes: deque[int] = deque(maxlen=_RECENT_BURSTS)
        self._held: RawChunk | None = None
        # The samples that the newest burst has so far, and the stamp of its last.
        self._count, self._last_stamp = 0, np.nan

    @property
    def is_holding(self) -> bool:
        return self._held is not None

    def process(self, samples: Array, stamps: Array, period: float) -> RawChunk | None:
        """The samples that can be given out now, if any."""
        self._count_in(stamps, period)
        if self._held:
            samples, stamps = (np.concatenate(pair) for pair in zip(self._held, (samples, stamps)))
        self._held, size = None, self._fixed_size()
        # A sender that is interrupted makes two bursts of one, which add up to the usual size.
        if not size or not self._count % size or not len(stamps) % size:
            return RawChunk(samples, stamps)
        first = max(len(stamps) - self._count, 0)
        self._held = RawChunk(samples[first:], stamps[first:])
        return RawChunk(samples[:first], stamps[:first]) if first else None

    def release(self) -> RawChunk | None:
        """The samples that are held, without waiting for more."""
        held, self._held = self._held, None
        return held

    def _count_in(self, stamps: Array, period: float) -> None:
        starts = np.flatnonzero(np.diff(stamps, prepend=self._last_stamp) > BURST_STEP * period)
        if len(starts):
            self._sizes.extend(np.diff(starts, prepend=-self._count)[-_RECENT_BURSTS:].tolist())
            self._count = -int(starts[-1])
        self._count, self._last_stamp = self._count + len(stamps), stamps[-1]

    def _fixed_size(self) -> int:
        """The samples in each burst, or 0 if there is no such number that matters."""
        if not self._sizes:
            return 0
        ((size, times),) = Counter(self._sizes).most_common(1)
        return size if size >= _SMALLEST_BURST and times > _FIXED_SHARE * len(self._sizes) else 0
