"""Wavelet coherence and phase between two signals."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from streamecg.core.errors import SettingsError
from streamecg.core.results import Columns
from streamecg.core.stage import Array
from streamecg.spectra.base import Spectrum
from streamecg.spectra.scalogram import Scalogram

# The average over time spans this many cycles, but no less time than it does at this many Hz.
_CYCLES, _SHORTEST_AT = 2.0, 12


class WaveletCoherence(Spectrum):
    """Computes the wavelet coherence of two channels.

    ``abs(value)`` is their squared coherence, from 0 to 1, and ``angle(value)`` is how far the
    first leads the second.

    Cross and own power are averaged over a few cycles and over neighbouring rows.
    """

    channels = 2
    dtype = np.complex64

    def __init__(
        self, fs: float, *, min_frequency: float = 2.0, max_frequency: float = 60.0
    ) -> None:
        self._transforms = [
            Scalogram(fs, wavelet="cmor", min_frequency=min_frequency, max_frequency=max_frequency)
            for _ in range(2)
        ]
        first = self._transforms[0]
        self.freqs, self.rate, self.column_rate = first.freqs, first.column_rate, first.column_rate
        self.hop, self._resampler = 1, None
        half = round(1.5 * _CYCLES / min_frequency * self.rate)
        cycles = (
            np.arange(-half, half + 1)[:, None] / self.rate * np.minimum(self.freqs, _SHORTEST_AT)
        )
        self._weights = np.exp(-((cycles / _CYCLES) ** 2)).astype(np.float32)
        self._frame(half, half)
        self.delay += first.delay

    def reset(self) -> None:
        super().reset()
        for transform in self._transforms:
            transform.reset()

    def _prepare(self, samples: Array, last: bool) -> Array:
        a, b = (
            transform.flush() if last else transform.process(signal)
            for transform, signal in zip(self._transforms, samples.T)
        )
        cross = a * b.conj()
        return np.stack((cross.real, cross.imag, np.abs(a) ** 2, np.abs(b) ** 2), axis=1)

    def _columns(self, held: Array, out: Array) -> None:
        windows = sliding_window_view(held, len(self._weights), axis=0)
        smooth = np.einsum("cpfk,kf->cpf", windows, self._weights).astype(np.float64)
        padded = np.pad(smooth, ((0, 0), (0, 0), (2, 2)), mode="edge")
        real, imaginary, a, b = sliding_window_view(padded, 5, axis=2).sum(axis=3).swapaxes(0, 1)
        cross = real + 1j * imaginary
        with np.errstate(divide="ignore", invalid="ignore"):
            out[:] = cross * np.abs(cross) / (a * b)


def wavelet_coherence(a: ArrayLike, b: ArrayLike, fs: float, **options: float) -> Columns:
    """The wavelet coherence of two whole signals: their correlation at each time and frequency.

    Parameters
    ----------
    a, b : array, (samples,)
        Of one length, in any units.
    fs : float
        The sampling rate, in Hz.
    **options
        ``min_frequency`` and ``max_frequency``, in Hz: 2 and 60 by default.

    Returns
    -------
    Columns
        Complex values. The magnitude runs from 0 to 1, and the angle is how far ``a`` leads, in radians.

    Examples
    --------
    >>> noise = np.random.default_rng(0).standard_normal(2500)
    >>> print(round(abs(streamecg.wavelet_coherence(noise, 3 * noise, 250).values[250]).min(), 2))
    1.0
    """
    if np.shape(a) != np.shape(b) or np.ndim(a) != 1:
        raise SettingsError(
            f"The signals have shapes {np.shape(a)} and {np.shape(b)}; pass two of one length."
        )
    stage = WaveletCoherence(fs, **options)
    values = np.concatenate((stage.process(np.column_stack((a, b))), stage.flush()))
    return Columns(values, np.arange(len(values)) / stage.column_rate, stage.freqs)
