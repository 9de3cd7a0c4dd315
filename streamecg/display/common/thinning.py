"""Reduces samples to what a screen can show, and chooses a scale for them."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.display.common.shown import Sampled

_STEPS = np.array([1, 2, 5, 10])


def thin(
    signal: Sampled, first: int, end: int, per_second: float, channels: slice
) -> tuple[Array, Array]:
    """Points (x, values) for pixel columns ``first`` to ``end``, with x from 0.

    Where samples outnumber columns, each column gives its lowest and its highest, so no peak is
    lost. A column with a missing sample is NaN, so no gap is bridged.
    """
    per_column = signal.rate / per_second
    edges = np.ceil(np.arange(first, end + 1) * per_column).astype(int)
    rows = signal.ring.read(edges[0], edges[-1], channels)
    if per_column < 2 or not len(rows):
        return np.arange(edges[0], edges[-1]) / per_column - first, rows
    # Short columns repeat their last sample, so that all can be reduced at once.
    index = (
        np.minimum(edges[:-1] + np.arange(int(per_column) + 1)[:, None], edges[1:] - 1) - edges[0]
    )
    grouped = rows[index]
    low, high = grouped.min(axis=0), grouped.max(axis=0)
    rising = grouped[-1] >= grouped[0]
    values = np.stack((np.where(rising, low, high), np.where(rising, high, low)), axis=1)
    return np.arange(2 * len(low)) / 2, values.reshape(-1, rows.shape[1])


def typical_range(values: Array, pieces: int = 5) -> tuple[Array, Array]:
    """Each channel's median low and high over a few stretches, so one spike counts for nothing."""
    parts = [part for part in np.array_split(values, pieces) if len(part)]
    extremes = np.array([(np.fmin.reduce(part), np.fmax.reduce(part)) for part in parts])
    low, high = np.ma.median(np.ma.masked_invalid(extremes), axis=0).filled(np.nan)
    return low, high


def round_down(value: float) -> float:
    """The largest of 1, 2, 5, 10, … that is not above the value."""
    decade = 10.0 ** np.floor(np.log10(value))
    return float(decade * _STEPS[_STEPS * decade <= value * 1.0001][-1])
