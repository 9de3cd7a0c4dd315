"""The further measures that a table of epochs has, as Kubios defines them."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.core.tracks import Track
from streamecg.measures.heart_rate import mean_rate
from streamecg.measures.variability import indices
from streamecg.measures.variability.indices import UNITS, Measured
from streamecg.measures.variability.method import Band
from streamecg.measures.variability.spectrum import BIN, FREQS, band_power, detrended
from streamecg.measures.variability.window import Intervals
from streamecg.timing.time_base import TimeBase

EXTENDED_UNITS = {
    "mean_rr": "ms", "vlf": "ms²", "total_power": "ms²", "lf_nu": "", "hf_nu": "", "vlf_peak": "Hz",
    "lf_peak": "Hz", "hf_peak": "Hz", "stress_index": "", "triangular_index": "",
    "sample_entropy": "", "dfa2": "",
}  # fmt: skip
_FIELDS = Track("epoch", tuple(EXTENDED_UNITS), tuple(EXTENDED_UNITS.values()))
# The least seconds for power under the low band.
_VERY_LOW_SECONDS = 120.0
# The least intervals for a histogram, and for sample entropy.
_FEWEST_BINNED, _FEWEST_FOR_ENTROPY = 30, 100
# In seconds: the bins of the stress index and of the triangular index.
_STRESS_BIN, _TRIANGLE_BIN = 0.05, 1 / 128
# The stress index is always of detrended intervals; with this λ if no other is given.
_STRESS_SMOOTHNESS = 500.0
# Intervals are alike within this share of their standard deviation.
ENTROPY_TOLERANCE = 0.2
LARGEST_BOX = 64


def mean_nn(intervals: Intervals) -> float:
    """Returns the mean NN interval in ms, or NaN with fewer than two."""
    return 60_000 / mean_rate(intervals.rr[intervals.used])


def extended_measures(measured: Measured, time_base: TimeBase) -> dict[str, float]:
    """Returns the measures of ``EXTENDED_UNITS`` in true units, or NaN where the intervals do not
    suffice.
    """
    usual = dict(zip(UNITS, measured.values.tolist()))
    found = {"mean_rr": mean_nn(measured.series)}
    if not math.isnan(usual["rmssd"]):
        found |= _of_spectrum(measured, usual["lf"], usual["hf"])
        found |= _of_histogram(measured) | _of_order(measured)
    values = np.array([found.get(name, math.nan) for name in EXTENDED_UNITS])
    return dict(zip(EXTENDED_UNITS, time_base.values(_FIELDS, values).tolist()))


def _of_spectrum(measured: Measured, lf: float, hf: float) -> dict[str, float]:
    density, method, found = measured.density, measured.method, {}
    if hf > 0:
        found["hf_peak"] = _peak(density, method.high_band)
    if lf > 0:
        found["lf_peak"] = _peak(density, method.low_band)
    if lf + hf > 0:
        found |= {"lf_nu": 100 * lf / (lf + hf), "hf_nu": 100 * hf / (lf + hf)}
        seconds = np.ptp(measured.series.times[measured.series.used])
        if min(seconds, method.segment or math.inf) >= _VERY_LOW_SECONDS:
            very_low = 0.0, method.low_band[0]
            found |= {"vlf": band_power(density, *very_low), "vlf_peak": _peak(density, very_low)}
            found["total_power"] = band_power(density, 0.0, method.high_band[1])
    return found


def _peak(density: Array, band: Band) -> float:
    first, end = (round(edge / BIN) for edge in band)
    return float(FREQS[first + density[first:end].argmax()])


def _of_histogram(measured: Measured) -> dict[str, float]:
    used = measured.series.used
    lengths = level = measured.lengths[used]
    if len(lengths) < _FEWEST_BINNED or not np.ptp(lengths):
        return {}
    if not measured.method.smoothness:
        level = detrended(measured.series, _STRESS_SMOOTHNESS)[used]
    # Baevsky's: the modal bin's percentage, over twice the mode and the range.
    stress = 100 * _fullest_share(level, _STRESS_BIN) / (2 * np.median(level) * np.ptp(level))
    return {
        "stress_index": math.sqrt(stress),
        "triangular_index": 1 / _fullest_share(lengths, _TRIANGLE_BIN),
    }


def _fullest_share(lengths: Array, width: float) -> float:
    """Returns the share of the intervals that are in the fullest bin of their histogram."""
    return float(np.bincount(((lengths - lengths.min()) / width).astype(int)).max() / len(lengths))


def _of_order(measured: Measured) -> dict[str, float]:
    used, lengths, found = measured.series.used, measured.lengths, {}
    if used.mean() < indices.LEAST_NN_SHARE:
        return {}
    if used.sum() >= _FEWEST_FOR_ENTROPY:
        starts = np.flatnonzero(used[:-2] & used[1:-1] & used[2:])
        tolerance = ENTROPY_TOLERANCE * lengths[used].std(ddof=1)
        first, second, third = (lengths[starts + place] for place in range(3))
        found["sample_entropy"] = indices.sample_entropy(first, second, third, tolerance)
    if used.sum() >= indices.FEWEST_BOXES * LARGEST_BOX:
        smallest = measured.method.boxes[1] + 1
        found["dfa2"] = indices.scaling_exponent(1000 * lengths[used], smallest, LARGEST_BOX)
    return found
