"""The time, frequency and nonlinear measures of a span of intervals."""

import math

import numpy as np
from numpy.typing import ArrayLike

from streamecg.core.errors import SettingsError
from streamecg.core.species import TIME_SCALES
from streamecg.core.stage import Array
from streamecg.core.tracks import Track
from streamecg.dsp.jit import kernel, vector_kernel
from streamecg.measures.variability.spectrum import BIN, FREQS, welch
from streamecg.measures.variability.time_domain import time_domain
from streamecg.measures.variability.window import Intervals
from streamecg.timing.time_base import TimeBase

UNITS = {
    "hr": "bpm", "rmssd": "ms", "sdnn": "ms", "pnn50": "%", "lf": "ms²", "hf": "ms²", "lf_hf": "",
    "rsa": "ln ms²", "sd1": "ms", "sd2": "ms", "dfa1": "", "coherence": "", "excluded": "%",
}  # fmt: skip
_FIELDS = Track("hrv", tuple(UNITS), tuple(UNITS.values()))
_SPECTRUM = Track("spectrum", ("frequency", "density"), ("Hz", "ms²/Hz"))
_ROW = np.dtype([(name, "f8") for name in UNITS])
LOW_BAND, HIGH_BAND, _BREATHING_BAND = (0.04, 0.15), (0.15, 0.4), (0.12, 0.4)
_PEAK_BAND, _PEAK_BINS = (0.04, 0.26), 9
# The least seconds for each band: about two cycles of its slowest wave, and four.
_LOW_SECONDS, _HIGH_SECONDS = 50.0, 25.0
_DFA_SCALES, _DFA_BEATS, _DFA_USED = (4, 16), 48, 0.8


def measure_window(intervals: Intervals) -> Array:
    """The values of ``UNITS``. Both they and the intervals are in stage time."""
    out = np.full(len(UNITS), np.nan)
    _measure(*intervals, np.empty(len(FREQS)), out.view(_ROW))
    return out


def measure_span(intervals: Intervals, time_base: TimeBase) -> dict[str, float]:
    """The fields of the ``hrv`` track. Both they and the intervals are in true seconds."""
    values = measure_window(intervals.in_stage_time(time_base))
    return dict(zip(UNITS, time_base.values(_FIELDS, values).tolist()))


def spectrum_of(intervals: Intervals, time_base: TimeBase) -> tuple[Array, Array]:
    """True frequencies, and the density in ms²/Hz that the band powers are sums of.

    The intervals are in stage time.
    """
    density = np.full(len(FREQS), np.nan)
    _measure(*intervals, density, np.empty(1, _ROW))
    freqs, density = time_base.values(_SPECTRUM, np.column_stack((FREQS, density))).T
    return freqs, density


def hrv(
    intervals: ArrayLike, used: ArrayLike | None = None, *, species: str = "human"
) -> dict[str, float]:
    """The fields of the ``hrv`` track, over successive ``intervals`` in seconds.

    ``used`` marks those between normal beats; by default all are. A NaN is a break.
    """
    rr = np.array(intervals, float)
    chosen = np.ones(rr.shape, bool) if used is None else np.array(used, bool)
    if rr.ndim != 1 or chosen.shape != rr.shape:
        raise SettingsError(
            "Give the intervals as one sequence, and used as another of the same length."
        )
    if species not in TIME_SCALES:
        raise SettingsError(f"species is {species!r}; use {' or '.join(TIME_SCALES)}.")
    is_known = np.isfinite(rr)
    if is_known.any() and (rr[is_known].min() <= 0 or np.median(rr[is_known]) > 10):
        raise SettingsError(
            "Intervals must be positive, and in seconds; divide milliseconds by 1000."
        )
    rr[~is_known] = np.median(rr[is_known]) if is_known.any() else 1.0
    series = Intervals(np.cumsum(rr), rr, chosen & is_known)
    return measure_span(series, TimeBase(TIME_SCALES[species]))


@kernel
def _power(density: Array, band: tuple[float, float]) -> float:
    total = 0.0
    for k in range(round(band[0] / BIN), round(band[1] / BIN)):
        total += density[k] * BIN
    return total


@kernel
def _coherence(density: Array) -> float:
    """The power within 0.015 Hz of the highest peak, against all the rest above 0.0033 Hz."""
    peak = round(_PEAK_BAND[0] / BIN)
    for k in range(peak, round(_PEAK_BAND[1] / BIN)):
        peak = k if density[k] > density[peak] else peak
    near = _power(density, ((peak - _PEAK_BINS) * BIN, (peak + _PEAK_BINS) * BIN))
    return near / (_power(density, (2 * BIN, 0.4)) - near)


@vector_kernel
def short_term_exponent(lengths: Array) -> float:
    """Detrended fluctuation analysis, in boxes of 4 to 16 beats that do not overlap."""
    profile, total = np.empty(len(lengths)), 0.0
    for i in range(len(lengths)):
        profile[i] = total = total + lengths[i] - lengths[0]
    scales = sum_x = sum_y = sum_xx = sum_xy = 0.0
    for size in range(_DFA_SCALES[0], _DFA_SCALES[1] + 1):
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


@kernel
def _measure(times: Array, rr: Array, used: Array, density: Array, rows: Array) -> None:
    """Fills in those fields of the one row, and the ``density``, that the intervals suffice for."""
    row, ends, lengths = rows[0], np.empty(len(rr)), np.empty(len(rr))
    count, total = 0, 0.0
    for i in range(len(rr)):
        if used[i]:
            ends[count], lengths[count] = times[i], 1000 * rr[i]
            count, total = count + 1, total + rr[i]
    if len(rr):
        row.excluded = 100 * (1 - count / len(rr))
    if count > 1:
        row.hr = 60 * count / total
    row.rmssd, row.sdnn, row.pnn50, row.sd1, row.sd2 = time_domain(rr, used)
    if math.isnan(row.rmssd):
        return
    if count >= _DFA_BEATS and count >= _DFA_USED * len(rr):
        row.dfa1 = short_term_exponent(lengths[:count])
    span = ends[count - 1] - ends[0]
    if span >= _HIGH_SECONDS:
        welch(ends[:count], lengths[:count], density)
        row.hf = _power(density, HIGH_BAND)
        breathing = _power(density, _BREATHING_BAND)
        row.rsa = math.log(breathing) if breathing > 0 else np.nan
    if span >= _LOW_SECONDS:
        row.lf = _power(density, LOW_BAND)
        if row.hf > 0:
            row.lf_hf = row.lf / row.hf
            row.coherence = _coherence(density)
