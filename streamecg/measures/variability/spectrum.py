"""Estimates the spectrum of the NN intervals, by a cubic spline at 4 Hz and Welch's method.

It also has the two optional steps before any measure: filling short holes, and taking out the
trend.
"""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel, vector_kernel
from streamecg.measures.variability.window import Intervals

RATE = 4.0
# The middles of bins that are BIN wide, up to half of RATE, so that each band's edge is a bin's edge.
BIN = 1 / 600
FREQS = (np.arange(1200) + 0.5) * BIN
LONGEST_SEGMENT = 300.0
# A segment counts if NN intervals fill this share of it.
_COVERED = 0.8
# Nor may any one long hole take this share of the power that the window lets through. Whatever bridges such
# a hole can halve or double the low band.
_LARGEST_HOLE = 0.13
# In seconds: the spline bridges a shorter gap between two points well, such as that of an ectopic beat.
_LONG_GAP = 3.0


@kernel
def spline(times: Array, values: Array, first: float, out: Array) -> None:
    """Fills ``out`` with the natural cubic spline through the points, at RATE from the time ``first``.

    It bridges a gap of over 3 s with a straight line, as it could swing far out there.
    """
    count = len(times)
    bends, factors = np.zeros(count), np.zeros(count)
    for i in range(1, count - 1):
        before, after = times[i] - times[i - 1], times[i + 1] - times[i]
        turn = 6 * ((values[i + 1] - values[i]) / after - (values[i] - values[i - 1]) / before)
        pivot = 2 * (before + after) - before * factors[i - 1]
        factors[i], bends[i] = after / pivot, (turn - before * bends[i - 1]) / pivot
    for i in range(count - 2, 0, -1):
        bends[i] -= factors[i] * bends[i + 1]
    i = 0
    for k in range(len(out)):
        time = first + k / RATE
        while i < count - 2 and times[i + 1] < time:
            i += 1
        width = times[i + 1] - times[i]
        late = (time - times[i]) / width
        out[k] = values[i] + late * (values[i + 1] - values[i])
        if width < _LONG_GAP:
            curve = (2 - late) * bends[i] + (1 + late) * bends[i + 1]
            out[k] -= width * width / 6 * late * (1 - late) * curve


_TWICE_COSINES = 2 * np.cos(2 * np.pi * FREQS / RATE)


@vector_kernel
def _add_periodogram(series: Array, density: Array) -> None:
    """Adds the series' periodogram to ``density``, by Goertzel's recurrence.

    The series is taken without its straight line, and under a Hann window.
    """
    count, mean, slope, weights = len(series), 0.0, 0.0, 0.0
    for n in range(count):
        mean += series[n] / count
        slope += series[n] * (n - (count - 1) / 2) * 12 / (count**3 - count)
    newer, older = np.zeros(len(density)), np.zeros(len(density))
    for n in range(count):
        weight = math.sin(math.pi * n / count) ** 2
        value = weight * (series[n] - mean - slope * (n - (count - 1) / 2))
        weights += weight**2
        for k in range(len(density)):
            newer[k], older[k] = value + _TWICE_COSINES[k] * newer[k] - older[k], newer[k]
    for k in range(len(density)):
        power = newer[k] ** 2 + older[k] ** 2 - _TWICE_COSINES[k] * newer[k] * older[k]
        density[k] += 2 * power / (RATE * weights)


@kernel
def _power_until(place: float) -> float:
    """The share of a Hann window's power that lies before this share of its length."""
    angle = 2 * math.pi * min(max(place, 0.0), 1.0)
    return (angle - 4 / 3 * math.sin(angle) + math.sin(2 * angle) / 6) / (2 * math.pi)


@kernel
def welch(times: Array, lengths: Array, values: Array, exact: float, density: Array) -> None:
    """Fills ``density`` at the first FREQS, in ms²/Hz, from NN intervals and the times of their ends.

    ``lengths`` and ``values`` are in ms, before and after detrending. Segments of ``exact`` seconds
    overlap by half; with 0, they are up to 300 s long, and overlap by as much more as fills the span.
    With none whole enough, the density is NaN.
    """
    span, done = times[-1] - times[0], 0
    length = min(span, exact if exact else LONGEST_SEGMENT)
    if exact:
        segments, step = math.floor(2 * span / length - 1 + 1e-9), length / 2
    else:
        segments = math.ceil(2 * span / length - 1 - 1e-9)
        step = (span - length) / max(segments - 1, 1)
    series = np.empty(int(length * RATE) + 1)
    low = high = 0
    density[:] = 0.0
    for segment in range(segments):
        first = times[0] + step * segment
        while times[low + 1] <= first:
            low += 1
        while high < len(times) - 1 and times[high] < first + length:
            high += 1
        covered = largest_hole = 0.0
        for i in range(low + 1, high + 1):
            covered += lengths[i] / 1000
            if times[i] - times[i - 1] >= _LONG_GAP:
                start, end = times[i - 1] - first, times[i] - lengths[i] / 1000 - first
                share = _power_until(end / length) - _power_until(start / length)
                largest_hole = max(largest_hole, share)
        if covered >= _COVERED * length and largest_hole < _LARGEST_HOLE:
            spline(times[low : high + 1], values[low : high + 1], first, series)
            _add_periodogram(series, density)
            done += 1
    for k in range(len(density)):
        density[k] = density[k] / done if done else np.nan


@kernel
def band_power(density: Array, low: float, high: float) -> float:
    """Returns the power between two frequencies, in ms²."""
    total = 0.0
    for k in range(round(low / BIN), round(high / BIN)):
        total += density[k] * BIN
    return total


# In seconds. Over a longer hole, a curve would stand in for whole breaths.
LONGEST_FILLED = 10.0


def filled(intervals: Intervals) -> Intervals:
    """Replaces each short run of non-NN intervals with as many as fit its time.

    Their lengths lie on a cubic through the NN intervals, which does not overshoot them.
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
    """Returns the lengths less their trend, with their mean kept.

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
