"""Estimates the breathing rate, as the peak that the spectra of the beats' shapes and intervals share.

The track estimates successive windows as they come. Any other span is estimated afresh.
"""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.core.tracks import Track
from streamecg.dsp.jit import kernel, vector_kernel
from streamecg.measures.breathing.beat_shape import (
    COLUMNS,
    INTERVAL,
    LEAD,
    LEVEL,
    STEP,
    SWING,
    TIME,
)
from streamecg.timing.time_base import TimeBase

WINDOW_SECONDS = 32.0
# Breaths a minute.
RATES = np.arange(4, 60.1, 0.5)
_TURNS = 2 * np.pi * RATES / 60
# Drift makes slow rates look stronger than they are, so those under 16 a minute are turned down.
_TILT = np.minimum(RATES, 16) / 16
_FEWEST_BEATS = 10
# In bins to each side of a peak: what counts towards finding it, placing it, its clearness and its quality.
_FINDING_BINS, _PLACING_BINS, _CLEARNESS_BINS, _QUALITY_BINS = 1, 2, 3, 4
# The window fades in and out over this many seconds, but the newest beat keeps this weight.
_TAPER_SECONDS, _NEWEST_WEIGHT = 5, 0.1
# Values are clipped at this many median deviations.
_OUTLIER = 4.5
# Quality is as it is at this heart rate, and counts no more for hearts above the second.
_USUAL_HEART_RATE, _FAST_HEART_RATE = 81, 120
# Twice the rate of bin k is that of bin 2k plus this.
_DOUBLE_OFFSET = round(RATES[0] / (RATES[1] - RATES[0]))
# In running the heart is over this rate, and the step varies by over these shares of the complex's
# swing and of the level's own variation.
_RUNNING_RATE, _JOLT_OF_SWING, _JOLT_OF_LEVEL = 110, 0.02, 0.8


@kernel
def _median(values: Array) -> float:
    for value in values:
        under = over = 0
        for other in values:
            under, over = under + (other < value), over + (other > value)
        if max(under, over) <= len(values) // 2:
            return value
    return np.nan


@kernel
def _median_deviation(values: Array, middle: float) -> float:
    deviations = np.empty(len(values))
    for i in range(len(values)):
        deviations[i] = abs(values[i] - middle)
    return _median(deviations)


@kernel
def _is_running(columns: Array, heart_rate: float) -> bool:
    """Tells whether the person is running.

    Seen once a beat, strides look like breaths. Unlike breaths, they jolt the level within a beat.
    """
    if heart_rate <= _RUNNING_RATE:
        return False
    steps, levels = columns[STEP], columns[LEVEL]
    return _median_deviation(steps, _median(steps)) > max(
        _JOLT_OF_SWING * _median(columns[SWING]),
        _JOLT_OF_LEVEL * _median_deviation(levels, _median(levels)),
    )


@vector_kernel
def _standardise(times: Array, values: Array) -> float:
    """Clips outliers, takes out a cubic, and scales to a deviation of 1. Returns the former deviation."""
    count = len(values)
    middle = _median(values)
    work = np.empty((4, len(values)))
    limit = _OUTLIER * _median_deviation(values, middle)
    for i in range(count):
        values[i] = min(max(values[i] - middle, -limit), limit)
    for degree in range(4):
        power = work[degree]
        for i in range(count):
            power[i] = work[degree - 1, i] * (times[i] - times[count // 2]) if degree else 1.0
        for lower in range(degree):
            _remove(work[lower], power)
        _remove(power, values)
    squares = 1e-300
    for i in range(count):
        squares += values[i] ** 2 / count
    for i in range(count):
        values[i] /= math.sqrt(squares)
    return math.sqrt(squares)


@vector_kernel
def _remove(direction: Array, values: Array) -> None:
    """Subtracts the values' projection on ``direction``."""
    cross = own = 0.0
    for i in range(len(values)):
        cross, own = cross + direction[i] * values[i], own + direction[i] ** 2
    for i in range(len(values)):
        values[i] -= cross / own * direction[i]


@kernel
def _share_near(spectrum: Array, at: int, reach: int) -> float:
    """Returns the sum of the bins within ``reach`` of the bin ``at``."""
    total = 0.0
    for k in range(max(at - reach, 0), min(at + reach + 1, len(spectrum))):
        total += spectrum[k]
    return total


@vector_kernel
def _spectra(times: Array, series: Array, now: float, highest: float) -> Array:
    """Returns the spectrum of each row of ``series``, taken at the beats' own times. Each sums to 1."""
    real, imaginary = np.zeros((len(series), len(RATES))), np.zeros((len(series), len(RATES)))
    cosines, sines = np.empty(len(RATES)), np.empty(len(RATES))
    for i in range(len(times)):
        age = now - times[i]
        wave = complex(math.cos(_TURNS[0] * age), math.sin(_TURNS[0] * age))
        step = _TURNS[1] - _TURNS[0]
        turn = complex(math.cos(step * age), math.sin(step * age))
        for k in range(len(RATES)):
            cosines[k], sines[k], wave = wave.real, wave.imag, wave * turn
        for j in range(len(series)):
            value = series[j, i] * min(
                1.0, age / _TAPER_SECONDS + _NEWEST_WEIGHT, (WINDOW_SECONDS - age) / _TAPER_SECONDS
            )
            for k in range(len(RATES)):
                real[j, k] += value * cosines[k]
                imaginary[j, k] += value * sines[k]
    for j in range(len(series)):
        total = 1e-300
        for k in range(len(RATES)):
            power = (real[j, k] ** 2 + imaginary[j, k] ** 2) * _TILT[k]
            real[j, k] = power if RATES[k] <= highest else 0.0
            total += real[j, k]
        for k in range(len(RATES)):
            real[j, k] /= total
    return real


@kernel
def _follow_wave(series: Array, clearness: Array, scales: Array, mix: Array) -> None:
    """Moves ``mix`` one step towards the main component of the beats' shapes.

    ``mix`` has that component's direction, and then the weight of each column in its own unit.
    """
    direction, weights, norm = mix[0], mix[1], 1e-300
    pulled = np.zeros(len(direction))
    for i in range(series.shape[1]):
        wave = 0.0
        for j in range(len(direction)):
            wave += direction[j] * clearness[j] * series[j, i]
        for j in range(len(direction)):
            pulled[j] += wave * clearness[j] * series[j, i] / series.shape[1]
    for j in range(len(direction)):
        norm += pulled[j] ** 2
    total = 1e-300
    for j in range(len(direction)):
        direction[j] = pulled[j] / math.sqrt(norm) + 1e-6
        total += abs(direction[j]) * clearness[j]
    for j in range(len(direction)):
        weights[j] = direction[j] * clearness[j] / total / scales[j] if scales[j] > 1e-100 else 0.0


@kernel
def _peak(spectrum: Array) -> tuple[int, float]:
    """Returns the bin of the spectrum's peak, and its rate to finer than a bin."""
    best, most, moment = 0, 0.0, 0.0
    for k in range(len(RATES)):
        # A breath is no sine wave, so a peak at twice the rate speaks for it.
        own = _share_near(spectrum, k, _FINDING_BINS)
        score = own + min(own, _share_near(spectrum, 2 * k + _DOUBLE_OFFSET, _FINDING_BINS))
        if score > most:
            best, most = k, score
    for k in range(max(best - _PLACING_BINS, 0), min(best + _PLACING_BINS + 1, len(RATES))):
        moment += spectrum[k] * RATES[k]
    return best, moment / (_share_near(spectrum, best, _PLACING_BINS) + 1e-300)


@kernel
def estimate(
    beats: Array, now: float, memory: float, fused: Array, mix: Array
) -> tuple[float, float]:
    """Returns the rate, and the share of the spectrum near it, from the rows of the last WINDOW_SECONDS.

    The spectra are summed by how clear a peak each has, into the running mean ``fused``, of
    which the share ``memory`` is kept.
    """
    if len(beats) < _FEWEST_BEATS:
        fused[:] = 0.0
        return np.nan, 0.0
    columns = np.empty((COLUMNS, len(beats)))
    scales = np.empty(COLUMNS)
    clearness = np.zeros(COLUMNS)
    for i in range(len(beats)):
        for j in range(COLUMNS):
            columns[j, i] = beats[i, j]
    times = columns[TIME]
    series = columns[1:STEP]
    heart_rate = 60 / _median(columns[INTERVAL])
    if _is_running(columns, heart_rate):
        fused[:] = mix[1, :] = 0.0
        return np.nan, 0.0
    for j in range(len(series)):
        scales[j] = _standardise(times, series[j])
    spectra = _spectra(times, series, now, heart_rate / 2)
    total = 1e-300
    for j in range(len(series)):
        for k in range(len(RATES)):
            clearness[j] = max(clearness[j], _share_near(spectra[j], k, _CLEARNESS_BINS))
        total += clearness[j]
    _follow_wave(series, clearness, scales, mix)
    whole = 1e-300
    for k in range(len(RATES)):
        fused[k] *= memory
        for j in range(len(series)):
            fused[k] += (1 - memory) * clearness[j] / total * spectra[j, k]
        whole += fused[k]
    best, rate = _peak(fused)
    # A slow heart spreads noise over fewer rates, so a peak means less.
    weight = math.sqrt(min(heart_rate, _FAST_HEART_RATE) / _USUAL_HEART_RATE)
    return rate, min(weight * _share_near(fused, best, _QUALITY_BINS) / whole, 1.0)


# Earlier windows' spectra fade to this share every second, so to a third in about 10 s.
_FADING, MEMORY_SECONDS = math.sqrt(0.8), 10.0
# With no beat for this long, nothing is known of the breath.
SILENCE_SECONDS = 4.0
# The rate is withheld if the beats cover fewer seconds, or the quality is no more than this.
_LEAST_SECONDS, _LEAST_QUALITY = 20.0, 0.225
# Seconds between the windows of a span.
_SPAN_STEP = 8.0
_RATE = Track("breathing", ("rate",), ("/min",))


class RateTracker:
    """Follows the breathing rate through windows that are ``step`` seconds apart.

    ``mix[1]`` has the weights that turn a beat's shape into the breathing wave.
    """

    def __init__(self, step: float) -> None:
        self._memory = _FADING**step
        self._fused = np.zeros(len(RATES))
        self.mix = np.array([np.ones(INTERVAL - 1), np.zeros(INTERVAL - 1)])

    def estimate(self, beats: Array, now: float) -> tuple[float, float]:
        """Returns the rate or NaN, and its quality, from the rows of the window that ends ``now``."""
        rate, quality = estimate(beats, now, self._memory, self._fused, self.mix)
        steps = beats[1:, TIME] - beats[:-1, TIME]
        if steps[steps < SILENCE_SECONDS].sum() < _LEAST_SECONDS:
            return math.nan, 0.0
        return rate if quality > _LEAST_QUALITY else math.nan, quality


def rates_within(beats: Array, start: float, end: float, time_base: TimeBase) -> Array:
    """Returns the rates of windows that cover a span, from the rows of its own beats.

    All is in true seconds.
    """
    start, end = time_base.to_stage(start), time_base.to_stage(end)
    times = time_base.to_stage(beats[:, TIME])
    first_end = min(start + WINDOW_SECONDS, end)
    ends = np.linspace(first_end, end, math.ceil((end - first_end) / _SPAN_STEP) + 1)
    starts = np.maximum(ends - WINDOW_SECONDS, start)
    tracker, rates = RateTracker(_SPAN_STEP), []
    for now, first, last in zip(ends.tolist(), *np.searchsorted(times, (starts, ends))):
        within = beats[first:last]
        # Leads show breathing differently, so only the last one's beats are taken.
        window = within[within[:, LEAD] == within[-1:, LEAD]]
        window[:, TIME] = time_base.to_stage(window[:, TIME])
        window[:, INTERVAL] = time_base.to_stage(window[:, INTERVAL])
        rates.append(tracker.estimate(window, now)[0])
    return time_base.values(_RATE, np.array(rates))
