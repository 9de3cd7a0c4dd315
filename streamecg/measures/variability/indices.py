"""Computes the fields of the ``hrv`` track for any span of intervals, and the nonlinear measures."""

import math
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.core.tracks import Track
from streamecg.dsp.jit import kernel, vector_kernel
from streamecg.measures.heart_rate import mean_rate
from streamecg.measures.variability.method import (
    HIGH_CYCLES,
    LOW_CYCLES,
    Band,
    IntervalSpectrum,
    Method,
)
from streamecg.measures.variability.spectrum import BIN, FREQS, band_power, detrended, filled, welch
from streamecg.measures.variability.window import Intervals, time_domain
from streamecg.timing.time_base import TimeBase

UNITS = {
    "hr": "bpm", "rmssd": "ms", "sdnn": "ms", "pnn50": "%", "lf": "ms²", "hf": "ms²", "lf_hf": "",
    "rsa": "ln ms²", "sd1": "ms", "sd2": "ms", "dfa1": "", "coherence": "", "excluded": "%",
}  # fmt: skip
_FIELDS = Track("hrv", tuple(UNITS), tuple(UNITS.values()))
_SPECTRUM = Track("spectrum", ("frequency", "density"), ("Hz", "ms²/Hz"))
_ROW = np.dtype([(name, "f8") for name in UNITS])
# Coherence has bands of its own: where its peak is sought, and all that the peak is set against.
_PEAK_BAND, _PEAK_BINS, _WHOLE_BAND = (0.04, 0.26), 9, (2 * BIN, 0.4)


class Measured(NamedTuple):
    """The heart-rate variability of one span of intervals, in species-scaled time.

    ``values`` are those of ``UNITS``, and ``density`` is at the first ``FREQS``. They are of the
    intervals in ``series``, after any filling, whose detrended lengths are ``lengths``.
    """

    values: Array
    density: Array
    series: Intervals
    lengths: Array
    method: Method

    def fields(self, time_base: TimeBase) -> dict[str, float]:
        """Returns the measures by name, in true units."""
        return dict(zip(UNITS, time_base.values(_FIELDS, self.values).tolist()))

    def spectrum(self, time_base: TimeBase) -> IntervalSpectrum:
        columns = np.column_stack((FREQS[: len(self.density)], self.density))
        freqs, density = time_base.values(_SPECTRUM, columns).T
        low, high = np.array([self.method.low_band, self.method.high_band]) * freqs[0] / FREQS[0]
        return IntervalSpectrum(freqs, density, (low[0], low[1]), (high[0], high[1]))


def measure(intervals: Intervals, method: Method, rated: Array | None = None) -> Measured:
    """Measures the heart-rate variability of these intervals, which are in species-scaled time.

    ``rated`` has the lengths that give the mean heart rate. By default they are the NN intervals'.
    """
    series = filled(intervals) if method.fills else intervals
    lengths = detrended(series, method.smoothness) if method.smoothness else series.rr
    highest = max(method.low_band[1], method.high_band[1], _WHOLE_BAND[1])
    values, density = np.full(len(UNITS), np.nan), np.full(round(highest / BIN), np.nan)
    row = values.view(_ROW)
    bands = method.low_band, method.high_band, method.rsa_band
    _measure(*series, lengths, bands, method.boxes, method.segment, density, row)
    row["hr"] = mean_rate(intervals.rr[intervals.used] if rated is None else rated)
    if len(intervals.rr):
        row["excluded"] = 100 * (1 - np.count_nonzero(intervals.used) / len(intervals.rr))
    return Measured(values, density, series, lengths, method)


@kernel
def _coherence(density: Array) -> float:
    """Returns the power within 0.015 Hz of the highest peak, against all the rest above 0.0033 Hz."""
    peak = round(_PEAK_BAND[0] / BIN)
    for k in range(peak, round(_PEAK_BAND[1] / BIN)):
        peak = k if density[k] > density[peak] else peak
    near = band_power(density, (peak - _PEAK_BINS) * BIN, (peak + _PEAK_BINS) * BIN)
    return near / (band_power(density, _WHOLE_BAND[0], _WHOLE_BAND[1]) - near)


@kernel
def _measure(
    times: Array, rr: Array, is_nn: Array, detrended_rr: Array, bands: tuple[Band, Band, Band],
    boxes: tuple[int, int], segment: float, density: Array, rows: Array,
) -> None:  # fmt: skip
    """Fills in those fields of the one row, and the ``density``, that the intervals suffice for."""
    row, (low, high, breathing) = rows[0], bands
    ends, lengths, values = np.empty(len(rr)), np.empty(len(rr)), np.empty(len(rr))
    count = 0
    for i in range(len(rr)):
        if is_nn[i]:
            ends[count], lengths[count] = times[i], 1000 * rr[i]
            values[count] = 1000 * detrended_rr[i]
            count += 1
    row.rmssd, row.sdnn, row.pnn50, row.sd1, row.sd2 = time_domain(detrended_rr, is_nn)
    if math.isnan(row.rmssd):
        return
    if count >= FEWEST_BOXES * boxes[1] and count >= LEAST_NN_SHARE * len(rr):
        row.dfa1 = scaling_exponent(values[:count], boxes[0], boxes[1])
    span = ends[count - 1] - ends[0]
    span = min(span, segment) if segment else span
    has_low, has_high = span * low[0] >= LOW_CYCLES, span * high[0] >= HIGH_CYCLES
    if has_low or has_high:
        welch(ends[:count], lengths[:count], values[:count], segment, density)
    if has_high:
        row.hf = band_power(density, high[0], high[1])
        power = band_power(density, breathing[0], breathing[1])
        row.rsa = math.log(power) if power > 0 else np.nan
    if has_low:
        row.lf = band_power(density, low[0], low[1])
    if row.hf > 0:
        row.lf_hf = row.lf / row.hf
        if span * _PEAK_BAND[0] >= LOW_CYCLES:
            row.coherence = _coherence(density)


# An exponent needs this many of its largest boxes, and this share of NN intervals among all.
FEWEST_BOXES, LEAST_NN_SHARE = 3, 0.8
# Sample entropy compares each run with those up to this many later, so that its cost stays in line.
_ENTROPY_REACH = 4000


@vector_kernel
def scaling_exponent(lengths: Array, smallest: int, largest: int) -> float:
    """Returns the exponent of detrended fluctuation analysis (DFA).

    The boxes do not overlap, and hold from ``smallest`` to ``largest`` intervals.
    """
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
    """Returns the sample entropy of runs of three intervals.

    That is −ln of the share of pairs alike in two intervals that are alike in all three.
    """
    alike_in_two = alike_in_three = 0
    for i in range(len(first)):
        end = min(i + 1 + _ENTROPY_REACH, len(first))
        a, b, c = first[i + 1 : end], second[i + 1 : end], third[i + 1 : end]
        for j in range(len(a)):
            is_alike = (abs(a[j] - first[i]) <= tolerance) & (abs(b[j] - second[i]) <= tolerance)
            alike_in_two += is_alike
            alike_in_three += is_alike & (abs(c[j] - third[i]) <= tolerance)
    return math.log(alike_in_two / alike_in_three) if alike_in_three else np.nan
