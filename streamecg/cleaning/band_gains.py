"""Decides, frame by frame, how much of each band to keep.

Near beats a small network decides, from the energies of the predicted beat and of the residual.
A second, bolder one takes over while slow noise lasts, as from electrode motion.
Elsewhere, and for EEG, a Wiener rule does, which takes only the white noise floor for noise.
"""

import math

import numpy as np

from streamecg.cleaning.bands import BANDS
from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel, kernel, vector_kernel
from streamecg.models.layers import dense, relu, sigmoid
from streamecg.models.model_file import ModelFile, Weights, columns_of

FRAME_RATE = 90
CONTEXT = 10
UNITS = 48
# Energies are averaged under two triangles and a box, which reach this many frames to each side.
_REACHES = (1, 4, CONTEXT)
_DISTANCES = np.abs(np.arange(-CONTEXT, CONTEXT + 1))
_WINDOWS = np.array([np.maximum(2 - _DISTANCES, 0), np.maximum(5 - _DISTANCES, 0), _DISTANCES >= 0])
_WINDOWS = _WINDOWS / _WINDOWS.sum(axis=1, keepdims=True)
# The NEARNESS plane is above the first value in a complex, and under the second where no beat is.
_NEAR_COMPLEX, _NO_BEAT = 1.25, 0.5
# The bands above 13 Hz, which hold a complex's detail.
_QUICK_BANDS = 4
# Near a complex, a band may lose this many times the noise that it has between beats.
_MOST_TAKEN = 10
# The Wiener rule does nothing under this share of noise (14 dB under the signal). It subtracts the noise
# so many times over in each band.
_WIENER_CLEAN, _OVERSUBTRACTION = 0.04, (3.0, 2.5, 1.8, 1.3, 1.0, 1.0, 1.0)
# With this share of noise (22 dB under the signal) or less, a signal counts as clean.
_CLEAN = 0.006
# The features of each band: the residual's energy over three spans and its two running levels, the
# prediction's energy over two, and how far the two agree.
_BAND_NAMES = (
    "short", "near", "wide", "fast_level", "slow_level", "short_predicted", "near_predicted",
    "agreement",
)  # fmt: skip
# The features of the whole frame follow. Curvature is that of the trend.
FEATURE_NAMES = [
    *(f"{name}_{band}" for band in range(BANDS) for name in _BAND_NAMES),
    "uncertainty", "has_beat", "in_complex", "after_complex", "before_complex",
    "curvature", "fast_curvature", "slow_curvature",
]  # fmt: skip
FEATURES, _PER_BAND = len(FEATURE_NAMES), len(_BAND_NAMES)
_BAND, _COLUMN = columns_of(_BAND_NAMES), columns_of(FEATURE_NAMES)
_LOGGED = (_BAND.short, _BAND.near, _BAND.wide, _BAND.short_predicted, _BAND.near_predicted)
LAYERS = ("first", "second", "out")
MODEL = ModelFile("denoiser.npz", FEATURE_NAMES, LAYERS)
MOTION_MODEL = ModelFile("denoiser-motion.npz", FEATURE_NAMES, LAYERS)
# The feature that shows electrode motion: the slow level of the second lowest band. The motion network
# takes over between these values of it, and not before the beats are learnt, between these frames.
_MOTION, _MOTION_LEVELS, _MOTION_FRAMES = _COLUMN.slow_level_5, (-0.35, -0.2), (450, 1350)
# Rows of the planes that frames are measured on, and of the measurements.
RESIDUAL, PREDICTED, SPREAD, NEARNESS, TREND, MISSING = 0, BANDS, *range(2 * BANDS, 2 * BANDS + 4)
PLANES = MISSING + 1
_CROSS = PLANES
MEASURES = PLANES + BANDS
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
WIENER_STATE = np.dtype([("noise_floor", "f8"), ("signal_power", "f8")])
RESTRAINT_STATE = np.dtype([("band_noise", "f8", BANDS), ("signal_power", "f8")])


@kernel
def measure(planes: Array, hop: int, out: Array) -> None:
    """(planes, channels, samples) to (frames, channels, measures): mean energies and levels."""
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
    """Near enough a logarithm over the range that matters, and several times quicker."""
    return 3 * (math.sqrt(math.sqrt(math.sqrt(min(ratio, 1e3) + 1e-7))) - 0.6)


@kernel
def _follow_levels(frame: Array, rate: float, states: Array, channel: int) -> None:
    """Updates a channel's ``FEATURE_STATE`` with the measures of its newest frame."""
    state = states[channel]
    if frame[MISSING]:
        state.smoothed_trend = state.twice_smoothed_trend = frame[TREND]
        return
    power = 0.0
    for b in range(BANDS):
        power += max(frame[RESIDUAL + b] + frame[PREDICTED + b] + 2 * frame[_CROSS + b], 0)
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


@inner_kernel
def _sum_around(frames: Array, channel: int, sums: Array) -> None:
    """Each measure's mean over the three ``_WINDOWS`` around the middle frame."""
    for span in range(3):
        for m in range(MEASURES):
            sums[span, m] = 0.0
        for k in range(CONTEXT - _REACHES[span], CONTEXT + _REACHES[span] + 1):
            weight = _WINDOWS[span, k]
            for m in range(MEASURES):
                sums[span, m] += weight * frames[k, channel, m]


@kernel
def describe(measures: Array, rate: float, states: Array, out: Array) -> None:
    """Fills ``out``, (frames, channels, FEATURES), with the network's inputs, free of the unit.

    ``measures`` has CONTEXT more frames at each end, and ``rate`` is frames a second.
    """
    sums, logs = np.empty((3, MEASURES)), np.zeros(5 * BANDS + 1)
    for c in range(out.shape[1]):
        state = states[c]
        for i in range(len(out)):
            now, ahead = measures[i + CONTEXT, c], measures[i + 2 * CONTEXT, c]
            _follow_levels(ahead, rate, states, c)
            unit = 1 / (state.signal_power + 1e-200)
            _sum_around(measures[i : i + 2 * CONTEXT + 1], c, sums)
            for b in range(BANDS):
                near, own, cross = (
                    sums[1, RESIDUAL + b],
                    sums[1, PREDICTED + b],
                    sums[1, _CROSS + b],
                )
                at = _PER_BAND * b
                for span in range(3):
                    logs[span * BANDS + b] = sums[span, RESIDUAL + b] * unit
                logs[3 * BANDS + b], logs[4 * BANDS + b] = sums[0, PREDICTED + b] * unit, own * unit
                out[i, c, at + _BAND.fast_level] = state.fast_band_levels[b]
                out[i, c, at + _BAND.slow_level] = state.slow_band_levels[b]
                out[i, c, at + _BAND.agreement] = cross / math.sqrt(
                    near * own + 1e-6 * near * near + 1e-300
                )
            for j in range(len(logs)):  # in a loop of their own, so that it vectorises
                logs[j] = _log(logs[j])
            for row, feature in enumerate(_LOGGED):
                for b in range(BANDS):
                    out[i, c, _PER_BAND * b + feature] = logs[row * BANDS + b]
            out[i, c, _COLUMN.uncertainty] = 2 * math.sqrt(min(now[SPREAD], 1.0)) - 1
            out[i, c, _COLUMN.has_beat] = min(now[NEARNESS], 1.0)
            out[i, c, _COLUMN.in_complex] = 2 * max(now[NEARNESS] - 1, 0.0)
            out[i, c, _COLUMN.after_complex] = 2 * max(
                measures[i + CONTEXT - 5, c, NEARNESS] - 1, 0.0
            )
            out[i, c, _COLUMN.before_complex] = 2 * max(ahead[NEARNESS] - 1, 0.0)
            curvature = measures[i, c, TREND] + ahead[TREND] - 2 * now[TREND]
            out[i, c, _COLUMN.curvature] = _log(100 * curvature * curvature * unit)
            out[i, c, _COLUMN.fast_curvature] = state.fast_curvature
            out[i, c, _COLUMN.slow_curvature] = state.slow_curvature


@vector_kernel
def _add_network_gains(features: Array, weights: Weights, shares: Array, out: Array) -> None:
    """Adds one network's gains to ``out``, weighted by each frame's share."""
    to_first, to_second, to_last = weights
    first, second = np.empty(UNITS, np.float32), np.empty(UNITS, np.float32)
    last = np.empty_like(to_last[1])
    for i in range(len(out)):
        for c in range(out.shape[1]):
            if shares[i, c]:
                dense(features[i, c], to_first, first)
                relu(first)
                dense(first, to_second, second)
                relu(second)
                dense(second, to_last, last)
                for j in range(2 * BANDS):
                    out[i, c, j] += shares[i, c] * sigmoid(last[j])


def network_gains(features: Array, first_frame: int) -> Array:
    """(frames, channels, FEATURES) to (frames, channels, 2 * BANDS), from 0 to 1."""
    learnt = np.interp(first_frame + np.arange(len(features)), _MOTION_FRAMES, (0, 1))
    motion = learnt[:, None] * np.interp(features[..., _MOTION], _MOTION_LEVELS, (0, 1))
    gains = np.zeros((*features.shape[:2], 2 * BANDS))
    _add_network_gains(features, MODEL.weights, 1 - motion, gains)
    _add_network_gains(features, MOTION_MODEL.weights, motion, gains)
    return gains


@kernel
def wiener_gains(measures: Array, shares: Array, top: int, states: Array, out: Array) -> None:
    """Moves ``out`` to the Wiener gains where no beat is near. ``top`` is the highest band that
    exists at this rate; ``shares`` is each band's share of white noise."""
    for c in range(out.shape[1]):
        state = states[c]
        for i in range(len(out)):
            floor, power, beatless = np.inf, 0.0, 0.0
            for b in range(top, BANDS):
                wide = 0.0
                for k in range(2 * CONTEXT + 1):
                    wide += measures[i + k, c, RESIDUAL + b] / (2 * CONTEXT + 1)
                power += wide
                if b <= top + 1:
                    floor = min(floor, wide / shares[b])
            for k in range(2 * CONTEXT + 1):
                beatless += measures[i + k, c, NEARNESS] < _NO_BEAT
            beatless /= 2 * CONTEXT + 1
            if not state.signal_power:
                state.noise_floor, state.signal_power = floor, power
            state.noise_floor += 0.1 * (
                min(floor, 4 * state.noise_floor + 0.01 * floor) - state.noise_floor
            )
            state.signal_power += (
                0.01 * (min(power, 30 * state.signal_power + 1e-3 * power) - state.signal_power)
                + 1e-200
            )
            if not beatless:
                continue
            share = min(state.noise_floor / (_WIENER_CLEAN * state.signal_power), 1e3) ** 4
            noise = state.noise_floor * share / (1 + share)
            for b in range(BANDS):
                reach = min(1 + 2 * max(b - 1, 0), CONTEXT)
                energy = 1e-300
                for k in range(-reach, reach + 1):
                    energy += measures[i + CONTEXT + k, c, RESIDUAL + b] / (2 * reach + 1)
                gain = max(1 - _OVERSUBTRACTION[b] * noise * shares[b] / energy, 0.0)
                for row in (RESIDUAL + b, PREDICTED + b):
                    out[i, c, row] += beatless * (gain - out[i, c, row])


@kernel
def restrain(measures: Array, states: Array, out: Array) -> None:
    """Raises ``out`` where the noise between beats cannot account for what would be taken.

    This protects a first or odd complex and a pacing spike, and leaves a clean signal unchanged,
    whatever the network says.
    """
    for c in range(out.shape[1]):
        state = states[c]
        for i in range(len(out)):
            now, ahead = measures[i + CONTEXT, c], measures[i + 2 * CONTEXT, c]
            quiet = max(ahead[NEARNESS], now[NEARNESS]) < _NEAR_COMPLEX and not ahead[MISSING]
            noise = quick_noise = power = 0.0
            for b in range(BANDS):
                if quiet:
                    smoothing = 0.1 if b < BANDS - 2 else 0.04
                    state.band_noise[b] += (
                        smoothing * (ahead[RESIDUAL + b] - state.band_noise[b]) + 1e-200
                    )
                noise += state.band_noise[b]
                quick_noise += state.band_noise[b] * (b < _QUICK_BANDS)
                power += max(ahead[RESIDUAL + b] + ahead[PREDICTED + b] + 2 * ahead[_CROSS + b], 0)
            state.signal_power += 0.005 * (
                min(power, 100 * state.signal_power + 0.1 * power) - state.signal_power
            )
            for p in range(2 * BANDS):
                # Wander, or a T wave not yet predicted, is no reason to touch a complex's detail.
                relevant_noise = quick_noise if p % BANDS < _QUICK_BANDS else noise
                share = min(relevant_noise / (_CLEAN * state.signal_power + 1e-200), 1e3) ** 3
                share /= 1 + share
                taken = 1 - out[i, c, p]
                if now[NEARNESS] > _NEAR_COMPLEX:
                    energy = 1e-300
                    for k in range(-1, 2):
                        energy += measures[i + CONTEXT + k, c, p] / 3
                    taken = min(taken, _MOST_TAKEN * state.band_noise[p % BANDS] / energy)
                out[i, c, p] = 1 - share * taken


@kernel
def removed(planes: Array, first: int, gains: Array, hop: int, out: Array) -> None:
    """Fills ``out``, (samples, channels), with what the gains take from ``planes[..., first:]``.

    ``gains`` has one frame more at each end.
    """
    for c in range(out.shape[1]):
        for frame in range(len(gains) - 2):
            for k in range(hop):
                n, place = frame * hop + k, (k + 0.5) / hop - 0.5
                other = frame if place < 0 else frame + 2
                total = 0.0
                for p in range(2 * BANDS):
                    gain = gains[frame + 1, c, p]
                    taken = 1 - gain - abs(place) * (gains[other, c, p] - gain)
                    total += taken * planes[p, c, np.uint64(first + n)]
                out[n, c] = total
