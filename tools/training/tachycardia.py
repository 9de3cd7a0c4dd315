"""Ventricular tachycardia to train on, made from single ventricular beats, harmonics or bumps."""

from typing import NamedTuple

import numpy as np
from scipy import signal as sps

from tools.training.noises import FS

BEFORE_PEAK, _AFTER, _SEARCH = 54, 162, 22


class Run(NamedTuple):
    """A smooth wide complex can be marked at either extreme: at ``beats``, or at ``opposite``."""

    signal: np.ndarray
    beats: np.ndarray
    opposite: np.ndarray


def ventricular_shapes(signal, beats, rng, most=12):
    """Some of these beats, in each lead, tapered to nothing at both ends."""
    shapes, taper = [], sps.windows.tukey(BEFORE_PEAK + _AFTER, 0.25)
    beats = beats[(beats > FS) & (beats < len(signal) - FS)].astype(int)
    for at in rng.permutation(beats)[:most]:
        for lead in signal.T:
            near = lead[at - _SEARCH : at + _SEARCH] - lead[at - BEFORE_PEAK]
            peak = at - _SEARCH + np.abs(near).argmax()
            piece = lead[peak - BEFORE_PEAK : peak + _AFTER]
            shapes.append(
                (piece - np.linspace(piece[:8].mean(), piece[-8:].mean(), len(piece))) * taper
            )
    return shapes


def tachycardia(count, shapes, noises, rate=None):
    """``count`` samples at 110 to 210 a minute, with a swing of about 1. With a ``rate``, it is smooth.

    A faster one would teach the network to count flutter.
    """
    rng = noises.rng
    from_harmonics = rate or rng.random() < 0.55
    period = FS * 60 / (rate or rng.uniform(110, 210))
    steps = period * np.exp(
        np.exp(rng.uniform(-7, -3.3)) * rng.standard_normal(int(count / period) + 8)
    )
    beats = np.cumsum(steps) - 1.5 * period
    phase = np.interp(np.arange(count), beats, np.arange(len(beats)))
    cycle = (
        (_harmonics if rng.random() < 0.4 else _bumps)(rng)
        if from_harmonics
        else _folded(shapes[rng.integers(len(shapes))], period, rng)
    )
    cycle = (cycle - np.median(cycle)) / np.ptp(cycle)
    signal = np.interp(phase % 1, np.linspace(0, 1, len(cycle) + 1), np.r_[cycle, cycle[0]])
    signal *= np.exp(rng.uniform(0, 0.12) * noises.wobble(count, 2))
    signal += rng.uniform(0, 0.03) * noises.wobble(count, 14)
    other = np.argmin(cycle * np.sign(cycle[0] - cycle.mean())) / len(cycle)
    is_smooth = np.abs(np.diff(cycle)).max() * len(cycle) < 7
    opposite = beats[:-1] + is_smooth * other * np.diff(beats)
    return Run(signal, *(marks[(marks >= 0) & (marks < count - 1)] for marks in (beats, opposite)))


def _harmonics(rng):
    """One cycle, from its sharper extreme."""
    angle, orders = np.linspace(0, 2 * np.pi, 128, endpoint=False), np.arange(2, 8)[:, None]
    sizes = (
        np.exp(rng.uniform(np.log(0.05), np.log(0.6)))
        * (orders / 2) ** -rng.uniform(1.3, 3)
        * rng.uniform(0.5, 1.3, (6, 1))
    )
    cycle = np.cos(angle) + np.sum(
        sizes * np.cos(orders * angle + rng.normal(0, 1.3, (6, 1))), axis=0
    )
    bend = np.abs(np.roll(cycle, 12) + np.roll(cycle, -12) - 2 * cycle)
    return np.roll(cycle, -max(cycle.argmax(), cycle.argmin(), key=lambda at: bend[at]))


def _bumps(rng):
    """One cycle, from the peak of a wide complex, with a T wave that points the other way."""
    phase = np.linspace(0, 1, 128, endpoint=False)
    places, widths = (0, rng.uniform(0.25, 0.5), rng.uniform(0.55, 0.8)), rng.uniform(0.06, 0.14, 3)
    heights = 1, -rng.uniform(0.15, 0.7), -rng.uniform(0, 0.4)
    distances = (phase[:, None] - places + 0.5) % 1 - 0.5
    return np.exp(-0.5 * (distances / widths) ** 2) @ heights


def _folded(shape, period, rng):
    """One cycle, from its R peak, of a beat that comes again before it is over."""
    widening = np.exp(rng.uniform(-0.1, 0.5))
    time = np.arange(len(shape)) - BEFORE_PEAK
    # The complex widens, while the T wave comes sooner as the rate rises.
    warped = np.interp(
        time,
        [-BEFORE_PEAK, 0, 25, _AFTER],
        [-BEFORE_PEAK * widening, 0, 25 * widening, period * rng.uniform(0.8, 1.3)],
    )
    cycle = np.linspace(0, period, 128, endpoint=False)
    return sum(np.interp(cycle + k * period, warped, shape, 0, 0) for k in (-1, 0, 1))
