"""The cyclic spectral density, by the FFT accumulation method."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamecg.core.errors import SettingsError, require_range
from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel, vector_kernel
from streamecg.spectra.base import Spectrum

_SIDE_BY_SIDE = 32


class CyclicDensity(NamedTuple):
    """A cyclic spectral density, with its axes.

    ``values`` is complex, (..., freqs, cycle_freqs), and zero where f + α/2 passes fs/2.
    """

    values: Array
    freqs: Array
    cycle_freqs: Array


class _Plan(NamedTuple):
    """The indices and factors that the FFT accumulation method needs for one size of segment.

    These are each short window's sample indices and phase correction; the pairs of bins that are
    multiplied, and where they lie in the plane; and the bins of the second transform that are kept.
    """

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
    """How a signal's spectrum repeats in time, by the FFT accumulation method (Mihandoost and Amirani).

    Parameters
    ----------
    signal : array, (..., samples)
        In any unit. Its length sets the spacing of the cycle frequencies.
    fs : float
        The sampling rate, in Hz.
    window : int
        The length of the short FFT, in samples. It sets the spacing of the spectral frequencies.

    Returns
    -------
    values : complex array, (..., spectral frequencies, cycle frequencies)
        A two-sided density in the unit² per Hz, for the quadrant where neither frequency is negative.
    freqs, cycle_freqs : array
        In Hz.

    Examples
    --------
    >>> swing = 1 + np.cos(2 * np.pi * 8 * np.arange(4096) / 256)
    >>> noise = swing * np.random.default_rng(0).standard_normal(4096)
    >>> values, freqs, cycles = streamecg.cyclic_spectral_density(noise, 256, window=16)
    >>> strength = abs(values).sum(axis=0)
    >>> print(cycles[cycles > 1][strength[cycles > 1].argmax()])
    8.0
    """
    from scipy import fft  # the labeller imports this module, and most often has no use for it

    x = np.asarray(signal, np.float64)
    if x.ndim > 1 and x.shape[-1] < window <= x.shape[-2]:
        raise SettingsError(
            f"Got an array of shape {x.shape}; here time runs across, so pass its .T."
        )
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
    """Computes the largest cyclic density over spectral frequency, for each cycle frequency in ``freqs``."""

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
        self._make_matrices()

    def _make_matrices(self) -> None:
        """Makes each transform a real matrix, with only the bins that are kept."""
        plan = _plan(self._length, self._SHORT)
        short = np.arange(self._SHORT)
        count = len(plan.kept)
        waves = np.hamming(self._SHORT) * np.exp(-2j * np.pi * np.outer(short, short) / self._SHORT)
        waves = plan.demodulate[:, :, None] * waves
        self._short_waves = np.concatenate((waves.real, waves.imag), axis=1).astype(np.float32)
        fine = (
            np.exp(-2j * np.pi * np.outer(plan.kept, np.arange(4 * count)) / (4 * count))
            / self.rate
        )
        self._fine_waves = np.block([[fine.real, -fine.imag], [fine.imag, fine.real]]).astype(
            np.float32
        )
        is_needed = (plan.upper - plan.lower) * count - count // 2 < len(self.freqs)
        self._pairs = np.column_stack((plan.upper, plan.lower))[is_needed]

    def _columns(self, held: Array, out: Array) -> None:
        """Computes what ``cyclic_spectral_density`` does, for a few segments side by side."""
        for first in range(0, len(out), _SIDE_BY_SIDE):
            part = out[first : first + _SIDE_BY_SIDE]
            frames = np.empty((len(self._short_waves), self._SHORT, len(part)), np.float32)
            _cut_frames(held[first * self.hop :], self.hop, frames)
            products = np.empty((2, len(frames), len(self._pairs), len(part)), np.float32)
            _multiply(self._short_waves @ frames, self._pairs, products)
            fine = self._fine_waves @ products.reshape(2 * len(frames), -1)
            _largest(fine.reshape(2, -1, *products.shape[2:]), self._pairs, part)


@vector_kernel
def _cut_frames(held: Array, hop: int, frames: Array) -> None:
    """Fills (frames, samples, segments) from segments without their means, and zeros past their ends."""
    count, window, side_by_side = frames.shape
    length = count * window // 4
    centred = np.zeros((length + window, side_by_side), np.float32)
    for n in range(side_by_side):
        segment, total = held[n * hop :], 0.0
        for i in range(length):
            total += segment[i]
        for i in range(length):
            centred[i, n] = segment[i] - total / length
    for t in range(count):
        for i in range(window):
            source, target = centred[t * (window // 4) + i], frames[t, i]
            for n in range(side_by_side):
                target[n] = source[n]


@inner_kernel
def _multiply(short: Array, pairs: Array, out: Array) -> None:
    """Multiplies each pair's upper bin by the conjugate of its lower. Real parts come before imaginary
    ones.
    """
    bins = short.shape[1] // 2
    for p in range(len(pairs)):
        upper, lower = pairs[p, 0], pairs[p, 1] % bins
        for t in range(len(short)):
            a = short[t, upper]
            b = short[t, bins + upper]
            c = short[t, lower]
            d = short[t, bins + lower]
            real, imaginary = out[0, t, p], out[1, t, p]
            for n in range(len(a)):
                real[n] = a[n] * c[n] + b[n] * d[n]
            for n in range(len(a)):
                imaginary[n] = b[n] * c[n] - a[n] * d[n]


@vector_kernel
def _largest(fine: Array, pairs: Array, out: Array) -> None:
    """Fills ``out`` with the largest magnitude among the pairs, at each cycle frequency."""
    count = fine.shape[1]
    squares = np.zeros((out.shape[1], len(out)))
    for k in range(count):
        for p in range(len(pairs)):
            cycle = (pairs[p, 0] - pairs[p, 1]) * count + k - count // 2
            if 0 <= cycle < len(squares):
                real, imaginary, most = fine[0, k, p], fine[1, k, p], squares[cycle]
                for n in range(len(most)):
                    square = np.float64(real[n]) ** 2 + np.float64(imaginary[n]) ** 2
                    most[n] = most[n] if most[n] > square else square  # so that NaN is kept
    for n in range(len(out)):
        for cycle in range(len(squares)):
            out[n, cycle] = math.sqrt(squares[cycle, n])
