"""Keeps one lead's last 96 beats, and finds which of them are this patient's normal ones.

It also has the small statistics that a beat's features are made of.
"""

import math
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.alignment import TINY, dot
from streamecg.dsp.jit import inner_kernel, shared_kernel
from streamecg.heart.labels.segments import BEFORE, LENGTH, RATE

KEPT = 96
# Two complexes have the same shape if they correlate this well.
_SAME_SHAPE = 0.92
# In seconds: intervals are clipped to the first, and the second stands in until one is known.
_LONGEST_INTERVAL, _USUAL_INTERVAL = 2.5, 0.8


def _projection(start: float, end: float, order: int, smooth: int) -> Array:
    """Cuts out a zone, given in seconds from the R peak, smooths it and takes away its trend."""
    zone = np.arange(BEFORE + round(start * RATE), BEFORE + round(end * RATE))
    trend = np.linalg.qr(np.vander(np.linspace(-1, 1, len(zone)), order))[0]
    near = np.maximum(smooth - np.abs(np.arange(LENGTH)[:, None] - zone), 0)
    return near / near.sum(axis=0) @ (np.eye(len(zone)) - trend @ trend.T)


_ZONES = (
    _projection(-0.26, -0.06, 2, 3),
    _projection(-0.08, 0.1, 1, 1),
    _projection(0.1, 0.36, 1, 4),
)
# A segment times this gives its waves: the P wave, the QRS complex and the T wave, end to end.
TO_WAVES = np.hstack(_ZONES)
P_END, QRS_END, T_END = np.cumsum([zone.shape[1] for zone in _ZONES]).tolist()


class Recent(NamedTuple):
    """The state of one lead's recent beats. All fields but the last two have a row a beat, newest first."""

    waves: Array
    alike: Array  # whether the two complexes have the same shape
    before: Array  # the intervals around the beat
    after: Array
    earliness: Array  # the log of the interval before it over the usual one
    width: Array
    norm: Array  # of its complex
    correlation: Array  # of its complex with the newest
    is_normal: Array
    is_timely: Array  # normal, and in the later half of those
    p_residual: Array  # the squared distance of each wave from the normal one
    qrs_residual: Array
    t_residual: Array
    normal: Array  # the waves of the normal beat
    scratch: Array


def no_beats_yet() -> Recent:
    numbers = {name: np.zeros(KEPT) for name in Recent._fields}
    flags = {name: np.zeros(KEPT, bool) for name in ("is_normal", "is_timely")}
    shaped = {
        "waves": np.zeros((KEPT, T_END)),
        "alike": np.zeros((KEPT, KEPT), bool),
        "normal": np.zeros(T_END),
    }
    return Recent(**(numbers | flags | shaped))


@inner_kernel
def widths(qrs: Array) -> tuple[float, float]:
    """Returns the complex's extent in time, and its size over its steepness."""
    energy, size = TINY, 0.0
    for i in range(2, len(qrs)):
        energy += (qrs[i] - qrs[i - 2]) ** 2
        size += abs(qrs[i] - qrs[i - 2])
    return math.log(size * size / energy + 1), log_ratio(dot(qrs, qrs), energy, 5.0) / 2


@inner_kernel
def add_beat(recent: Recent, count: int, waves: Array, before: float, after: float) -> None:
    """Puts a beat at the front of the recent ones.

    ``count`` includes this beat. An unknown interval is taken to be like those before.
    """
    for i in range(count - 1, 0, -1):
        for j in range(T_END):
            recent.waves[i, j] = recent.waves[i - 1, j]
        for j in range(1, count):
            recent.alike[i, j] = recent.alike[i - 1, j - 1]
        for facts in (recent.before, recent.after, recent.earliness, recent.width, recent.norm):
            facts[i] = facts[i - 1]
    for j in range(T_END):
        recent.waves[0, j] = waves[j]
    guess = _USUAL_INTERVAL if math.isnan(after) else after
    if count > 1:
        guess = quantile(recent.before[1 : min(count, 9)], 0.5)
    recent.before[0] = guess if math.isnan(before) else min(before, _LONGEST_INTERVAL)
    recent.after[0] = guess if math.isnan(after) else min(after, _LONGEST_INTERVAL)
    recent.earliness[0] = log_ratio(recent.before[0], mean(recent.before[: min(count, 16)]), 1.0)
    qrs = waves[P_END:QRS_END]
    recent.width[0] = widths(qrs)[0]
    recent.norm[0] = math.sqrt(dot(qrs, qrs)) + 1e-150
    for i in range(count):
        recent.correlation[i] = dot(recent.waves[i][P_END:QRS_END], qrs) / (
            recent.norm[i] * recent.norm[0]
        )
        recent.alike[0, i] = recent.alike[i, 0] = recent.correlation[i] > _SAME_SHAPE


@inner_kernel
def find_normal(recent: Recent, count: int) -> None:
    """Finds the patient's own normal beat, which is common, on time and narrow."""
    weights, most, elected = recent.scratch, 0.0, -1
    for i in range(count):
        weights[i] = math.exp(5 * min(recent.earliness[i], 0.05) - 2 * recent.width[i])
    for i in range(count):
        votes = 0.0
        for j in range(count):
            votes += recent.alike[i, j] * weights[j]
        if votes > most:
            most, elected = votes, i
    for i in range(count):
        recent.is_normal[i] = elected < 0 or recent.alike[elected, i]
    usual = median_among(recent.earliness[:count], recent.is_normal, recent.scratch)
    for i in range(count):
        recent.is_timely[i] = recent.is_normal[i] and recent.earliness[i] >= usual
    waves, normal = recent.waves[:count], recent.normal
    mean_among(waves, recent.is_normal, normal)
    mean_among(waves, recent.is_timely, normal[:P_END])
    for i in range(count):
        recent.p_residual[i] = squared_distance(waves[i][:P_END], normal[:P_END])
        recent.qrs_residual[i] = squared_distance(waves[i][P_END:QRS_END], normal[P_END:QRS_END])
        recent.t_residual[i] = squared_distance(waves[i][QRS_END:], normal[QRS_END:])


@shared_kernel
def mean(values: Array) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / len(values)


@shared_kernel
def squared_distance(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += (a[i] - b[i]) * (a[i] - b[i])
    return total


@inner_kernel
def dissimilarity(correlation: float) -> float:
    """Puts a correlation on a log scale that spreads out the values near 1, where beats differ."""
    return math.log(1.02 - correlation)


@inner_kernel
def log_ratio(a: float, b: float, limit: float) -> float:
    """Returns ``log(a / b)``, clipped to ``±limit``."""
    return min(max(math.log((a + 1e-150) / (b + 1e-150)), -limit), limit)


@shared_kernel
def quantile(values: Array, share: float) -> float:
    """Returns the value that would stand at this share of the way if they were sorted."""
    rank = int(share * len(values))
    for value in values:
        below = level = 0
        for other in values:
            below += other < value
            level += other <= value
        if below <= rank < level:
            return value
    return math.nan


@shared_kernel
def median_among(values: Array, chosen: Array, scratch: Array) -> float:
    """Returns the median of the values where ``chosen`` is true."""
    count = 0
    for i in range(len(values)):
        scratch[count] = values[i]
        count += chosen[i]
    return quantile(scratch[:count], 0.5)


@shared_kernel
def mean_among(rows: Array, chosen: Array, out: Array) -> None:
    """Fills ``out`` with the mean of the rows where ``chosen`` is true."""
    count = 0
    for j in range(len(out)):
        out[j] = 0.0
    for i in range(len(rows)):
        if chosen[i]:
            count += 1
            for j in range(len(out)):
                out[j] += rows[i, j]
    for j in range(len(out)):
        out[j] /= count
