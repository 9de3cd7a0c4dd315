"""Predicts each beat from the earlier beats that resemble it."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.alignment import TINY, lateness, moments
from streamecg.dsp.cubic import cubic_weights
from streamecg.dsp.jit import kernel, vector_kernel

HISTORY_SECONDS = 75.0
MOST_BEATS = 96
# Around the R peak, in seconds: what a prediction covers, and what must have arrived to make it.
BEFORE, AFTER, SEEN = 0.3, 1.1, 0.45
_QRS_START, _QRS_END = -0.06, 0.08
# Columns of the table of beats.
POSITION, START, END, INTERVAL, UNEVENNESS = range(5)
# Planes of a prediction: its value; the share of one beat's noise variance that is left in it;
# 2 at an R peak, falling to 1 around it, and 0 where there is no beat; how far the complex is from
# its prediction, from 0 to 1; and the share of the usual interval by which the beat is early.
VALUE, SPREAD, NEARNESS, MISFIT, EARLINESS = range(5)
NO_PREDICTION = np.array([0.0, 1.0, 0.0, 0.0, 0.0])
PLANES = len(NO_PREDICTION)
# An earlier beat's weight is exp(-cost). The cost rises by this for a P or T wave that is twice as
# far off as usual; by 1 over this many beats of age; and with the square of the change in the
# log interval and in unevenness, each in these units and up to the last.
_WAVE_COST, _AGE_BEATS, _RR_UNIT, _RHYTHM_UNIT, _MOST_COST = 0.8, 200, 0.2, 0.1, 4.0
# A beat with under this share of the highest weight is left out, to save time.
_LEAST_WEIGHT = 0.02
# Beats are aligned on this many leads at most, by up to this many seconds in each of two passes.
_ALIGNING_LEADS, _LARGEST_SHIFT = 4, 0.008
# A prediction is scaled up by this at most. Under the second scale, its P and T waves shrink too.
_LARGEST_SCALE, _FULL_SCALE = 1.4, 0.7
# That scale's prior variance is the first, plus the second times the square of its change. The fit's
# own variance is raised by the third, as neighbouring samples of noise are alike, up to the fourth.
_SIZE_VARIANCE, _CHANGE_VARIANCE, _NOISE_CORRELATION, _MOST_FIT_VARIANCE = 0.003, 0.2, 4, 0.05
# The P wave is predicted in full while recent beats have shown this share of it. A beat's weight in that.
_FULL_P_WAVE, _P_WEIGHT = 0.6, 0.35
# The weight of the last value, which holds a prediction level where no earlier beat reaches.
_HOLDING = 0.01
# In seconds: how far from the peak the complex's own scale applies, how a prediction fades in and out,
# and where NEARNESS is halfway down.
_COMPLEX_REACH, _FADE_IN, _FADE_OUT, _NEAR_BEFORE, _NEAR_AFTER = 0.07, 0.03, 0.1, 0.06, 0.15
# A beat is of the same kind if its complex is at most this many times as far off as it must be.
_SAME_KIND = 8


@vector_kernel
def _distance(now: Array, coarse: Array, start: int, low: int, high: int, stride: int) -> float:
    """Returns the variance of the difference between two beats over a zone, or NaN if a sample is
    missing.
    """
    total = squares = 0.0
    for i in range(low, high):
        difference = now[i] - coarse[np.uint64(start + i * stride)]
        total += difference
        squares += difference * difference
    count = max(high - low, 1)
    return squares / count - (total / count) ** 2


@kernel
def _complex_unit(distances: Array) -> float:
    """Returns the unit in which QRS distances are counted, from each zone's distance.

    A complex differs by more than the noise when it is a little out of line.
    """
    return max(distances[1], 0.5 * (distances[0] + distances[2]))


@kernel
def _weigh(
    now: Array, smooth: Array, origin: int, beats: Array, fs: float, stride: int, reach: int,
    weights: Array,
) -> None:  # fmt: skip
    """Fills ``weights``, (zones, earlier beats), for the P wave, the QRS complex and the T wave."""
    current, count = beats[-1], len(beats) - 1
    before = round(BEFORE * fs)
    edges = np.empty(4, np.int64)
    edges[0] = (before - int(current[POSITION] - current[START])) // stride
    edges[1] = int(before + _QRS_START * fs) // stride
    edges[2] = int(before + _QRS_END * fs) // stride
    edges[3] = min(int(before + current[END] - current[POSITION]) // stride, len(now))
    distances = np.full((3, count), np.inf)
    least = np.full(3, np.inf)
    for j in range(count):
        start = math.floor(beats[j, POSITION] - current[POSITION] % 1 + 0.5) - before - origin
        if start < 1 - min(origin, 0) or start + len(now) * stride >= reach:
            continue
        for zone in range(3):
            distance = _distance(now, smooth, start, edges[zone], edges[zone + 1], stride)
            if not math.isnan(distance):
                distances[zone, j] = max(distance, 0.0) + 1e-60
    for zone in (1, 0, 2):
        for j in range(count):
            if zone == 1 or distances[1, j] < 2 * least[1]:
                least[zone] = min(least[zone], distances[zone, j])
    # In slow noise the nearest waves are those with the same noise, so the usual distance is the unit.
    farthest = _SAME_KIND * _complex_unit(least)
    for zone in (0, 2):
        total = number = 0.0
        for j in range(count):
            if distances[1, j] < farthest and distances[zone, j] < np.inf:
                total, number = total + math.log(distances[zone, j]), number + 1
        least[zone] = math.exp(total / number) if number else least[zone]
    floor = _complex_unit(least)
    weights[:] = 0.0
    for j in range(count):
        if not math.isfinite(distances[0, j] + distances[1, j] + distances[2, j] + floor):
            continue
        shared = (distances[1, j] - least[1]) / floor + (count - j) / _AGE_BEATS
        rr_change = math.log(beats[j, INTERVAL] / current[INTERVAL]) / _RR_UNIT
        # Sinus beats must not lend their P waves to fibrillation.
        rhythm = (beats[j, UNEVENNESS] - current[UNEVENNESS]) / _RHYTHM_UNIT
        for zone in range(3):
            cost = shared
            if zone != 1:
                cost += max(distances[zone, j] / least[zone] - 1, 0.0) * _WAVE_COST
                cost += 0.5 * min(rr_change**2, _MOST_COST) + (zone == 0) * min(
                    rhythm**2, _MOST_COST
                )
            weights[zone, j] = math.exp(-min(cost, 50.0))
    for zone in range(3):
        most = TINY
        for j in range(count):
            most = max(most, weights[zone, j])
        for j in range(count):
            weight = weights[zone, j]
            weights[zone, j] = weight / most if weight > _LEAST_WEIGHT * most else 0.0


@vector_kernel
def _average(
    history: Array, origin: int, reach: int, beats: Array, fraction: float, weights: Array,
    fs: float, zones: tuple[int, int], sums: Array,
) -> None:  # fmt: skip
    """Fills ``sums`` with the weighted values, the weights and their squares at each sample."""
    sums[:] = 0.0
    before = round(BEFORE * fs)
    edges = (0, int(before + _QRS_START * fs), int(before + _QRS_END * fs), sums.shape[1])
    for j in range(len(beats) - 1):
        place = beats[j, POSITION] - fraction
        start, part = math.floor(place) - before - origin, place % 1
        a, b, c, d = cubic_weights(part)
        # Only the stretch that belongs to that beat: its neighbours are not copied.
        first = max(int(beats[j, START]) - origin - start, 1 - start)
        end = min(int(beats[j, END]) - origin, reach - 2) - start
        for zone in range(zones[0], zones[1]):
            weight = weights[zone, j]
            if weight:
                for i in range(max(edges[zone], first), min(edges[zone + 1], end)):
                    to = np.uint64(i)
                    value = (
                        a * history[np.uint64(start + i - 1)] + b * history[np.uint64(start + i)]
                    )
                    value += c * history[np.uint64(start + i + 1)]
                    value += d * history[np.uint64(start + i + 2)]
                    known = not math.isnan(value)
                    sums[0, to] += weight * value if known else 0.0
                    sums[1, to] += weight if known else 0.0
                    sums[2, to] += weight * weight if known else 0.0


@vector_kernel
def _fit(now: Array, template: Array, low: int, high: int) -> tuple[float, float, float]:
    """Returns, over a zone, the covariance of beat and prediction, the prediction's variance, and the
    noise.
    """
    _, _, cross, whole, own = moments(now[low:high], template[low:high])
    noise = max(whole - cross * cross / (own + TINY), 0.0) / max(high - low, 1)
    return (0.0, 0.0, 0.0) if math.isnan(cross) else (cross, own, noise)


@kernel
def smooth_into(samples: Array, width: int, out: Array) -> None:
    """Fills ``out`` with means of ``width`` samples, one starting at each sample."""
    for i in range(len(out)):
        total = 0.0
        for k in range(width):
            total += samples[i + k]
        out[i] = total / width


@kernel
def _misalignment(now: Array, sums: Array, low: int, high: int, span: int) -> tuple[float, float]:
    """Returns the ``lateness`` of a QRS complex against its prediction, by slopes over ``2 * span``."""
    size = high - low
    template, residual, slope = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        template[i] = sums[0, low + i] / (sums[1, low + i] + 1e-9)
    beat_mean, template_mean, _, _, _ = moments(now[low:high], template)
    for i in range(span, size - span):
        residual[i] = now[low + i] - template[i] - (beat_mean - template_mean)
        slope[i] = (template[i + span] - template[i - span]) / (2 * span)
    return lateness(residual[span:-span], slope[span:-span])


@kernel
def _place(
    now: Array, history: Array, origin: int, reach: int, beats: Array, weights: Array, fs: float,
    span: int, sums: Array,
) -> float:  # fmt: skip
    """Returns how far the last beat lies after its whole sample.

    In noise, its complex tells that better than its peak does.
    """
    before, fraction = round(BEFORE * fs), beats[-1, POSITION] % 1
    qrs_start, qrs_end = int(before + _QRS_START * fs), int(before + _QRS_END * fs)
    for _ in range(2):
        late, total_weight = 0.0, 1e-12
        for c in range(min(len(now), _ALIGNING_LEADS)):
            _average(history[c], origin, reach, beats, fraction, weights[c], fs, (1, 2), sums)
            shift, weight = _misalignment(now[c], sums, qrs_start, qrs_end, span)
            late, total_weight = late + weight * shift, total_weight + weight
        fraction += min(max(late / total_weight, -_LARGEST_SHIFT * fs), _LARGEST_SHIFT * fs)
    return fraction


@kernel
def _fit_complex(now: Array, template: Array, start: int, end: int) -> tuple[float, float]:
    """Returns the factor that scales the predicted complex to this one, and the ``MISFIT``."""
    cross, own, noise = _fit(now, template, start, end)
    miss = noise * (end - start) + (cross - own) ** 2 / (own + TINY)
    change = min(max(cross / (own + TINY), 0.0), _LARGEST_SCALE) - 1
    # A change of size is shrunk towards none, by its variance under the noise.
    prior = _SIZE_VARIANCE + _CHANGE_VARIANCE * change**2
    variance = min(_NOISE_CORRELATION * noise / (own + TINY), _MOST_FIT_VARIANCE)
    return 1 + change * prior / (prior + variance), math.sqrt(miss / (miss + own + TINY))


@kernel
def _fit_p_wave(now: Array, template: Array, start: int, end: int, fits: Array) -> float:
    """Returns the share of the predicted P wave to draw.

    ``fits`` has the running covariance and variance.
    """
    cross, own, _ = _fit(now, template, start, end)
    fits[0] += _P_WEIGHT * (cross - fits[0])
    fits[1] += _P_WEIGHT * (own - fits[1])
    return min(max(fits[0] / (_FULL_P_WAVE * fits[1] + TINY), 0.0), 1.0)


@kernel
def predict(
    now: Array, history: Array, smooth: Array, origin: int, reach: int, beats: Array, fs: float,
    stride: int, earliness: float, p_fits: Array, skip: int, out: Array,
) -> None:  # fmt: skip
    """Writes the last beat of ``beats`` into ``out``, (planes, channels, samples), from ``skip``.

    ``now`` and ``out`` start BEFORE seconds ahead of it. ``history`` holds ``reach`` samples from
    ``origin`` on, and ``smooth`` their means over ``stride``.
    """
    before, size = round(BEFORE * fs), out.shape[2]
    first = before - int(beats[-1, POSITION] - beats[-1, START])
    qrs_start, qrs_end = int(before + _QRS_START * fs), int(before + _QRS_END * fs)
    coarse = np.empty(now.shape[1] // stride)
    weights, sums = np.empty((len(now), 3, len(beats) - 1)), np.empty((3, size))
    for c in range(len(now)):
        for i in range(len(coarse)):
            smooth_into(now[c, i * stride :], stride, coarse[i : i + 1])
        level = coarse[qrs_start // stride]
        for i in range(len(coarse)):
            coarse[i] -= level
        _weigh(coarse, smooth[c], origin, beats, fs, stride, reach - stride, weights[c])
    fraction = _place(now, history, origin, reach, beats, weights, fs, max(stride // 2, 1), sums)
    beats[-1, POSITION] = math.floor(beats[-1, POSITION]) + fraction
    for c in range(len(now)):
        _average(history[c], origin, reach, beats, fraction, weights[c], fs, (0, 3), sums)
        template, total_weights, start = sums[0], sums[1], max(first, skip)
        last = out[VALUE, c, start]
        for i in range(first, size):
            template[i] = last = (template[i] + _HOLDING * last) / (total_weights[i] + _HOLDING)
        scale, misfit = _fit_complex(now[c], template, qrs_start, qrs_end)
        p_scale, resting = (
            _fit_p_wave(now[c], template, first, qrs_start, p_fits[c]),
            template[qrs_start],
        )
        for i in range(start, size):
            time = (i - before) / fs
            gain = min(scale / _FULL_SCALE, 1.0) * (p_scale if i < qrs_start else 1.0)
            if abs(time) < 3 * _COMPLEX_REACH:
                gain += math.exp(-((time / _COMPLEX_REACH) ** 4)) * (scale - gain)
            fade = min((i - start + 1) / (_FADE_IN * fs), (size - i) / (_FADE_OUT * fs), 1.0)
            value = resting + gain * (template[i] - resting)
            spread = (sums[2, i] + _HOLDING**2) / (total_weights[i] + _HOLDING) ** 2
            out[VALUE, c, i] += fade * (value - out[VALUE, c, i])
            out[SPREAD, c, i] += fade * (spread - out[SPREAD, c, i])
            out[NEARNESS, c, i] = 1 + 1 / (
                1 + (time / (_NEAR_BEFORE if time < 0 else _NEAR_AFTER)) ** 2
            )
            out[MISFIT, c, i], out[EARLINESS, c, i] = misfit, earliness
