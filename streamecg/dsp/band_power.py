"""The power of a signal in frequency bands, from a Hann-windowed periodogram."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from streamecg.core.stage import Array


@lru_cache(maxsize=16)
def _design(length: int, fs: float, bands: tuple[tuple[float, float], ...]) -> tuple[Array, Array]:
    """The window, and for each band the weights of the periodogram's bins that integrate it exactly.

    With twice as many bins as samples, the periodogram holds the whole autocorrelation. A band's power
    is that times the impulse response of the band.
    """
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    lags = np.fft.fftfreq(2 * length, 1 / (2 * length))
    low, high = 2 / fs * np.array(bands).T[:, :, None]
    weights = np.fft.rfft(high * np.sinc(high * lags) - low * np.sinc(low * lags)).real
    weights[:, 1:-1] *= 2
    return window, weights.T / (2 * length * np.sum(window**2))


def band_power(pieces: Array, fs: float, bands: Sequence[tuple[float, float]]) -> Array:
    """Takes (…, samples) and returns (…, bands), in the signal's unit squared.

    A sine of amplitude A within a band gives A²/2. A piece with a missing sample gives NaN.
    """
    window, weights = _design(pieces.shape[-1], fs, tuple(bands))
    level = pieces @ window / window.sum()
    spectrum = np.fft.rfft((pieces - level[..., None]) * window, 2 * len(window))
    return np.maximum((spectrum.real**2 + spectrum.imag**2) @ weights, 0.0)
