"""Features that tell a beat of another shape from a normal beat with noise on it."""

import math

from streamecg.core.stage import Array
from streamecg.dsp.alignment import TINY, cosine_similarity, dot
from streamecg.dsp.jit import inner_kernel
from streamecg.heart.labels.arithmetic import dissimilarity, log_ratio, mean
from streamecg.heart.labels.recent_beats import P_END, QRS_END

NAMES = [
    "sharp_like", "sharp_size", "shifted_like", "shifted_size", "sharper", "hiss", "t_size",
    "t_larger", "t_against", "own_p_size", "p_like_last", "t_like_last",
]  # fmt: skip
# In samples: how far the mark may have moved within a complex.
_SLIGHT_SHIFT, _WIDE_SHIFT = 2, 10
_SIZE = QRS_END - P_END
# Places in a segment: the PR segment, the middle of the complex, and the top of the T wave.
_PR, _QRS, _T = (36, 42), (48, 62), (80, 100)
# Hiss is measured over this many samples from each of these: before the P wave ends, and in the T wave.
_HISS_SAMPLES, _HISS_STARTS = 28, (0, 84)


@inner_kernel
def _differentiate(values: Array) -> None:
    """Differences two samples apart, in place of all but the last two values."""
    for i in range(len(values) - 2):
        values[i] = values[i + 2] - values[i]


@inner_kernel
def _best_match(values: Array, pattern: Array, reach: int) -> tuple[float, float]:
    """At the best shift: how unlike ``pattern`` the values are, and how much of it they hold."""
    cross, size = -math.inf, len(values)
    for shift in range(reach + 1):
        later, sooner = dot(values[shift:], pattern), dot(pattern[shift:], values[: size - shift])
        cross = max(cross, later, sooner)
    energy = dot(pattern, pattern) + TINY
    correlation = cross / (math.sqrt(energy) * math.sqrt(dot(values, values)) + TINY)
    return dissimilarity(correlation), min(max(cross / energy, -1.0), 3.0)


@inner_kernel
def _log_size(a: Array, b: Array) -> float:
    """The log of the ratio of their norms."""
    return log_ratio(dot(a, a), dot(b, b), 10.0) / 2


@inner_kernel
def describe(
    segment: Array, waves: Array, last: Array, normal: Array, scratch: Array, out: Array
) -> None:
    """``waves`` are the beat's, ``last`` the previous beat's, and ``normal`` the normal beat's.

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
