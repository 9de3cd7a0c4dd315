"""The contract that every stage keeps."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamecg.core.errors import SettingsError

Array = NDArray[Any]
# Larger than any physical value in any unit, and small enough to cube in float64.
LARGEST_VALUE = 1e15
# Values in one piece of a long recording. It bounds memory, whatever the recording's length.
PIECE_VALUES = 1 << 18


class Stage(Protocol):
    """Turns ``(samples, channels)`` into ``(samples, channels)``.

    Output row ``i``, counted over the whole stream, describes input row ``i``. A stage that
    looks ahead returns fewer rows at first, and the rest from ``flush``. How the input is cut
    into blocks never changes the output, and a sample that is not finite comes out as NaN.
    """

    @property
    def delay(self) -> float:
        """The longest that an output waits for later input, in seconds."""

    def process(self, samples: Array) -> Array: ...

    def flush(self) -> Array:
        """Ends the stream and returns what was held back."""

    def reset(self) -> None:
        """Forgets the stream."""


class CausalStage:
    """Base of stages that use no future sample, and so hold nothing back."""

    delay = 0.0
    channels: int

    def flush(self) -> Array:
        return np.empty((0, self.channels))


def as_block(samples: ArrayLike, channels: int) -> Array:
    """Contiguous, writable float64 of shape (samples, channels): the one type kernels take."""
    block = np.ascontiguousarray(samples, dtype=np.float64)
    if block.ndim == 1 and (channels == 1 or not len(block)):
        block = block.reshape(-1, channels)
    if block.ndim != 2 or block.shape[1] != channels:
        raise SettingsError(
            f"Got an array of shape {block.shape}; pass one of shape (samples, {channels})."
        )
    return block if block.flags.writeable else block.copy()


def mark_missing(block: Array) -> Array:
    """The block with NaN for infinity, and for the junk that some senders emit as they close."""
    return np.where(np.abs(block) < LARGEST_VALUE, block, np.nan)
