"""Finds the bursts of a source that stamps each sample of a packet as it sends it.

The packet was complete when its first sample was sent. A sender that is slow or interrupted makes the
other stamps later, and the part before a pause would look like a burst of its own.
"""

import math
from collections import deque
from statistics import median_high

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.stamps import BURST_STEP, LONGEST_BURST, LONGEST_PACKET, SENDING_SHARE

# A source has a fixed size of burst if this share of so many recent bursts have it.
_FIXED_SHARE, _RECENT_BURSTS = 0.7, 8
# A burst of fewer samples need not be joined, since its parts are hardly late.
_SMALLEST_BURST = 8
# The first burst has ended once its stamps span this share of its time, and these seconds more.
_ENDED_SHARE, _ENDED_SECONDS = 0.6, 0.05
# A source that begins with this many long steps sends no bursts.
_LONG_STEPS = 3


def first_burst(stamps: Array, period: float) -> int | None:
    """The size of a long burst with which a source begins, or 0; None if it is too early to say."""
    steps, spans = np.diff(stamps), stamps[1:] - stamps[0]
    if len(steps) and not (steps[:_LONG_STEPS] <= BURST_STEP * period).any():
        return 0 if len(steps) >= _LONG_STEPS else None
    limits = _ENDED_SHARE * period * np.arange(1, len(stamps)) + _ENDED_SECONDS
    if not len(ends := np.flatnonzero(~(spans < np.minimum(limits, LONGEST_BURST)))):
        return None if len(stamps) * period < LONGEST_PACKET else 0
    count = int(ends[0]) + 1
    is_silence = steps[count - 1] > _ENDED_SHARE * spans[count - 1]
    return count if is_silence and count >= _SMALLEST_BURST else 0


class BurstFinder:
    """Follows a source's bursts. ``count`` is the samples that the newest has so far.

    ``first_size`` is what ``first_burst`` has found.
    """

    def __init__(self, first_size: int) -> None:
        # The size of each recent burst, or 0 if it was too small or no silence followed it.
        self._sizes: deque[int] = deque([first_size] if first_size else [], _RECENT_BURSTS)
        self.count = 0
        # Of the newest burst: its first stamp, and the seconds that are taken off its later ones.
        self._began, self._sending = math.nan, 0.0
        self._last_stamp = math.nan

    @property
    def size(self) -> int:
        """The usual samples in a burst, or 0 if the source is not known to send bursts."""
        return median_high(self._sizes) if self._sizes else 0

    @property
    def is_size_fixed(self) -> bool:
        return self.size > 0 and self._sizes.count(self.size) > _FIXED_SHARE * len(self._sizes)

    def as_if_sent_at_once(self, stamps: Array, period: float) -> Array:
        """The next stamps, with the first stamp of each burst in place of its others."""
        steps = np.diff(stamps, prepend=self._last_stamp)
        rows = np.flatnonzero(~((steps > -LONGEST_BURST) & (steps <= BURST_STEP * period)))
        self._last_stamp = stamps[-1]
        if not self.size and len(rows) > max(2 * len(stamps) / _SMALLEST_BURST, _RECENT_BURSTS):
            self._sizes.extend([0] * _RECENT_BURSTS)  # these are no bursts, and need no loop
            self._begin(stamps[rows[-1]])
            self.count = len(stamps) - int(rows[-1])
            return stamps
        mended, done = stamps.copy(), 0
        for row in [*rows.tolist(), len(stamps)]:
            # Samples beyond the usual size may belong to the next packet, and keep their distance.
            end = min(done + max(self.size - self.count, 0), row)
            if end > done:
                mended[done:end], self._sending = self._began, stamps[end - 1] - self._began
            mended[end:row] -= self._sending
            self.count, done = self.count + row - done, row
            if row < len(stamps):
                self._note_step(stamps[row], steps[row], period)
        return mended

    def _note_step(self, stamp: float, step: float, period: float) -> None:
        """Takes a long step for a pause within the burst, or for the start of the next."""
        longest = min(SENDING_SHARE * self.size * period, LONGEST_BURST)
        if self.count < self.size and abs(stamp - self._began) < longest:
            return
        if self.count:
            is_silence = abs(step) > SENDING_SHARE * self.count * period / 2
            self._sizes.append(self.count if is_silence and self.count >= _SMALLEST_BURST else 0)
        self._begin(stamp)

    def _begin(self, stamp: float) -> None:
        self.count, self._began, self._sending = 0, stamp, 0.0
