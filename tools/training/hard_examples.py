"""Turns an ordinary lead into one whose beats are hard to find. All is at 360 Hz."""

import numpy as np
from scipy import signal as sps

from tools.training.noises import FS
from tools.training.tachycardia import BEFORE_PEAK

# The samples on either side of its mark that a narrow complex covers.
_HALF_COMPLEX = 27


def _complexes(x, beats):
    """The part of ``x`` that is its QRS complexes: how far each rises from a line between its ends."""
    part, taper = np.zeros(len(x)), sps.windows.tukey(2 * _HALF_COMPLEX + 1, 0.2)
    for at in beats[(beats > _HALF_COMPLEX) & (beats < len(x) - _HALF_COMPLEX - 1)].astype(int):
        span = slice(at - _HALF_COMPLEX, at + _HALF_COMPLEX + 1)
        piece = x[span]
        part[span] = taper * (piece - np.linspace(piece[:4].mean(), piece[-4:].mean(), len(piece)))
    return part


def _swing(x, beats):
    return np.median([np.ptp(x[max(at - 20, 0) : at + 20]) for at in beats.astype(int)])


def _wave_train(count, beats, offset, width):
    """A wave of height 1 and ``width`` seconds, at ``offset`` seconds from each beat."""
    train, at = np.zeros(count), (beats + offset * FS).astype(int)
    train[at[(at >= 0) & (at < count)]] = 1
    return sps.oaconvolve(train, np.hanning(round(width * FS)), "same")


def with_small_complexes(x, beats, noises):
    """The complexes are 10 to 50% of their size, beside raised P or T waves or flutter waves."""
    rng, count = noises.rng, len(x)
    x = x - (1 - rng.uniform(0.1, 0.5)) * _complexes(x, beats)
    swing, interval = _swing(x, beats), np.median(np.diff(beats)) / FS
    heights = swing * rng.uniform(0.5, 2, 3) * rng.choice([-1, 1], 3)
    if rng.random() < 0.35 and interval > 0.5:
        heights[0] *= 0.7
        x = x + heights[0] * _wave_train(
            count, beats, -rng.uniform(0.12, 0.2), rng.uniform(0.1, 0.14)
        )
    if rng.random() < 0.45:
        offset, width = np.sqrt(interval) * rng.uniform((0.24, 0.17), (0.33, 0.3))
        x = x + 1.5 * heights[1] * _wave_train(count, beats, offset, width)
    if rng.random() < 0.2:
        phase = np.cumsum(rng.uniform(3.8, 5.8) * (1 + 0.02 * noises.wobble(count, 2))) / FS
        teeth = sps.sawtooth(2 * np.pi * phase, rng.uniform(0.55, 0.8))
        x = x + 0.4 * heights[2] * sps.oaconvolve(teeth, np.hanning(15) / 7, "same")
    return x


def with_huge_ventricular_beats(x, beats, shapes, noises):
    """Every second or third beat gives way to an early ventricular one of 3 to 12 times its size.

    Returns the signal and its beats.
    """
    rng, beats, every = noises.rng, beats.copy(), noises.rng.choice([2, 2, 3])
    shape, swing = shapes[rng.integers(len(shapes))], _swing(x, beats)
    shape = shape * swing * np.exp(rng.uniform(np.log(3), np.log(12))) / (np.ptp(shape) + 1e-9)
    odd = np.arange(rng.integers(1, every + 1), len(beats), every)
    x = np.r_[x - _complexes(x, beats[odd]), np.zeros(len(shape))]
    beats[odd] -= rng.uniform(0.05, 0.35) * (beats[odd] - beats[odd - 1])
    for at in beats[odd][beats[odd] > BEFORE_PEAK].astype(int):
        x[at - BEFORE_PEAK :][: len(shape)] += shape * np.exp(rng.normal(0, 0.05))
    return x[: -len(shape)], beats


def huge_artefact(count, noises):
    """One spike or step, as often as not in the first seconds, of 8 to 100 times a complex's size."""
    rng, artefact = noises.rng, np.zeros(count)
    at = rng.integers(rng.choice([3 * FS, count - 1]))
    if rng.random() < 0.5:
        shape = np.exp(-np.arange(count) / (FS * np.exp(rng.uniform(-3, 1.5))))
    else:
        shape = np.hanning(rng.integers(4, 14))
    artefact[at : at + len(shape)] = shape[: count - at]
    return artefact * rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(8), np.log(100)))
