"""Finds the bursts of a source that stamps each sample of a packet as it sends it.

Only the last stamp of a burst is near the time of its sample. So if the sender is interrupted within a
burst, the part before the pause looks like a burst that is late.
"""

import math
from collections import deque
from statistics import median_high

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.stamps import BURST_STEP, LONGEST_BURST, SENDING_SHARE

# A source has a fixed size of burst if this share of so many recent bursts have it.
_FIXED_SHARE, _RECENT_BURSTS = 0.7, 8
# The parts of a smaller burst do no harm.
_SMALLEST_BURST = 8


class BurstFinder:
    """Follows a source's bursts. ``count`` is the samples that the newest has so far."""

    def __init__(self) -> None:
        # The size of each recent burst, or 0 if it was too small or no silence followed it.
        self._sizes: deque[int] = deque(maxlen=_RECENT_BURSTS)
        self.count = 0
        # Of the newest burst: its first stamp, the seconds of its pauses, and its count at the last pause.
        self._began, self._paused, self._count_at_pause = math.nan, 0.0, 0
        self._last_stamp = math.nan

    @property
    def size(self) -> int:
        """The usual samples in a burst, or 0 if the source is not known to send bursts."""
        return median_high(self._sizes) if self._sizes else 0

    @property
    def is_size_fixed(self) -> bool:
        return self.size > 0 and self._sizes.count(self.size) > _FIXED_SHARE * len(self._sizes)

    def without_pauses(self, stamps: Array, period: float) -> Array:
        """The next stamps as they would be if the sender had never been interrupted within a burst."""
        steps = np.diff(stamps, prepend=self._last_stamp)
        rows = np.flatnonzero(~(steps <= BURST_STEP * period))
        self._last_stamp = stamps[-1]
        if len(rows) > max(
            2 * len(stamps) / _SMALLEST_BURST, _RECENT_BURSTS
        ):  # these are no bursts
            self._sizes.extend([0] * _RECENT_BURSTS)
            self._begin(stamps[rows[-1]])
            self.count = len(stamps) - int(rows[-1])
            return stamps
        mended, done = stamps.copy(), 0
        for row in [*rows.tolist(), len(stamps)]:
            mended[done:row] -= self._paused
            self.count, done = self.count + row - done, row
            if row < len(stamps):
                self._note_step(stamps[row], steps[row], period)
        return mended

    def _note_step(self, stamp: float, step: float, period: float) -> None:
        """Takes a long step for a pause within the burst, or for the start of the next."""
        size = self.size
        # With no size to go by, a step is a pause only if the one before it was short.
        follows_short_step = self.count > self._count_at_pause + 1
        may_be_burst = self.count >= _SMALLEST_BURST or not self._sizes
        if not size and may_be_burst and (follows_short_step or self.count == 1):
            size = self.count + 1
        longest = min(SENDING_SHARE * size * period, LONGEST_BURST)
        if self.count < size and stamp - self._began < longest:
            self._paused, self._count_at_pause = self._paused + step, self.count
            return
        if self.count:
            is_burst = (
                self.count >= _SMALLEST_BURST and step > SENDING_SHARE * self.count * period / 2
            )
            self._sizes.append(self.count if is_burst else 0)
        self._begin(stamp)

    def _begin(self, stamp: float) -> None:
        self.count, self._began, self._paused, self._count_at_pause = 0, stamp, 0.0, 0
