"""The cyclic spectral density, by the FFT accumulation method."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import fft

from streamecg.core.errors import SettingsError, require_range
from streamecg.core.stage import Array
from streamecg.spectra.base import Spectrum


class CyclicDensity(NamedTuple):
    """``values`` is complex, (..., freqs, cycle_freqs), and zero where f + α/2 passes fs/2."""

    values: Array
    freqs: Array
    cycle_freqs: Array


class _Plan(NamedTuple):
    frames: Array
    demodulate: Array
    upper: Array
    lower: Array
    inside: Array
    kept: Array


@cache
def _plan(length: int, window: int) -> _Plan:
    if window % 4 or not 8 <= window <= length / 2:
        raise SettingsError(
            f"The short window is {window} samples of {length}; use a multiple of 4, from 8 to "
            "half of the signal."
        )
    hop, taper = window // 4, np.hamming(window)
    starts = np.arange(length // window * 4) * hop
    # The last windows run past the end, where the signal is taken as zero.
    frames = np.minimum(starts[:, None] + np.arange(window), length)
    turn = np.exp(-2j * np.pi * np.outer(starts, np.arange(window)) / window)
    row, gap = np.mgrid[: window // 2 + 1, :window]
    upper, lower = row + (gap + 1) // 2, row - gap // 2
    inside = upper <= window // 2
    fine = len(starts) // 4
    scale = 1 / np.sqrt(len(starts) * np.sum(taper**2))
    kept = np.arange(fine) - fine // 2
    return _Plan(frames, turn * scale, upper[inside], lower[inside], inside, kept)


def cyclic_spectral_density(signal: ArrayLike, fs: float, *, window: int = 32) -> CyclicDensity:
    """The quadrant f ≥ 0, α ≥ 0 for the last axis of ``signal``, as a two-sided density.

    ``window`` is the short FFT's length in samples. It sets the frequency spacing; the signal's
    length sets the cycle frequency spacing.
    """
    x = np.asarray(signal, np.float64)
    plan = _plan(x.shape[-1], window)
    padded = np.concatenate((x, np.zeros((*x.shape[:-1], 1))), axis=-1)
    short = fft.fft(padded[..., plan.frames] * np.hamming(window)) * plan.demodulate
    short = short.swapaxes(-1, -2)
    pairs = fft.fft(short[..., plan.upper, :] * short[..., plan.lower, :].conj())
    fine = len(plan.kept)
    plane = np.zeros((*x.shape[:-1], *plan.inside.shape, fine), complex)
    plane[..., plan.inside, :] = pairs[..., plan.kept] / fs
    values = plane.reshape(*plane.shape[:-2], -1)[..., fine // 2 :]
    freqs = np.arange(window // 2 + 1) * fs / window
    return CyclicDensity(values, freqs, np.arange(values.shape[-1]) * fs / (window * fine))


class CyclicSpectrum(Spectrum):
    """For each cycle frequency in ``freqs``, the largest magnitude over spectral frequency."""

    _SHORT = 16

    def __init__(
        self,
        fs: float,
        *,
        window: float = 1.7,
        max_frequency: float = 60.0,
        column_rate: float = 50.0,
    ) -> None:
        super().__init__(fs, max_frequency, column_rate)
        require_range("The cyclic spectrum's window", window, 0.25, 10, "s")
        self._length = max(round(window * self.rate / self._SHORT), 2) * self._SHORT
        self.freqs = self._bins(self.rate / self._length)
        self._frame(self._length // 2, self._length // 2 - 1)

    def _columns(self, held: Array, out: Array) -> None:
        segments = sliding_window_view(held, self._length)[:: self.hop]
        segments = segments - segments.mean(axis=1, keepdims=True)
        plane = cyclic_spectral_density(segments, self.rate, window=self._SHORT).values
        out[:] = np.abs(plane[..., : out.shape[1]]).max(axis=1)
