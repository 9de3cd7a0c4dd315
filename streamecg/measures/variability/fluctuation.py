"""How the intervals' fluctuation grows with the span over which it is taken, and how regular they are."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import vector_kernel

# An exponent needs this many of its largest boxes, and this share of the intervals used.
FEWEST_BOXES, LEAST_USED = 3, 0.8
# Sample entropy compares each run with those up to this many later, so that its cost stays in line.
_ENTROPY_REACH = 4000


@vector_kernel
def scaling_exponent(lengths: Array, smallest: int, largest: int) -> float:
    """Detrended fluctuation analysis, in boxes of these many intervals that do not overlap."""
    profile, total = np.empty(len(lengths)), 0.0
    for i in range(len(lengths)):
        profile[i] = total = total + lengths[i] - lengths[0]
    scales = sum_x = sum_y = sum_xx = sum_xy = 0.0
    for size in range(smallest, largest + 1):
        left, boxes = 0.0, len(profile) // size
        for box in range(boxes):
            level = tilt = squares = 0.0
            for i in range(size):
                value = profile[box * size + i] - profile[box * size]
                level += value
                tilt += value * (i - (size - 1) / 2)
                squares += value**2
            left += squares - level**2 / size - tilt**2 * 12 / (size**3 - size)
        if left < 1e-9:
            return np.nan
        x = math.log(size)
        y = 0.5 * math.log(left / (boxes * size))
        scales += 1
        sum_x += x
        sum_y += y
        sum_xx += x * x
        sum_xy += x * y
    return (sum_xy - sum_x * sum_y / scales) / (sum_xx - sum_x**2 / scales)


@vector_kernel
def sample_entropy(first: Array, second: Array, third: Array, tolerance: float) -> float:
    """Of runs of three intervals: −ln of the share of pairs alike in two that are alike in all three."""
    alike_in_two = alike_in_three = 0
    for i in range(len(first)):
        end = min(i + 1 + _ENTROPY_REACH, len(first))
        a, b, c = first[i + 1 : end], second[i + 1 : end], third[i + 1 : end]
        for j in range(len(a)):
            is_alike = (abs(a[j] - first[i]) <= tolerance) & (abs(b[j] - second[i]) <= tolerance)
            alike_in_two += is_alike
            alike_in_three += is_alike & (abs(c[j] - third[i]) <= tolerance)
    return math.log(alike_in_two / alike_in_three) if alike_in_three else np.nan
