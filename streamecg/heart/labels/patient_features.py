"""Describes a beat's timing and shape relative to the same patient's recent beats."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.alignment import TINY, cosine_similarity, dot
from streamecg.dsp.jit import inner_kernel
from streamecg.heart.labels.recent_beats import (
    KEPT,
    P_END,
    QRS_END,
    TO_WAVES,
    Recent,
    add_beat,
    dissimilarity,
    find_normal,
    log_ratio,
    mean,
    median_among,
    no_beats_yet,
    quantile,
    squared_distance,
    widths,
)

# These tell a beat of another shape from a normal beat with noise on it.
DETAIL_NAMES = [
    "sharp_like", "sharp_size", "shifted_like", "shifted_size", "sharper", "hiss", "t_size",
    "t_larger", "t_against", "own_p_size", "p_like_last", "t_like_last",
]  # fmt: skip
# Stored models refer to features by these names, so they cannot change. "kin" means the beats of
# a similar shape.
NAMES = [
    "rate", "early", "early_for_normal", "early_for_long", "early_for_last", "pause",
    "pause_for_early", "last_early", "earlier_early", "surprise", "uneven", "predictable",
    "qrs_like", "qrs_miss", "qrs_unusual", "t_like", "t_unusual", "size", "width", "wider",
    "slow", "slower", "like_last", "kin", "kin_early", "kin_pause", "p_like", "p_size",
    "p_unusual", "p_steady", "p_kin_early", "run_early",
    "normal_share", "newness", "qrs_steady", *DETAIL_NAMES,
]  # fmt: skip
_FEATURES = np.dtype([(name, "f8") for name in NAMES])
# An earlier beat counts as kin by how far its correlation with this one exceeds this.
_SIMILAR = 0.9
# After a gap, an interval under this share of the lower quartile of so many means another heart
# rate. The median would not do, as an irregular rhythm often falls short of that.
_NEW_RATE, _RATE_BEATS = 0.85, 9


class PatientFeatures:
    """Computes the patient features of one lead's beats, and remembers the beats that it has described."""

    def __init__(self) -> None:
        self._recent, self._count = tuple(no_beats_yet()), 0

    def follow_new_rate(self, interval: float) -> bool:
        """Scales the remembered intervals to the first one after a gap, if the heart is now much faster.

        Otherwise every beat would seem early. Returns whether they were scaled.
        """
        recent = Recent(*self._recent)
        if not self._count:
            return False
        short, usual = np.quantile(recent.before[: min(self._count, _RATE_BEATS)], (0.25, 0.5))
        if not interval < _NEW_RATE * short:
            return False
        recent.before[:] *= interval / usual
        recent.after[:] *= interval / usual
        return True

    def describe(self, segment: Array, before: float, after: float) -> Array:
        """Returns the values of ``NAMES``.

        ``before`` and ``after`` are the intervals around the beat in seconds, or NaN.
        """
        self._count = min(self._count + 1, KEPT)
        out = np.empty(1, _FEATURES)
        _describe(self._recent, self._count, segment, segment @ TO_WAVES, before, after, out)
        return out.view(float)


@inner_kernel
def _describe(
    arrays: tuple[Array, ...], count: int, segment: Array, waves: Array, before: float, after: float,
    out: Array,
) -> None:  # fmt: skip
    recent = Recent(*arrays)
    add_beat(recent, count, waves, before, after)
    find_normal(recent, count)
    _timing(recent, count, out)
    _shape(recent, count, out)
    _similar_beats(recent, count, out)
    describe_details(
        segment, waves, recent.waves[min(1, count - 1)], recent.normal, recent.scratch, out
    )


@inner_kernel
def _expected_interval(recent: Recent, count: int) -> float:
    """Returns the median of up to eight intervals between normal beats, before the newest of those."""
    found = 0
    for i in range(count - 1):
        if recent.is_normal[i] and recent.is_normal[i + 1] and found < 9:
            recent.scratch[found] = recent.before[i]
            found += 1
    return (
        quantile(recent.scratch[1:found], 0.5)
        if found > 1
        else mean(recent.before[: min(count, 16)])
    )


@inner_kernel
def _timing(recent: Recent, count: int, out: Array) -> None:
    """Writes the timing features: how early the beat is, how long its pause, and how even the rhythm."""
    features, history = out[0], recent.before[:count]
    before = history[0]
    after = recent.after[0]
    expected = _expected_interval(recent, count)
    last, earlier = history[min(1, count - 1)], history[min(2, count - 1)]
    changes = recent.scratch[: min(count, 26) - 2 if count > 3 else 1]
    for i in range(len(changes)):
        changes[i] = abs(math.log(history[i + 2] / history[i + 1])) if count > 3 else 0.05
    features.rate = math.log(mean(history[:16]))
    features.early = recent.earliness[0]
    features.early_for_normal = log_ratio(before, expected, 1.0)
    features.early_for_long = log_ratio(before, quantile(history, 0.85), 1.0)
    features.early_for_last = log_ratio(before, last, 1.0)
    features.pause = log_ratio(after, expected, 1.0)
    features.pause_for_early = log_ratio(after, before, 1.0)
    features.last_early = log_ratio(last, expected, 1.0)
    features.earlier_early = log_ratio(earlier, expected, 1.0)
    features.surprise = math.asinh(features.early_for_normal / (quantile(changes, 0.3) + 0.01))
    features.uneven = math.log(quantile(changes, 0.5) + 0.01)
    features.predictable = math.log(quantile(changes, 0.2) + 0.005)
    features.run_early = log_ratio(mean(history[:4]), quantile(history, 0.7), 1.0)
    features.newness = 1 / math.sqrt(count)


@inner_kernel
def _against_normal(recent: Recent, values: Array, limit: float) -> float:
    """Returns the log of the newest value over the normal beats' median."""
    return log_ratio(values[0], median_among(values, recent.is_normal, recent.scratch), limit)


@inner_kernel
def _shape(recent: Recent, count: int, out: Array) -> None:
    """Writes the shape features: how the beat's P wave, complex and T wave differ from the normal beat's."""
    features, waves, normal = out[0], recent.waves[0], recent.normal
    p = waves[:P_END]
    qrs = waves[P_END:QRS_END]
    own_p = normal[:P_END]
    own_qrs = normal[P_END:QRS_END]
    p_power = dot(own_p, own_p) + TINY
    qrs_power = dot(own_qrs, own_qrs)
    own_width, own_slow = widths(own_qrs)
    features.qrs_like = dissimilarity(cosine_similarity(qrs, own_qrs))
    features.qrs_miss = log_ratio(recent.qrs_residual[0] + 0.01 * qrs_power, qrs_power, 5.0)
    features.qrs_unusual = _against_normal(recent, recent.qrs_residual[:count], 6.0)
    features.qrs_steady = log_ratio(
        quantile(recent.qrs_residual[: min(count, 8)], 0.5), qrs_power, 7.0
    )
    features.t_like = dissimilarity(cosine_similarity(waves[QRS_END:], normal[QRS_END:]))
    features.t_unusual = _against_normal(recent, recent.t_residual[:count], 6.0)
    features.size = _against_normal(recent, recent.norm[:count], 1.0)
    features.width, features.slow = widths(qrs)
    features.wider, features.slower = features.width - own_width, features.slow - own_slow
    features.like_last = dissimilarity(recent.correlation[min(1, count - 1)])
    features.p_like = cosine_similarity(p, own_p)
    features.p_size = math.asinh(min(max(dot(p, own_p) / p_power, -3), 3))
    features.p_unusual = _against_normal(recent, recent.p_residual[:count], 6.0)
    features.p_steady = log_ratio(
        median_among(recent.p_residual[:count], recent.is_timely, recent.scratch), p_power, 3.0
    )


@inner_kernel
def _similar_beats(recent: Recent, count: int, out: Array) -> None:
    """Writes how common this shape is, and how beats of it, and of its P wave, are usually timed."""
    features, p = out[0], recent.waves[0][:P_END]
    usual_residual = quantile(recent.p_residual[:count], 0.3) + 1e-100
    normal = alike = weight = earliness = before = after = p_weight = p_earliness = 0.0
    for i in range(count):
        normal, alike = normal + recent.is_normal[i], alike + recent.alike[0, i]
        similarity = max(recent.correlation[i] - _SIMILAR, 0.0) + 1e-9
        weight += similarity
        earliness += similarity * recent.earliness[i]
        before, after = before + similarity * recent.before[i], after + similarity * recent.after[i]
        similarity *= (
            math.exp(-squared_distance(recent.waves[i][:P_END], p) / usual_residual) if i else 0.1
        )
        p_weight += similarity
        p_earliness += similarity * recent.earliness[i]
    features.normal_share = normal / count
    features.kin = math.sqrt(alike / count)
    features.kin_early = earliness / weight
    features.kin_pause = log_ratio(after, before, 1.0)
    features.p_kin_early = p_earliness / (p_weight + TINY)


# In samples: how far the mark may have moved within a complex.
_SLIGHT_SHIFT, _WIDE_SHIFT = 2, 10
_SIZE = QRS_END - P_END
# Places in a segment: the PR segment, the middle of the complex, and the top of the T wave.
_PR, _QRS, _T = (36, 42), (48, 62), (80, 100)
# Hiss is measured over this many samples from each of these: before the P wave ends, and in the T wave.
_HISS_SAMPLES, _HISS_STARTS = 28, (0, 84)


@inner_kernel
def _differentiate(values: Array) -> None:
    """Replaces all but the last two values with differences two samples apart."""
    for i in range(len(values) - 2):
        values[i] = values[i + 2] - values[i]


@inner_kernel
def _best_match(values: Array, pattern: Array, reach: int) -> tuple[float, float]:
    """Returns, at the best shift, how unlike ``pattern`` the values are, and how much of it they hold."""
    cross, size = -math.inf, len(values)
    for shift in range(reach + 1):
        later, sooner = dot(values[shift:], pattern), dot(pattern[shift:], values[: size - shift])
        cross = max(cross, later, sooner)
    energy = dot(pattern, pattern) + TINY
    correlation = cross / (math.sqrt(energy) * math.sqrt(dot(values, values)) + TINY)
    return dissimilarity(correlation), min(max(cross / energy, -1.0), 3.0)


@inner_kernel
def _log_size(a: Array, b: Array) -> float:
    """Returns the log of the ratio of their norms."""
    return log_ratio(dot(a, a), dot(b, b), 10.0) / 2


@inner_kernel
def describe_details(
    segment: Array, waves: Array, last: Array, normal: Array, scratch: Array, out: Array
) -> None:
    """Writes the features of ``DETAIL_NAMES``.

    ``waves`` are the beat's, ``last`` the previous beat's, and ``normal`` the normal beat's.

    Movement is slow, so a normal complex keeps its sharp corners through it.
    """
    features, qrs, t = out[0], waves[P_END:QRS_END], waves[QRS_END:]
    for i in range(_SIZE):
        scratch[i], scratch[_SIZE + i] = qrs[i], normal[P_END + i]
    own, usual = scratch[:_SIZE], scratch[_SIZE : 2 * _SIZE]
    _differentiate(own)
    _differentiate(usual)
    slope, normal_slope = own[:-2], usual[:-2]
    features.shifted_like, features.shifted_size = _best_match(slope, normal_slope, _WIDE_SHIFT)
    _differentiate(slope)
    _differentiate(normal_slope)
    bend, normal_bend = slope[:-2], normal_slope[:-2]
    features.sharp_like, features.sharp_size = _best_match(bend, normal_bend, _SLIGHT_SHIFT)
    features.sharper = _log_size(bend, normal_bend)
    hiss = 0.0
    for first in _HISS_STARTS:
        for i in range(first, first + _HISS_SAMPLES):
            hiss += (segment[i] - 2 * segment[i + 2] + segment[i + 4]) ** 2
    features.hiss = log_ratio(hiss, dot(normal_bend, normal_bend), 10.0) / 2
    level = mean(segment[_PR[0] : _PR[1]])
    t_swing = mean(segment[_T[0] : _T[1]]) - level
    qrs_swing = mean(segment[_QRS[0] : _QRS[1]]) - level
    features.t_against = math.asinh(
        20 * t_swing * math.copysign(1.0, qrs_swing) / (math.sqrt(dot(qrs, qrs)) + TINY)
    )
    features.t_size, features.t_larger = _log_size(t, qrs), _log_size(t, normal[QRS_END:])
    features.own_p_size = _log_size(normal[:P_END], normal[P_END:QRS_END])
    features.p_like_last = cosine_similarity(waves[:P_END], last[:P_END])
    features.t_like_last = cosine_similarity(t, last[QRS_END:])
