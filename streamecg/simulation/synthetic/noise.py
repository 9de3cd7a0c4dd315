"""Seeded noise for an ECG, after the models of Al-Shoshan and Al-Shoshan.

Each model makes a segment of (samples, channels) as a multiple of the ECG's peak-to-peak size.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from streamecg.core.stage import Array

SEGMENT_SECONDS = 20
Model = Callable[[Array, np.random.Generator, int], Array]
# The paper gives these no size; this is near the deviation of a typical ECG, so about 0 dB.
_ECG_DEVIATION = 0.12


def _hum(time: Array, frequency: float, channels: int) -> Array:
    """Makes mains hum with its second and third harmonics, and a slowly drifting phase."""
    phase = 2 * np.pi * frequency * time + 2 * np.sin(2 * np.pi * time / 40) + np.arange(channels)
    nyquist = 0.5 / (time[1, 0] - time[0, 0])
    sizes = [
        (h, size) for h, size in ((1, 1.0), (2, 0.3), (3, 0.2)) if h == 1 or h * frequency < nyquist
    ]
    return np.sum([size * np.sin(h * phase) for h, size in sizes], axis=0)


def _mains(time: Array, rng: np.random.Generator, channels: int, frequency: float) -> Array:
    return 0.25 * _hum(time, frequency, channels) * (1 + 0.1 * np.sin(2 * np.pi * time / 10))


def _wander(time: Array, rng: np.random.Generator, channels: int) -> Array:
    """Makes baseline wander, as slow tones up to the rate of breathing."""
    tones = ((0.05, 0.2), (0.15, 0.12), (0.25, 0.1), (0.35, 0.04))
    shift = 1.7 * np.arange(1, channels + 1)
    return np.sum([size * np.sin(2 * np.pi * f * time + shift / f) for f, size in tones], axis=0)


def _white(time: Array, rng: np.random.Generator, channels: int, law: str) -> Array:
    """Makes white noise of the given distribution, whose level swells and fades."""
    shape = (len(time), channels)
    draws = {
        "gaussian": lambda: rng.standard_normal(shape),
        "laplace": lambda: rng.laplace(0, 0.5**0.5, shape),
        "uniform": lambda: rng.uniform(-(3**0.5), 3**0.5, shape),
        "bernoulli": lambda: rng.standard_normal(shape) * (rng.random(shape) < 0.1) * 10**0.5,
    }
    return _ECG_DEVIATION * draws[law]() * (1 + 0.7 * np.sin(2 * np.pi * time / 7))


def _onsets(time: Array, rng: np.random.Generator, count: int, room: float) -> Iterator[Array]:
    """Returns the seconds since each of ``count`` events, which start at least ``room`` before the end."""
    for start in rng.uniform(0, SEGMENT_SECONDS - room, count):
        yield time - time[0] - start


def _muscle(time: Array, rng: np.random.Generator, channels: int) -> Array:
    """Makes muscle noise, in bursts of 50 ms."""
    active = np.any(
        [(since >= 0) & (since < 0.05) for since in _onsets(time, rng, 20, 0.05)], axis=0
    )
    return 0.1 * active * rng.standard_normal((len(time), channels))


def _contact(time: Array, rng: np.random.Generator, channels: int) -> Array:
    """Makes the noise of an electrode that loses contact: a decaying step with hum on it."""
    (since,) = _onsets(time, rng, 1, 6)
    step = (since >= 0) * np.exp(-np.abs(since))
    return step * rng.choice([-1, 1], channels) * (1 + 0.3 * _hum(time, 50, channels))


def _movement(time: Array, rng: np.random.Generator, channels: int) -> Array:
    """Makes one large swing of the baseline."""
    (since,) = _onsets(time, rng, 1, 0.5)
    cycle = np.clip(since / rng.uniform(0.1, 0.5), 0, 1)
    return 2.5 * np.sin(2 * np.pi * cycle) * rng.choice([-1, 1], channels)


def _surgery(time: Array, rng: np.random.Generator, channels: int) -> Array:
    """Makes some seconds of an electrosurgical carrier."""
    (since,) = _onsets(time, rng, 1, 10)
    active = (since >= 0) & (since < rng.uniform(1, 10))
    carrier = rng.uniform(1e5, 1e6) * (since + 1e-4 * np.sin(7 * since))  # far above fs: it aliases
    return active * np.sin(2 * np.pi * carrier + np.arange(channels))


MODELS: dict[str, Model] = {
    "mains": partial(_mains, frequency=50),
    "mains60": partial(_mains, frequency=60),
    "wander": _wander,
    "white": partial(_white, law="gaussian"),
    **{law: partial(_white, law=law) for law in ("gaussian", "laplace", "uniform", "bernoulli")},
    "muscle": _muscle,
    "contact": _contact,
    "movement": _movement,
    "surgery": _surgery,
}


def segments(name: str, fs: float, channels: int, seed: tuple[int, ...]) -> Iterator[Array]:
    """Yields endless noise, in segments of 20 s."""
    rng = np.random.default_rng(seed)
    size = round(SEGMENT_SECONDS * fs)
    first = 0
    while True:
        yield MODELS[name](np.arange(first, first + size)[:, None] / fs, rng, channels)
        first += size
