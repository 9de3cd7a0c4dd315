"""What may be done to intervals before they are measured: filling, and taking out their trend."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.measures.variability.spectrum import RATE, spline
from streamecg.measures.variability.window import Intervals

# In seconds. Over a longer hole, a curve would stand in for whole breaths.
LONGEST_FILLED = 10.0


def filled(intervals: Intervals) -> Intervals:
    """With each short run of unused intervals replaced by as many as fit its time.

    Their lengths lie on a cubic through the used ones, which does not overshoot them.
    """
    from scipy.interpolate import PchipInterpolator

    times, rr, used = intervals
    known = np.flatnonzero(used)
    holes = np.flatnonzero(np.diff(known) > 1)
    if not len(holes):
        return intervals
    curve, parts, done = PchipInterpolator(times[known], rr[known]), [], 0
    for before, after in zip(known[holes].tolist(), known[holes + 1].tolist()):
        start, end = times[before], times[after - 1]
        if end - start <= LONGEST_FILLED:
            count = max(round(2 * (end - start) / (rr[before] + rr[after])), 1)
            ends = np.linspace(start, end, count + 1)[1:]
            parts.append(intervals.part(done, before + 1))
            parts.append(Intervals(ends, curve(ends), np.ones(count, bool)))
            done = after
    return Intervals(*map(np.concatenate, zip(*parts, intervals.part(done, len(rr)))))


def detrended(intervals: Intervals, smoothness: float) -> Array:
    """The lengths less their trend, with their mean kept.

    The trend of the resampled series z is (I + λ²D₂ᵀD₂)⁻¹z (Tarvainen, Ranta-aho and Karjalainen 2002).
    """
    from scipy.linalg import solveh_banded

    times, lengths = intervals.times[intervals.used], intervals.rr[intervals.used]
    if len(times) < 3 or (times[-1] - times[0]) * RATE < 3:
        return intervals.rr
    series = np.empty(int((times[-1] - times[0]) * RATE) + 1)
    spline(times, lengths, times[0], series)
    # The diagonal of D₂ᵀD₂ and the two below it, where each row of D₂ is (1, −2, 1).
    # They are made and solved in place, as a day has 350,000 of each.
    bands = np.zeros((3, len(series)), order="F")
    for band, weights in zip(bands, ((1, 4, 1), (-2, -2), (1,))):
        for shift, weight in enumerate(weights):
            band[shift : shift + len(series) - 2] += smoothness**2 * weight
    bands[0] += 1
    trend = solveh_banded(bands, series, overwrite_ab=True, overwrite_b=True, lower=True)
    del bands
    grid = times[0] + np.arange(len(series)) / RATE
    return intervals.rr - np.interp(intervals.times, grid, trend) + lengths.mean()
