"""Provides what the window and the report both need to draw a mean beat."""

import math

import numpy as np

from streamecg.core.stage import Array

# In seconds, for a human heart; a slower one shows no more of its cycle.
LONGEST_CYCLE = 0.95
# Of a row that is led by its time. It is NaN unless the beat is normal and clear.
_QRS_COLUMN = 8
# With under this share of the beats clear, the boundaries are withheld, as for an epoch.
_LEAST_CLEAR = 0.25
# The shares of a cycle that are drawn before and after its R peak.
_SHARE_BEFORE, _SHARE_AFTER = 0.38, 0.66


def offsets_around_peak(cycle: float, fs: float) -> Array:
    """Returns the samples, counted from the R peak, that hold the P wave to the T wave of so long a
    cycle.
    """
    return np.arange(-round(_SHARE_BEFORE * cycle * fs), round(_SHARE_AFTER * cycle * fs))


def usual_boundaries(rows: Array, times: list[float]) -> list[float]:
    """Returns the median of each boundary over those beats at ``times`` that gave intervals, or NaN if
    most of them lack it.

    ``rows`` are those of the waves track, each led by its time.
    """
    if not len(rows):
        return [math.nan] * 6
    rows = rows[slice(*np.searchsorted(rows[:, 0], (min(times) - 1e-3, max(times) + 1e-3)))]
    rows = rows[np.abs(rows[:, :1] - times).min(axis=1) < 1e-3]
    rows = rows[np.isfinite(rows[:, _QRS_COLUMN])]
    if len(rows) < _LEAST_CLEAR * len(times):
        return [math.nan] * 6
    known = [column[np.isfinite(column)] for column in rows.T[1:7]]
    return [float(np.median(some)) if 2 * len(some) > len(rows) else math.nan for some in known]
