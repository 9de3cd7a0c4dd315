"""Measures each frame of the bands and the rhythm around it, and describes both to the network."""

import math
from collections.abc import Iterable

import numpy as np

from streamecg.cleaning.precise.bands import BANDS
from streamecg.core.stage import Array
from streamecg.dsp.fir import correlate
from streamecg.dsp.jit import inner_kernel, kernel
from streamecg.models.model_file import columns_of

FRAME_RATE = 90
CONTEXT = 10
# Energies are averaged under these windows of frames: two triangles and a box around the middle
# frame, and a box over the last few.
_SHORT, _NEAR, WIDE, _COMING = range(4)
_OFFSETS = np.arange(-CONTEXT, CONTEXT + 1)
_WINDOWS = np.maximum([2 - abs(_OFFSETS), 5 - abs(_OFFSETS), _OFFSETS <= CONTEXT, _OFFSETS > 5], 0)
_WINDOWS = _WINDOWS / _WINDOWS.sum(axis=1, keepdims=True)
# The features of each band: the residual's energy under those windows, the prediction's under the
# first two, the residual's two running levels, and how far the two agree.
_BAND_NAMES = (
    "short", "near", "wide", "coming", "short_predicted", "near_predicted",
    "fast_level", "slow_level", "agreement",
)  # fmt: skip
_ENERGIES = _BAND_NAMES.index("fast_level") * BANDS
RHYTHM_NAMES = ("long_interval", "since_beat", "until_beat")
# The features of the whole frame follow. Curvature is that of the trend.
FEATURE_NAMES = [
    *(f"{name}_{band}" for name in _BAND_NAMES for band in range(BANDS)),
    "uncertainty", "has_beat", "in_complex", "after_complex", "before_complex",
    "misfit", "earliness", "curvature", "fast_curvature", "slow_curvature",
    *RHYTHM_NAMES,
]  # fmt: skip
FEATURES, _COLUMN = len(FEATURE_NAMES), columns_of(FEATURE_NAMES)
# Rows of the planes that frames are measured on, and of the measurements.
RESIDUAL, PREDICTED = 0, BANDS
SPREAD, NEARNESS, MISFIT, EARLINESS, TREND, MISSING = range(2 * BANDS, 2 * BANDS + 6)
# The NEARNESS plane is above the first value in a complex, and under the second where no beat is.
NEAR_COMPLEX, NO_BEAT = 1.25, 0.5
PLANES = MISSING + 1
_CROSS = PLANES
MEASURES = PLANES + BANDS
# An energy counts up to this many times the signal's power.
_MOST_RATIO = 1e3
# Running values of one channel. "fast" and "slow" are means over about 0.4 s and 4 s.
FEATURE_STATE = np.dtype(
    [
        ("frames", "f8"),
        ("signal_power", "f8"),
        ("smoothed_trend", "f8"),
        ("twice_smoothed_trend", "f8"),
        ("fast_curvature", "f8"),
        ("slow_curvature", "f8"),
        ("fast_band_levels", "f8", BANDS),
        ("slow_band_levels", "f8", BANDS),
    ]
)


@kernel
def measure(planes: Array, hop: int, out: Array) -> None:
    """Reduces (planes, channels, samples) to mean energies and levels, as (frames, channels, measures)."""
    for frame in range(len(out)):
        for c in range(out.shape[1]):
            for p in range(MEASURES):
                total = 0.0
                for n in range(frame * hop, (frame + 1) * hop):
                    if p < SPREAD:
                        total += planes[p, c, n] ** 2
                    elif p < PLANES:
                        total += planes[p, c, n]
                    else:
                        total += planes[p - _CROSS, c, n] * planes[p - _CROSS + PREDICTED, c, n]
                out[frame, c, p] = total / hop


@kernel
def _log(ratio: float) -> float:
    """Approximates a logarithm over the range that matters, and is several times quicker."""
    return 3 * (math.sqrt(math.sqrt(math.sqrt(min(ratio, _MOST_RATIO) + 1e-7))) - 0.6)


@kernel
def signal_power(frame: Array) -> float:
    """Returns the power of residual and prediction together, from a frame's measures."""
    power = 0.0
    for b in range(BANDS):
        power += max(frame[RESIDUAL + b] + frame[PREDICTED + b] + 2 * frame[_CROSS + b], 0)
    return power


@kernel
def _follow_levels(frame: Array, rate: float, states: Array, channel: int) -> None:
    """Updates a channel's ``FEATURE_STATE`` with the measures of its newest frame."""
    state = states[channel]
    if frame[MISSING]:
        state.smoothed_trend = state.twice_smoothed_trend = frame[TREND]
        return
    power = signal_power(frame)
    state.frames += 1
    start_up = 1 / state.frames  # a plain mean, until there are frames enough to forget
    if state.frames * 2 > rate:  # an artefact may raise the level only slowly
        power = min(power, 60 * state.signal_power + 1e-6 * power)
    state.signal_power += max(start_up, 0.25 / rate) * (power - state.signal_power) + 1e-200
    if state.frames == 1:
        state.smoothed_trend = state.twice_smoothed_trend = frame[TREND]
    slope = frame[TREND] - state.smoothed_trend
    state.smoothed_trend += 3 / rate * slope
    state.twice_smoothed_trend += 3 / rate * (state.smoothed_trend - state.twice_smoothed_trend)
    earlier_slope = state.smoothed_trend - state.twice_smoothed_trend
    curvature = _log((slope - earlier_slope) ** 2 / (state.signal_power + 1e-200))
    state.fast_curvature += max(start_up, 2 / rate) * (curvature - state.fast_curvature)
    state.slow_curvature += max(start_up, 0.25 / rate) * (curvature - state.slow_curvature)
    unit = 1 / (state.signal_power + 1e-200)
    fast, slow = state.fast_band_levels, state.slow_band_levels
    for b in range(BANDS):
        level = _log(frame[RESIDUAL + b] * unit)
        fast[b] += max(start_up, 3.0 / rate) * (level - fast[b])
        slow[b] += max(start_up, 0.3 / rate) * (level - slow[b])


def window_means(measures: Array, frames: int) -> Array:
    """Returns the measures' means under each window, as (windows, frames, channels, MEASURES).

    ``measures`` has CONTEXT more frames at each end.
    """
    means = np.zeros((len(_WINDOWS), frames, *measures.shape[1:]))
    frame_size = math.prod(measures.shape[1:])
    for window, mean in zip(_WINDOWS, means):
        inside = np.flatnonzero(window)
        start = int(inside[0]) * frame_size
        correlate(measures.reshape(1, -1), window[inside], frame_size, start, mean.reshape(1, -1))
    return means


@inner_kernel
def _describe_bands(means: Array, unit: float, out: Array) -> None:
    """Fills ``out`` with the bands' energies in units of the signal's power, and with their agreements."""
    for b in range(BANDS):
        for window in range(len(_WINDOWS)):
            out[window * BANDS + b] = min(means[window, RESIDUAL + b] * unit, _MOST_RATIO)
        near, own = means[_NEAR, RESIDUAL + b], means[_NEAR, PREDICTED + b]
        out[_COLUMN.short_predicted_0 + b] = min(means[_SHORT, PREDICTED + b] * unit, _MOST_RATIO)
        out[_COLUMN.near_predicted_0 + b] = min(own * unit, _MOST_RATIO)
        size = math.sqrt(near * own + 1e-6 * near * near + 1e-300)
        out[_COLUMN.agreement_0 + b] = means[_NEAR, _CROSS + b] / size
    for j in range(_ENERGIES):  # in a loop of their own, so that it vectorises
        out[j] = _log(out[j])


@inner_kernel
def describe(measures: Array, means: Array, rate: float, states: Array, out: Array) -> None:
    """Fills ``out``, (frames, channels, FEATURES), with the network's inputs but for the rhythm's.

    ``measures`` has CONTEXT more frames at each end than their ``window_means``. ``rate`` is frames a second.
    """
    for c in range(out.shape[1]):
        state = states[c]
        for i in range(len(out)):
            now, ahead, row = measures[i + CONTEXT, c], measures[i + 2 * CONTEXT, c], out[i, c]
            _follow_levels(ahead, rate, states, c)
            unit = 1 / (state.signal_power + 1e-200)
            _describe_bands(means[:, i, c], unit, row)
            for b in range(BANDS):
                row[_COLUMN.fast_level_0 + b] = state.fast_band_levels[b]
                row[_COLUMN.slow_level_0 + b] = state.slow_band_levels[b]
            row[_COLUMN.uncertainty] = 2 * math.sqrt(min(now[SPREAD], 1.0)) - 1
            row[_COLUMN.has_beat] = min(now[NEARNESS], 1.0)
            row[_COLUMN.in_complex] = 2 * max(now[NEARNESS] - 1, 0.0)
            row[_COLUMN.after_complex] = 2 * max(measures[i + CONTEXT // 2, c, NEARNESS] - 1, 0.0)
            row[_COLUMN.before_complex] = 2 * max(ahead[NEARNESS] - 1, 0.0)
            row[_COLUMN.misfit] = 3 * now[MISFIT] - 1
            row[_COLUMN.earliness] = 3 * now[EARLINESS]
            curvature = measures[i, c, TREND] + ahead[TREND] - 2 * now[TREND]
            row[_COLUMN.curvature] = _log(100 * curvature * curvature * unit)
            row[_COLUMN.fast_curvature] = state.fast_curvature
            row[_COLUMN.slow_curvature] = state.slow_curvature


# The usual interval is the median of this many, and at first this many seconds.
_USUAL_INTERVALS, _FIRST_INTERVAL = 7, 0.9
# A beat that is not known yet is taken to lie at most this many seconds back.
_SEARCH_SECONDS = 0.2
# Times count up to this many usual intervals.
_LONGEST = 2.5
# These bring the features to about ±1.
_USUAL_FEATURES, _FEATURE_SCALES = (1, 0.5, 0.5), (2, 1, 1)


class Rhythm:
    """Describes for each frame how the beats around it are spaced.

    A ventricular beat takes the place of a normal one, while the normal beats go on through a burst
    of noise. So a disturbance in an interval that is too long may be a beat that was not found.

    A frame sees the beats that are known ``lag`` samples after it, so block sizes do not matter.
    """

    def __init__(self, fs: float, lag: int) -> None:
        self._lag, self._horizon = lag, lag - _SEARCH_SECONDS * fs
        self._intervals = [_FIRST_INTERVAL * fs]
        # Each as its position, the samples needed to find it, and the usual interval until then.
        self._beats = [(-_LONGEST * fs, 0.0, _FIRST_INTERVAL * fs)]

    def add(self, beats: Iterable[tuple[float, int]]) -> None:
        for position, known_at in beats:
            self._intervals = [
                *self._intervals[1 - _USUAL_INTERVALS :],
                position - self._beats[-1][0],
            ]
            usual = sorted(self._intervals)[(len(self._intervals) - 1) // 2]
            # One that was found too late is no news to the frames before it, or to those just after.
            self._beats.append((max(position, known_at - self._lag), known_at, max(usual, 1.0)))

    def describe(self, samples: Array) -> Array:
        """Returns (frames, features) for the frames at these rising samples, in units of the usual
        interval.
        """
        positions, known_at, usual = np.array([*self._beats, (np.inf, np.inf, 1.0)]).T
        last = np.searchsorted(positions, samples, "right") - 1
        is_known = known_at[last + 1] <= samples + self._lag
        since = (samples - positions[last]) / usual[last]
        until = np.where(is_known, positions[last + 1] - samples, self._horizon) / usual[last]
        del self._beats[: last[-1]]
        features = np.minimum(np.column_stack((since + until, since, until)), _LONGEST)
        return (features - _USUAL_FEATURES) * _FEATURE_SCALES
