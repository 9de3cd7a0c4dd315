"""The measures that need only the intervals' lengths. Every RMSSD that is shown comes from here."""

import math
from typing import NamedTuple

from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel

# A measure needs this many steps between used intervals, and this share of the intervals used.
_FEWEST_STEPS, _LEAST_USED = 5, 0.4
# In ms. A step of exactly 50 is not over 50, whichever way it was rounded.
_LARGE_STEP = 50 + 1e-6


class TimeDomain(NamedTuple):
    """In ms, but for pNN50 in percent."""

    rmssd: float
    sdnn: float
    pnn50: float
    sd1: float
    sd2: float


@kernel
def _variance(count: int, total: float, squares: float) -> float:
    return max(squares - total * total / count, 0.0) / (count - 1)


@kernel
def time_domain(rr: Array, used: Array) -> tuple[float, float, float, float, float]:
    """The fields of ``TimeDomain`` from successive intervals in seconds; NaN if too few are used."""
    count = steps = large_steps = 0
    total = squares = step_total = step_squares = sum_total = sum_squares = 0.0
    origin = previous = math.nan  # lengths are taken from the first, which keeps the sums exact
    for i in range(len(rr)):
        if not used[i]:
            continue
        origin = origin if count else rr[i]
        length = 1000 * (rr[i] - origin)
        count, total, squares = count + 1, total + length, squares + length**2
        if i and used[i - 1]:
            step, pair = length - previous, length + previous
            steps, large_steps = steps + 1, large_steps + (abs(step) > _LARGE_STEP)
            step_total, step_squares = step_total + step, step_squares + step**2
            sum_total, sum_squares = sum_total + pair, sum_squares + pair**2
        previous = length
    if steps < _FEWEST_STEPS or count < _LEAST_USED * len(rr):
        return math.nan, math.nan, math.nan, math.nan, math.nan
    return (
        math.sqrt(step_squares / steps),
        math.sqrt(_variance(count, total, squares)),
        100 * large_steps / steps,
        math.sqrt(_variance(steps, step_total, step_squares) / 2),
        math.sqrt(_variance(steps, sum_total, sum_squares) / 2),
    )


@kernel
def time_domain_of_each(rr: Array, used: Array, edges: Array, out: Array) -> None:
    """Fills a row of ``out`` with the fields of ``TimeDomain`` for each column (first, end) of ``edges``."""
    for i in range(len(out)):
        first, end = edges[0, i], edges[1, i]
        values = time_domain(rr[first:end], used[first:end])
        for j in range(len(values)):
            out[i, j] = values[j]
