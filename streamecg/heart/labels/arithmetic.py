"""Small sums that the features of a beat are made of."""

import math

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel, shared_kernel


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
    """A log scale that spreads out the correlations near 1, where beats differ."""
    return math.log(1.02 - correlation)


@inner_kernel
def log_ratio(a: float, b: float, limit: float) -> float:
    """``log(a / b)``, clipped to ``±limit``."""
    return min(max(math.log((a + 1e-150) / (b + 1e-150)), -limit), limit)


@shared_kernel
def quantile(values: Array, share: float) -> float:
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


@shared_kernel
def median_among(values: Array, chosen: Array, scratch: Array) -> float:
    """The median of the values where ``chosen`` is true."""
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
