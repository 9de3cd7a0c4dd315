"""Finds rows of samples that equal earlier ones, which is the first sign of a repeated packet."""

import numpy as np

from streamecg.core.stage import Array

# Fewer samples, or fewer different values among them, could be the same by chance.
SHORTEST_REPEAT, _FEWEST_VALUES = 8, 6
# A repeat is at most this many times as long as the source got ahead; a longer match is a tone.
LONGEST_RISES = 4


def keys_of(rows: Array) -> Array:
    """One number for each row, which is the same for equal rows."""
    return np.nan_to_num(rows.astype(float)).sum(axis=1)


def matching_run(keys: Array, index: int, lag: int) -> tuple[int, int]:
    """The first and the end of the rows around ``index`` that equal those ``lag`` rows before."""
    differing = lag + np.flatnonzero(keys[lag:] != keys[:-lag])
    place = np.searchsorted(differing, index)
    first = int(differing[place - 1]) + 1 if place else lag
    return first, int(differing[place]) if place < len(differing) else len(keys)


def is_varied(keys: Array) -> bool:
    """Whether these rows differ enough that a copy of them is no chance."""
    return len(np.unique(keys)) >= _FEWEST_VALUES
