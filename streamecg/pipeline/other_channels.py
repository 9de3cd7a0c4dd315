"""Puts the cleaned channels back among the others, for ``--others keep``."""

from collections.abc import Sequence

from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer


class OtherChannels:
    """Holds the input for as long as the cleaning does, so that all channels come out in step."""

    def __init__(self, channels: int, cleaned: Sequence[int]) -> None:
        self._waiting, self._cleaned = RingBuffer(channels), [*cleaned]

    def around(self, clean: Array, block: Array) -> Array:
        """Takes each block of input, with the cleaned samples that it made ready."""
        self._waiting.append(block)
        rows = self._waiting.take(len(clean)).copy()
        rows[:, self._cleaned] = clean
        return rows
