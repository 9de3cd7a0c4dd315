"""Ranks the intervals that a person should look at."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamecg.core.beat_row import Reason
from streamecg.core.stage import Array

# An interval is compared with the median of this many used ones around it.
_NEIGHBOURS = 11
# A used one is uncertain if it is off by this ratio, and by this many times the person's usual amount.
_LEAST_RATIO, _USUAL_AMOUNTS = 1.2, 6.0
# Looking cannot mend these, and ectopic beats have a key of their own.
_NOT_UNCERTAIN = (Reason.NONE, Reason.GAP, Reason.LEAD, Reason.EXCLUDED, Reason.ECTOPIC)


class UncertainInterval(NamedTuple):
    """An interval that ends at ``time``. It is ``ratio`` times as long as those around it."""

    time: float
    rr: float
    ratio: float
    reason: Reason


def uncertain_intervals(beats: Array) -> list[UncertainInterval]:
    """The worst first, from ``JUDGED`` rows. A run of uncertain intervals is given once, by its worst.

    Those that are used come before the others, because only they can make a number wrong.
    """
    ends = beats[beats["is_measured"] & (beats["rr"] > 0)]
    known = ends[ends["used"]] if ends["used"].any() else ends
    if not len(known):
        return []
    padded = np.pad(known["rr"], _NEIGHBOURS // 2, "reflect")
    usual = np.median(sliding_window_view(padded, _NEIGHBOURS), axis=1)
    ratios = ends["rr"] / np.interp(ends["time"], known["time"], usual)
    sizes = np.abs(np.log(ratios))
    limit = max(
        np.log(_LEAST_RATIO), _USUAL_AMOUNTS * np.median(np.abs(np.log(known["rr"] / usual)))
    )
    indices = np.flatnonzero(
        (ends["used"] & (sizes > limit)) | ~np.isin(ends["reason"], _NOT_UNCERTAIN)
    )

    def badness(index: int) -> tuple[bool, float]:
        return ends["used"][index], sizes[index]

    runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    worst = sorted((max(run, key=badness) for run in runs if len(run)), key=badness, reverse=True)
    return [
        UncertainInterval(
            float(ends["time"][i]),
            float(ends["rr"][i]),
            float(ratios[i]),
            Reason(ends["reason"][i]),
        )
        for i in worst
    ]
