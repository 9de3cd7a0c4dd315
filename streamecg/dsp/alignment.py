"""Compares a beat with a template, aligns the two, and keeps the template up to date.

Each function takes one-dimensional arrays, and can be called from Python or from a kernel.
"""

import math

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel, shared_kernel

# Added to a divisor, so that a flat signal gives 0 and not NaN.
TINY = 1e-300


@shared_kernel
def dot(a: Array, b: Array) -> float:
    """Returns the sum of products over the length of ``a``, without the call to BLAS."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner_kernel
def moments(a: Array, b: Array) -> tuple[float, float, float, float, float]:
    """Returns the means of ``a`` and ``b``, and then, about those, the sums of ``a·b``, ``a²`` and
    ``b²``.
    """
    count = len(a)
    if not count:
        return 0.0, 0.0, 0.0, 0.0, 0.0
    sum_a = sum_b = ab = aa = bb = 0.0
    for i in range(count):
        x, y = a[i] - a[0], b[i] - b[0]  # so that a large offset costs no precision
        sum_a, sum_b = sum_a + x, sum_b + y
        ab, aa, bb = ab + x * y, aa + x * x, bb + y * y
    x, y = sum_a / count, sum_b / count
    return a[0] + x, b[0] + y, ab - x * sum_b, aa - x * sum_a, bb - y * sum_b


@inner_kernel
def correlation(a: Array, b: Array) -> float:
    """Returns Pearson's correlation. It is 0 if either array is flat, and NaN if a sample is missing."""
    _, _, ab, aa, bb = moments(a, b)
    return ab / math.sqrt(aa * bb + TINY)


@inner_kernel
def cosine_similarity(a: Array, b: Array) -> float:
    """Returns the correlation about zero, for waves whose baseline has been removed."""
    return dot(a, b) / math.sqrt(dot(a, a) * dot(b, b) + TINY)


@inner_kernel
def best_shift(signal: Array, template: Array, first: int, last: int) -> tuple[int, float]:
    """Finds the start in ``signal``, from ``first`` to ``last``, where the template correlates best.

    Returns that start and the correlation, which is -1 if every place has a missing sample.
    """
    best, highest = first, -1.0
    for start in range(first, last + 1):
        match = correlation(signal[start : start + len(template)], template)
        if match > highest:
            best, highest = start, match
    return best, highest


@inner_kernel
def lateness(residual: Array, slope: Array) -> tuple[float, float]:
    """Estimates by how many samples a beat lags its template, to first order, and that estimate's weight.

    ``residual`` is the beat less the template, and ``slope`` is the template's change per sample.
    The weight serves to average several leads. Both are 0 if a sample is missing.
    """
    steepness, noise = dot(slope, slope), dot(residual, residual)
    if not noise > 0:
        return 0.0, 0.0
    return -dot(residual, slope) / (steepness + TINY), steepness / noise


@inner_kernel
def peak_offset(before: float, peak: float, after: float) -> float:
    """Returns where the parabola through three samples peaks, from -0.5 to 0.5, or 0 if it has no
    maximum.
    """
    curvature = (before - peak) + (after - peak)
    return min(max(0.5 * (before - after) / curvature, -0.5), 0.5) if curvature < 0 else 0.0


@inner_kernel
def update_template(
    template: Array, beat: Array, weight: float, offset: float = 0.0, scale: float = 1.0
) -> None:
    """Moves the template the share ``weight`` of the way to ``(beat - offset) / scale``."""
    for i in range(len(template)):
        template[i] += weight * ((beat[i] - offset) / scale - template[i])
