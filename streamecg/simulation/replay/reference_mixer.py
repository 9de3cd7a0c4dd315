"""Adds noise that comes from a reference channel, so that an adaptive canceller can remove all of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamecg.core.channels import NOISE_REFERENCE
from streamecg.core.errors import SettingsError
from streamecg.core.stage import Array
from streamecg.io.files.recording import Recording
from streamecg.simulation.replay.noise_mixer import Noise, NoiseSource, noise_sources, noisy_columns

LABEL = "REF"
# The largest size of each tap as it is drawn. The first outweighs the others, so the filter has no null.
_TAP_SIZES = np.array([1.0, 0.45, 0.25, 0.15])
_TAPS = len(_TAP_SIZES)
# A filter is drawn up to this often, until each noise's power is right within this share.
_MOST_DRAWS, _TOLERANCE = 20, 1e-3
# The most Gauss-Newton steps for one draw, and the longest step as a share of the filter's norm.
_MOST_STEPS, _LONGEST_STEP = 30, 0.3


class ReferenceMixer:
    """Appends the sum of the noises as a channel, and adds it to each noisy channel through a filter.

    ``filters`` is (taps, noisy channels), with the newest tap first. A filter's gain depends on
    frequency, so each is fitted to give every noise its stated ratio in that channel. ``info``
    describes the output.
    """

    def __init__(self, recording: Recording, noises: Sequence[Noise], seed: int) -> None:
        info, self._columns = recording.info, noisy_columns(recording.info)
        if not noises:
            raise SettingsError("--reference needs a noise; add --noise, as in --noise white:0.")
        if LABEL in map(str.upper, info.labels):
            raise SettingsError(
                f"The recording has a channel {LABEL} already; leave out --reference, or rename "
                "that channel."
            )
        self._sources = noise_sources(recording, noises, seed, width=1)
        wanted = np.array([source.gains for source in self._sources]) ** 2
        if not wanted.any():
            raise SettingsError(
                "The recording has no ECG or EEG that varies in its first minute, so the noise has "
                "no size; leave out --reference, or begin later with --start."
            )
        self.info = replace(
            info,
            labels=(*info.labels, LABEL),
            units=(*info.units, info.units[self._columns[0]]),
            types=(*info.types, NOISE_REFERENCE),
        )
        correlations = np.array([_lag_correlations(source) for source in self._sources])
        is_stated = np.array([source.has_ratio for source in self._sources])
        self._weights, self.filters = _design(correlations, wanted, is_stated, seed)
        self._history = np.zeros(_TAPS - 1)

    def add(self, block: Array) -> Array:
        """Returns the next block of the recording with the noise added, and the reference after it."""
        reference = np.zeros(len(block))
        for source, weight in zip(self._sources, self._weights):
            reference += weight * source.take(len(block))[:, 0]
        line = np.concatenate((self._history, reference))
        self._history = line[len(block) :]
        noisy = np.column_stack((block, reference))
        for lag, taps in enumerate(self.filters):
            noisy[:, self._columns] += np.outer(line[_TAPS - 1 - lag : len(line) - lag], taps)
        return noisy


def _lag_correlations(source: NoiseSource) -> Array:
    """Returns the matrix R for which a filter h multiplies this noise's power by h R h."""
    noise = source.measured[:, 0]
    lagged = np.column_stack([np.pad(noise, (lag, 0))[: len(noise)] for lag in range(_TAPS)])
    products = lagged.T @ lagged
    return products / products[0, 0] if products[0, 0] else np.eye(_TAPS)


def _design(correlations: Array, wanted: Array, is_stated: Array, seed: int) -> tuple[Array, Array]:
    """Returns each noise's weight in the reference, and the filters.

    ``wanted`` is (noises, channels): the factor by which each noise's power is to reach each channel.
    The weights suit the first channel's filter as it is drawn, and the other filters are fitted to them.
    """
    rng, filters = (
        np.random.default_rng((seed, *LABEL.encode())),
        np.zeros((_TAPS, wanted.shape[1])),
    )
    first, *others = np.flatnonzero(wanted.any(axis=0))
    filters[:, first] = _drawn(rng)
    powers = wanted[:, first] / _power_gains(correlations, filters[:, first])
    # A noise of its model's own size gives way to those with a stated ratio.
    fitted = (is_stated if is_stated.any() else True) & (powers > 0)
    for channel in others:
        gains = wanted[fitted, channel] / powers[fitted]
        if gains.all():
            filters[:, channel] = _fitted(correlations[fitted], gains, filters[:, first], rng)
    return np.sqrt(powers), filters


def _drawn(rng: np.random.Generator) -> Array:
    taps = _TAP_SIZES * rng.uniform(0.3, 1, _TAPS) * rng.choice([-1, 1], _TAPS)
    taps[0] = _TAP_SIZES[0]
    return taps / np.linalg.norm(taps)


def _power_gains(correlations: Array, taps: Array) -> Array:
    return correlations @ taps @ taps


def _fitted(correlations: Array, gains: Array, first: Array, rng: np.random.Generator) -> Array:
    """Draws a filter, and moves it by Gauss-Newton steps until it has these power gains.

    The ``first`` channel's filter has them but for a factor, and so has its mirror image in time.
    That serves if no draw does.
    """

    def scaled(taps: Array) -> Array:
        return taps * np.exp(np.log(gains / _power_gains(correlations, taps)).mean() / 2)

    for _ in range(_MOST_DRAWS):
        taps = scaled(_drawn(rng))
        for _ in range(_MOST_STEPS):
            present = _power_gains(correlations, taps)
            errors = np.log(gains / present)
            if np.abs(errors).max() < _TOLERANCE:
                return taps
            step = np.linalg.lstsq(2 * correlations @ taps / present[:, None], errors, 1e-4)[0]
            longest = _LONGEST_STEP * np.linalg.norm(taps)
            taps = taps + step * longest / np.maximum(np.linalg.norm(step), longest)
    return scaled(first[::-1])
