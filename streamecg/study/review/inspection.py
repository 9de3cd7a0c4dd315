"""Finds the beats that a person should inspect: uncertain intervals, and beats of a chosen shape."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamecg.core.beat_row import Reason
from streamecg.core.stage import Array
from streamecg.study.review.analysis import RowsOnDisk

# An interval is compared with the median of this many used ones around it.
_NEIGHBOURS = 11
# A used one is uncertain if it is off by this ratio, and by this many times the person's usual amount.
_LEAST_RATIO, _USUAL_AMOUNTS = 1.2, 6.0
# Looking cannot mend these, and ectopic beats and pauses have keys of their own.
_NOT_UNCERTAIN = (
    Reason.NONE,
    Reason.GAP,
    Reason.LEAD,
    Reason.EXCLUDED,
    Reason.ECTOPIC,
    Reason.PAUSE,
)

# In seconds of a human heart: the part of a beat that is compared, and how far a mark may be off.
OFFSETS, _SHIFTS = np.arange(-0.1, 0.25, 0.005), np.arange(-0.02, 0.021, 0.005)
_BEATS_AT_ONCE = 500


class UncertainInterval(NamedTuple):
    """An interval that ends at ``time``. It is ``ratio`` times as long as those around it."""

    time: float
    rr: float
    ratio: float
    reason: Reason


def uncertain_intervals(beats: Array) -> list[UncertainInterval]:
    """Finds the uncertain intervals among ``JUDGED`` rows, the worst first.

    A run of uncertain intervals is given once, by its worst.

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


def doubtful_beat(rows: Array, interval: UncertainInterval) -> float:
    """Returns the time of the beat that puts an interval in doubt, given the table's ``ROW`` rows.

    It is the later beat, unless the earlier one is the less sure.
    """
    later = int(np.searchsorted(rows["time"], interval.time))
    pair = rows[max(later - 1, 0) : later + 1][::-1]
    if interval.reason == Reason.TIMING:
        return float(pair["time"][pair["timing_error"].argmax()])
    return float(pair["time"][((pair["doubt"] > 0) | (pair["label"] == "Q")).argmax()])


class Shapes(NamedTuple):
    """For each beat: its wave at ``OFFSETS``, where that fits best, and its correlation to the chosen one.

    The correlation is 1 only for the same shape and size, and NaN where samples are missing.
    """

    waves: Array
    correlation: Array


def compare(signal: RowsOnDisk, channel: int, rate: float, times: Array, chosen: float) -> Shapes:
    """Compares each beat's shape with that of a chosen beat.

    ``times`` are the beats' positions and ``chosen`` is one of them, in samples. ``rate`` is the
    samples in a second of a human heart.
    """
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
