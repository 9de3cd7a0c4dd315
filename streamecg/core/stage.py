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
# A block of a few samples may well have more channels than samples, but hardly over this many.
_MOST_IN_A_SHORT_BLOCK = 256
_TRANSPOSED = " It looks transposed: samples go down and channels across, so pass its .T."


class Stage(Protocol):
    """The interface of your own cleaning stage. It turns (samples, channels) into (samples, channels).

    Output row ``i``, counted over the whole stream, describes input row ``i``. A stage that
    looks ahead returns fewer rows at first, and the rest from ``flush``. How the input is cut
    into blocks must never change the output, and a sample that is not finite must come out as NaN.

    Examples
    --------
    >>> class Rectifier:
    ...     delay = 0.0
    ...     def process(self, samples): return abs(samples)
    ...     def flush(self): return np.empty((0, 1))
    ...     def reset(self): pass
    >>> ecg = streamecg.synthetic_ecg(5, 250).signal
    >>> print(streamecg.process(ecg, 250, stages=[Rectifier()]).clean.min() >= 0)
    True
    """

    @property
    def delay(self) -> float:
        """The longest look-ahead, in seconds."""

    def process(self, samples: Array) -> Array:
        """Takes the next block, and returns the rows that are ready."""

    def flush(self) -> Array:
        """Ends the stream and returns what was held back."""

    def reset(self) -> None:
        """Clears the state, for a new signal."""


class CausalStage:
    """Base of stages that use no future sample, and so hold nothing back."""

    delay = 0.0
    channels: int

    def flush(self) -> Array:
        return np.empty((0, self.channels))


def as_block(samples: ArrayLike, channels: int) -> Array:
    """Contiguous, writable float64 of shape (samples, channels): the one type kernels take."""
    if isinstance(samples, np.ndarray) and hasattr(samples, "mask"):
        samples = np.ma.filled(samples.astype(np.float64), np.nan)
    block = np.ascontiguousarray(samples, dtype=np.float64)
    if block.ndim == 1 and (channels == 1 or not len(block)):
        block = block.reshape(-1, channels)
    if block.ndim != 2 or block.shape[1] != channels:
        is_transposed = block.ndim == 2 and len(block) == channels
        raise SettingsError(
            f"Got an array of shape {block.shape}; pass one of shape (samples, {channels})."
            + (_TRANSPOSED if is_transposed else "")
        )
    return block if block.flags.writeable else block.copy()


def as_columns(samples: ArrayLike) -> Array:
    """Makes a block of samples, for a caller that has not said how many channels it has."""
    shape = np.shape(samples)
    if len(shape) == 2 and 0 < shape[0] < shape[1] > _MOST_IN_A_SHORT_BLOCK:
        raise SettingsError(
            f"Got an array of shape {shape}, which has more channels than samples.{_TRANSPOSED}"
        )
    return as_block(samples, shape[1] if len(shape) > 1 else 1)


def mark_missing(block: Array) -> Array:
    """The block with NaN for infinity, and for the junk that some senders emit as they close."""
    return np.where(np.abs(block) < LARGEST_VALUE, block, np.nan)
