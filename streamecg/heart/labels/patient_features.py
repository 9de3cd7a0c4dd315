"""Features of a beat relative to the same patient's recent beats: its timing and its shape."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.alignment import TINY, cosine_similarity, dot
from streamecg.dsp.jit import inner_kernel
from streamecg.heart.labels import detail_features
from streamecg.heart.labels.arithmetic import (
    dissimilarity,
    log_ratio,
    mean,
    median_among,
    quantile,
    squared_distance,
)
from streamecg.heart.labels.recent_beats import (
    KEPT,
    P_END,
    QRS_END,
    TO_WAVES,
    Recent,
    add_beat,
    find_normal,
    no_beats_yet,
    widths,
)

# Stored models refer to features by these names, so they cannot change. "kin" means the beats of
# a similar shape.
NAMES = [
    "rate", "early", "early_for_normal", "early_for_long", "early_for_last", "pause",
    "pause_for_early", "last_early", "earlier_early", "surprise", "uneven", "predictable",
    "qrs_like", "qrs_miss", "qrs_unusual", "t_like", "t_unusual", "size", "width", "wider",
    "slow", "slower", "like_last", "kin", "kin_early", "kin_pause", "p_like", "p_size",
    "p_unusual", "p_steady", "p_kin_early", "run_early",
    "normal_share", "newness", "qrs_steady", *detail_features.NAMES,
]  # fmt: skip
_FEATURES = np.dtype([(name, "f8") for name in NAMES])
# An earlier beat counts as kin by how far its correlation with this one exceeds this.
_SIMILAR = 0.9
# After a gap, an interval under this share of the lower quartile of so many means another heart
# rate. The median would not do, as an irregular rhythm often falls short of that.
_NEW_RATE, _RATE_BEATS = 0.85, 9


class PatientFeatures:
    """For one lead; it remembers the beats that it has described."""

    def __init__(self) -> None:
        self._recent, self._count = tuple(no_beats_yet()), 0

    def follow_new_rate(self, interval: float) -> bool:
        """For the first interval after a gap. If the heart is now much faster, the remembered
        intervals are scaled to it, or every beat would seem early. Returns whether they were."""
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
        """The values of ``NAMES``. ``before`` and ``after`` are the intervals around the beat in
        seconds, or NaN."""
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
    detail_features.describe(
        segment, waves, recent.waves[min(1, count - 1)], recent.normal, recent.scratch, out
    )


@inner_kernel
def _expected_interval(recent: Recent, count: int) -> float:
    """The median of up to eight intervals between normal beats, before the newest of those."""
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
    """How early the beat is, how long the pause after it, and how even the rhythm."""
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
    """The log of the newest value over the normal beats' median."""
    return log_ratio(values[0], median_among(values, recent.is_normal, recent.scratch), limit)


@inner_kernel
def _shape(recent: Recent, count: int, out: Array) -> None:
    """How the beat's P wave, complex and T wave differ from the normal beat's."""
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
    """How common this shape is, and how beats of it, and of its P wave, are usually timed."""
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
