"""The short-window Bessel distribution of Mousa and Saleem, and the Wigner-Ville distribution."""

import numpy as np
from scipy import fft

from streamecg.core.errors import require_range
from streamecg.core.stage import Array
from streamecg.dsp.buffers import SlidingWindows
from streamecg.dsp.fir import correlate
from streamecg.dsp.jit import vector_kernel
from streamecg.spectra.base import Spectrum

_HILBERT_SECONDS = 0.4
# In samples at the analysis rate.
_LONGEST_WINDOW, _LONGEST_SMOOTHING = 10_000, 5000


class BesselDistribution(Spectrum):
    """Computes the Bessel distribution of one lead, which is real, and negative in places.

    Its integral over frequency is the analytic signal's ``|z|²``.

    ``window`` is the span of lags, which sets the frequency resolution; ``smoothing`` is the
    longest average over time; a larger ``alpha`` reaches it at shorter lags.
    """

    def __init__(
        self,
        fs: float,
        *,
        window: float = 0.42,
        alpha: float = 0.5,
        smoothing: float = 0.2,
        max_frequency: float = 60.0,
        column_rate: float = 50.0,
        resolution: float = 0.5,
        speed: float = 1.0,
    ) -> None:
        super().__init__(fs, max_frequency, column_rate, speed=speed)
        self._check_window("The distribution's window", window, _LONGEST_WINDOW)
        self._check_resolution(resolution)
        require_range("alpha", alpha, 0.01, 4)
        require_range("The smoothing", smoothing, 0, _LONGEST_SMOOTHING / self.rate, "s")
        self.lags = max(round(window * self.rate / 2), 2)
        self.size = fft.next_fast_len(max(round(self.rate / 2 / resolution), 2 * self.lags), True)
        self.freqs = self._bins(self.rate / 2 / self.size)[: self.size]
        lag = np.arange(self.lags)
        shift = np.arange(round(smoothing * self.rate / 2) + 1)[:, None]
        weights = np.sqrt(np.maximum(1 - (shift / np.maximum(2 * alpha * lag, 1e-9)) ** 2, 0))
        weights *= np.cos(np.pi / 2 * shift / len(shift)) ** 2
        weights /= 2 * weights.sum(axis=0) - weights[0]
        weights *= np.cos(np.pi / 2 * lag / self.lags) ** 2 * 2 / self.rate
        weights[0] /= 2  # the kernel adds the shifts p and -p, so it counts 0 twice
        self._weights = weights[weights.any(axis=1)].astype(np.float32)
        reach = self.lags - 1 + len(self._weights) - 1
        self._frame(reach, reach)
        half = round(_HILBERT_SECONDS / speed * self.rate)
        tap = np.arange(-half, half + 1)
        self._hilbert = -2 / np.pi * (tap % 2) / np.where(tap, tap, 1) * np.kaiser(len(tap), 4)
        self._real = SlidingWindows(half, half)
        self.delay += half / self.rate

    def reset(self) -> None:
        super().reset()
        self._real.reset()

    def _prepare(self, samples: Array, last: bool) -> Array:
        """Returns the analytic signal, as (samples, real and imaginary)."""
        held, count = self._real.push(samples[:, 0], last=last)
        parts = np.zeros((2, count))
        if count:
            parts[0] = held[self._real.before : self._real.before + count]
            correlate(held[None], self._hilbert, 1, 0, parts[1:])
        return parts.T.astype(np.float32, order="C")

    def _columns(self, held: Array, out: Array) -> None:
        products = np.zeros((len(out), self.size // 2 + 1), np.complex64)
        _smoothed_products(held, self.hop, self._weights, products.view(np.float32))
        out[:] = fft.irfft(products, self.size, norm="forward", overwrite_x=True)[:, : out.shape[1]]


class WignerVille(BesselDistribution):
    """The Bessel distribution with no smoothing over time: sharp, with strong cross-terms."""

    def __init__(self, fs: float, **options: float) -> None:
        super().__init__(fs, smoothing=0.0, **options)


@vector_kernel
def _smoothed_products(z: Array, hop: int, weights: Array, out: Array) -> None:
    """Fills ``out`` with the conjugate of ``R(n, m)``.

    Each ``z(t+m) z*(t−m)`` is made once, and shared by the columns.
    """
    shifts, lags = weights.shape
    size = len(z)
    parts = np.empty((4, size), np.float32)  # also reversed, so that both factors run forwards
    for t in range(size):
        parts[0, t] = parts[2, size - 1 - t] = z[t, 0]
        parts[1, t] = parts[3, size - 1 - t] = z[t, 1]
    mask = 1
    while mask < 2 * shifts:
        mask = 2 * mask + 1
    ring = np.empty((mask + 1, 2, lags), np.float32)
    sums = np.empty((2, lags), np.float32)
    made = 0
    for i in range(len(out)):
        centre = i * hop + shifts - 1
        for t in range(max(made, centre - shifts + 1), centre + shifts):
            row = np.uint64(t & mask)
            ahead, behind = np.uint64(t + lags - 1), np.uint64(size - lags - t)
            for m in range(np.uint64(lags)):
                a, b = parts[0, ahead + m], parts[1, ahead + m]
                c, d = parts[2, behind + m], parts[3, behind + m]
                ring[row, 0, m] = a * c + b * d
                ring[row, 1, m] = a * d - b * c
        made = centre + shifts
        for m in range(lags):
            sums[0, m] = sums[1, m] = 0
        for p in range(shifts):
            later, earlier = np.uint64((centre + p) & mask), np.uint64((centre - p) & mask)
            for m in range(lags):
                sums[0, m] += weights[p, m] * (ring[later, 0, m] + ring[earlier, 0, m])
                sums[1, m] += weights[p, m] * (ring[later, 1, m] + ring[earlier, 1, m])
        for m in range(lags):
            out[i, np.uint64(2 * m)], out[i, np.uint64(2 * m + 1)] = sums[0, m], sums[1, m]
