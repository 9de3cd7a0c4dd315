"""Finds the beats that have the shape of a chosen one."""

from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.study.review.stores import RowsOnDisk

# In seconds of a human heart: the part of a beat that is compared, and how far a mark may be off.
OFFSETS, _SHIFTS = np.arange(-0.1, 0.25, 0.005), np.arange(-0.02, 0.021, 0.005)
_BEATS_AT_ONCE = 500


class Shapes(NamedTuple):
    """For each beat: its wave at ``OFFSETS``, where that fits best, and its correlation to the chosen one.

    The correlation is 1 only for the same shape and size, and NaN where samples are missing.
    """

    waves: Array
    correlation: Array


def compare(signal: RowsOnDisk, channel: int, rate: float, times: Array, chosen: float) -> Shapes:
    """``times`` are the beats' positions and ``chosen`` is one of them, in samples. ``rate`` is the samples
    in a second of a human heart."""
    model = _waves(signal, channel, np.array([[chosen]]), rate)[0, 0]
    waves, correlation = np.empty((len(times), len(OFFSETS)), "f4"), np.empty(len(times))
    for first in range(0, len(times), _BEATS_AT_ONCE):
        part = slice(first, first + _BEATS_AT_ONCE)
        shifted = _waves(signal, channel, times[part, None] + rate * _SHIFTS, rate)
        # Lin's concordance: the correlation, lowered by any difference in size.
        scores = 2 * shifted @ model / (np.sum(shifted**2, axis=2) + model @ model + 1e-300)
        best = np.arange(len(scores)), np.nan_to_num(scores, nan=-1).argmax(axis=1)
        waves[part], correlation[part] = shifted[best], scores[best]
    return Shapes(waves, correlation)


def _waves(signal: RowsOnDisk, channel: int, centres: Array, rate: float) -> Array:
    """The wave around each centre, less its mean."""
    positions = centres[..., None] + rate * OFFSETS
    first = int(np.floor(positions.min()))
    samples = signal.read(first, int(positions.max()) + 2, slice(channel, channel + 1))[:, 0]
    waves = np.interp(positions - first, np.arange(len(samples)), samples)
    return waves - waves.mean(axis=-1, keepdims=True)
