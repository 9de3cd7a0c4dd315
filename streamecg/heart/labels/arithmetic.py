"""Small sums that the features of a beat are made of."""

import math

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel

TINY = 1e-300


@inner_kernel
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner_kernel
def mean(values: Array) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / len(values)


@inner_kernel
def squared_distance(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += (a[i] - b[i]) * (a[i] - b[i])
    return total


@inner_kernel
def likeness(a: Array, b: Array) -> float:
    return dot(a, b) / math.sqrt(dot(a, a) * dot(b, b) + TINY)


@inner_kernel
def unlike(correlation: float) -> float:
    """Spreads out the correlations near 1, where the differences are."""
    return math.log(1.02 - correlation)


@inner_kernel
def log_ratio(a: float, b: float, limit: float) -> float:
    return min(max(math.log((a + 1e-150) / (b + 1e-150)), -limit), limit)


@inner_kernel
def ranked(values: Array, share: float) -> float:
    """The value that would stand at this share of the way if they were sorted."""
    rank = int(share * len(values))
    for value in values:
        below = level = 0
        for other in values:
            below += other < value
            level += other <= value
        if below <= rank < level:
            return value
    return math.nan


@inner_kernel
def ranked_among(values: Array, chosen: Array, scratch: Array) -> float:
    """The median of the values where ``chosen`` is true."""
    count = 0
    for i in range(len(values)):
        scratch[count] = values[i]
        count += chosen[i]
    return ranked(scratch[:count], 0.5)


@inner_kernel
def mean_among(rows: Array, chosen: Array, out: Array) -> None:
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
