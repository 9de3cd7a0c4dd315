"""Turns blocks of any size into sliding windows."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer


class SlidingWindows:
    """Window ``k`` spans ``before`` rows before row ``k * hop`` and ``after`` rows after it.

    Past the ends of the stream, the first and the last row are repeated.
    """

    def __init__(
        self, before: int, after: int, hop: int = 1, *, channel_major: bool = False
    ) -> None:
        self.before, self.after, self.hop = before, after, hop
        self._channel_major = channel_major
        self.reset()

    def reset(self) -> None:
        self._held: RingBuffer | None = None
        self._next = -self.before  # the row at which the next window starts

    def push(self, rows: Array, *, last: bool = False) -> tuple[Array, int]:
        """Returns rows in which window ``i`` starts at ``i * hop``, and the number of windows."""
        held = self._held
        if held is None:
            if not len(rows):
                return rows, 0
            held = self._held = RingBuffer(
                *rows.shape[1:],
                dtype=rows.dtype,
                start=self._next,
                channel_major=self._channel_major,
            )
            held.append(np.repeat(rows[:1], self.before, axis=0))
        held.append(rows)
        if last:
            held.append(np.repeat(held.rows[-1:], self.after, axis=0))
        rows = held.rows[self._next - held.start :]
        count = max((len(rows) - self.before - self.after - 1) // self.hop + 1, 0)
        self._next += count * self.hop
        held.drop_before(self._next)
        return rows, count
