"""Follows where in its template the heart is, frame by frame, as a hidden Markov model.

Each place in each template is a state, with a probability and its own estimate of the slow noise under
the beat. The prediction is the posterior mean of the templates, given the samples up to now.
"""

import math

import numpy as np

from streamecg.cleaning.live.templates import BEAT_SHARE, BEFORE, DRIFT, MEAN, MISMATCH, SHAPES
from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel

PROBABILITY, LEVEL = range(2)
# What a frame gives, as means over all places: the template now, one frame on and two on; its
# square; its drift; the size of the innovation; the share of the rarer shape; and each zone.
NOW, NEXT, AFTER_NEXT, SQUARE, DRIFTED, INNOVATION, RARER, ZONES = range(8)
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
    """Moves every probability on by one frame. ``old`` and ``new`` are (SHAPES, 2, places)."""
    last, on_time, early, level = old.shape[2] - 1, 1e-100, 1e-100, 0.0
    for k in range(SHAPES):
        probabilities, levels = old[k, PROBABILITY], old[k, LEVEL]
        for i in range(last + 1):
            on_time += probabilities[i] * hazards[0, i]
            early += probabilities[i] * hazards[1, i]
            level += probabilities[i] * (hazards[0, i] + hazards[1, i]) * levels[i]
        moved, moved_levels = new[k, PROBABILITY][1:], new[k, LEVEL][1:]
        for i in range(last):
            moved[i] = probabilities[i] * (1 - hazards[0, i] - hazards[1, i])
            moved_levels[i] = levels[i]
        new[k, PROBABILITY, 0] = new[k, LEVEL, 0] = 0.0
        _join(
            new[k],
            last,
            probabilities[last] * (1 - hazards[0, last] - hazards[1, last]),
            levels[last],
        )
    level /= on_time + early
    for k in range(SHAPES):
        # One beat is discounted, as a shape that was seen once may have been noise.
        share = (max(shares[k] - BEAT_SHARE, 0.0) + 1e-4) / (shares[0] + shares[1] + 2e-4)
        _join(new[k], entries[0], on_time * share, level)
        _join(new[k], entries[1], early * math.sqrt(share), level)


@inner_kernel
def _join(belief: Array, place: int, probability: float, level: float) -> None:
    """Adds probability to a place, and averages its noise level in by that weight."""
    total = belief[PROBABILITY, place] + probability + 1e-100
    belief[LEVEL, place] += probability / total * (level - belief[LEVEL, place])
    belief[PROBABILITY, place] = total


@inner_kernel
def observe(
    belief: Array, beats: Array, shares: Array, zones: Array, value: float, noise: float,
    agility: float, out: Array,
) -> None:  # fmt: skip
    """Weighs each place by how well it explains ``value``, and fills ``out`` with the ``ESTIMATES``.

    Innovations follow Student's t with 7 degrees of freedom, and have the deviation ``noise``.
    ``agility`` is the share of an innovation that the slow noise is taken to have moved by.
    """
    total, places, variance = 1e-250, belief.shape[2], noise * noise + 1e-100
    deviation = math.sqrt(variance)
    for k in range(SHAPES):
        probabilities, levels = belief[k, PROBABILITY], belief[k, LEVEL]
        mean, mismatch = beats[k, MEAN], beats[k, MISMATCH]
        for i in range(places):
            innovation, spread = value - mean[i] - levels[i], variance + mismatch[i]
            width, tail = math.sqrt(spread), 7 * spread + innovation * innovation
            # Divisions take most of this loop's time, so one gives both 1 / width and 1 / tail.
            inverse = 1 / (width * tail)
            sharpness, likelihood = deviation * inverse * tail, 7 * spread * inverse * width + 1e-12
            probabilities[i] *= likelihood * likelihood * likelihood * likelihood * sharpness
            levels[i] += agility * (0.5 + 0.5 * sharpness * sharpness) * innovation
            total += probabilities[i]
    scale = 1 / total
    for j in range(ESTIMATES):
        out[j] = 0.0
    for k in range(SHAPES):
        probabilities, levels = belief[k, PROBABILITY], belief[k, LEVEL]
        mean, drift = beats[k, MEAN], beats[k, DRIFT]
        later, latest = mean[1:], mean[2:]
        now = following = after = square = drifted = residual = whole = 0.0
        for i in range(places):
            probabilities[i] = probability = probabilities[i] * scale + 1e-60
            now, following = now + probability * mean[i], following + probability * later[i]
            after, square = (
                after + probability * latest[i],
                square + probability * mean[i] * mean[i],
            )
            drifted, whole = drifted + probability * drift[i], whole + probability
            residual += probability * abs(value - mean[i] - levels[i])
        out[NOW], out[NEXT] = out[NOW] + now, out[NEXT] + following
        out[AFTER_NEXT], out[SQUARE] = out[AFTER_NEXT] + after, out[SQUARE] + square
        out[DRIFTED] += drifted
        out[INNOVATION] += residual / (1 - agility)
        out[RARER] += whole * (shares[k] < shares[1 - k])
    _share_among_zones(belief, zones, out)


@inner_kernel
def _share_among_zones(belief: Array, zones: Array, out: Array) -> None:
    """Fills in the probability of each zone. One pass over the places serves all four."""
    first, second = belief[0, PROBABILITY], belief[1, PROBABILITY]
    p_wave = early_qrs = late_qrs = t_wave = 0.0
    for i in range(len(first)):
        probability = first[i] + second[i]
        p_wave += probability * zones[0, i]
        early_qrs += probability * zones[1, i]
        late_qrs += probability * zones[2, i]
        t_wave += probability * zones[3, i]
    out[ZONES], out[ZONES + 1], out[ZONES + 2], out[ZONES + 3] = p_wave, early_qrs, late_qrs, t_wave
