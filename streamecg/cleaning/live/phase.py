"""Follows where in its template the heart is, frame by frame, as a hidden Markov model.

Each place in each template has a chance, and its own estimate of the slow noise under the beat. So
a wave is predicted only as far as the samples so far bear it out.
"""

import math

import numpy as np

from streamecg.cleaning.live.templates import BEFORE, DRIFT, MEAN, MISMATCH, SHAPES
from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel

CHANCE, LEVEL = range(2)
# What a frame gives, as means over all places: the template now, one frame on and two on; its
# square; its drift; the size of the surprise; the share of the rarer shape; and each zone.
NOW, NEXT, AFTER_NEXT, SQUARE, DRIFTED, SURPRISE, RARER, ZONES = range(8)
ZONE_NAMES = ("p_wave", "early_qrs", "late_qrs", "t_wave")
# In seconds from the R peak.
_ZONE_CENTRES, _ZONE_WIDTHS = (-0.15, -0.03, 0.03, 0.25), (0.07, 0.03, 0.04, 0.15)
ESTIMATES = ZONES + len(_ZONE_CENTRES)


def zones_of(places: int, rate: float) -> Array:
    """How far each place lies in the P wave, in either half of the complex, and in the T wave."""
    time = np.arange(places)[:, None] / rate - BEFORE
    return np.ascontiguousarray(np.exp(-(((time - _ZONE_CENTRES) / _ZONE_WIDTHS) ** 2)).T)


@inner_kernel
def advance(old: Array, new: Array, hazards: Array, entries: Array, shares: Array) -> None:
    """Moves every chance on by one frame. ``old`` and ``new`` are (SHAPES, 2, places)."""
    last, on_time, early, level = old.shape[2] - 1, 1e-100, 1e-100, 0.0
    for k in range(SHAPES):
        chances, levels = old[k, CHANCE], old[k, LEVEL]
        for i in range(last + 1):
            on_time += chances[i] * hazards[0, i]
            early += chances[i] * hazards[1, i]
            level += chances[i] * (hazards[0, i] + hazards[1, i]) * levels[i]
        moved_chances, moved_levels = new[k, CHANCE][1:], new[k, LEVEL][1:]
        for i in range(last):
            moved_chances[i] = chances[i] * (1 - hazards[0, i] - hazards[1, i])
            moved_levels[i] = levels[i]
        new[k, CHANCE, 0] = new[k, LEVEL, 0] = 0.0
        _join(new[k], last, chances[last] * (1 - hazards[0, last] - hazards[1, last]), levels[last])
    level /= on_time + early
    for k in range(SHAPES):
        # A shape that was seen once may have been noise.
        share = (max(shares[k] - 0.05, 0.0) + 1e-4) / (shares[0] + shares[1] + 2e-4)
        _join(new[k], entries[0], on_time * share, level)
        _join(new[k], entries[1], early * math.sqrt(share), level)


@inner_kernel
def _join(belief: Array, place: int, chance: float, level: float) -> None:
    total = belief[CHANCE, place] + chance + 1e-100
    belief[LEVEL, place] += chance / total * (level - belief[LEVEL, place])
    belief[CHANCE, place] = total


@inner_kernel
def observe(
    belief: Array, beats: Array, shares: Array, zones: Array, value: float, noise: float,
    agility: float, out: Array,
) -> None:  # fmt: skip
    """Weighs each place by how well it explains ``value``, and fills ``out`` with the ``ESTIMATES``.

    Surprises follow Student's law with 7 degrees of freedom, and have the deviation ``noise``.
    ``agility`` is the share of a surprise that the slow noise is taken to have moved by.
    """
    total, places, variance = 1e-250, belief.shape[2], noise * noise + 1e-100
    for k in range(SHAPES):
        chances, levels = belief[k, CHANCE], belief[k, LEVEL]
        mean, mismatch = beats[k, MEAN], beats[k, MISMATCH]
        for i in range(places):
            surprise, trust = value - mean[i] - levels[i], variance / (variance + mismatch[i])
            fit = 7 * variance / (7 * variance + surprise * surprise * trust) + 1e-12
            chances[i] *= fit * fit * fit * fit * math.sqrt(trust)
            levels[i] += agility * (0.5 + 0.5 * trust) * surprise
            total += chances[i]
    for j in range(ESTIMATES):
        out[j] = 0.0
    for k in range(SHAPES):
        chances, levels = belief[k, CHANCE], belief[k, LEVEL]
        mean, drift = beats[k, MEAN], beats[k, DRIFT]
        later, latest = mean[1:], mean[2:]
        now = following = after = square = drifted = left = whole = 0.0
        for i in range(places):
            chances[i] = chance = chances[i] / total + 1e-60
            now, following = now + chance * mean[i], following + chance * later[i]
            after, square = after + chance * latest[i], square + chance * mean[i] * mean[i]
            drifted, whole = drifted + chance * drift[i], whole + chance
            left += chance * abs(value - mean[i] - levels[i])
        out[NOW], out[NEXT] = out[NOW] + now, out[NEXT] + following
        out[AFTER_NEXT], out[SQUARE] = out[AFTER_NEXT] + after, out[SQUARE] + square
        out[DRIFTED] += drifted
        out[SURPRISE] += left / (1 - agility)
        out[RARER] += whole * (shares[k] < shares[1 - k])
        for zone in range(len(zones)):
            inside = 0.0
            for i in range(places):
                inside += chances[i] * zones[zone, i]
            out[ZONES + zone] += inside
