"""The evolutionary spectrum and bispectrum of Al-Shoshan and Al-Shoshan, on a sliding window."""

import numpy as np
from scipy import fft

from streamecg.core.errors import require_range
from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel
from streamecg.dsp.polynomials import evolutionary_window
from streamecg.spectra.base import Spectrum

# In samples at the analysis rate.
_LONGEST_WINDOW = 25_000


class EvolutionarySpectrum(Spectrum):
    """Computes the evolutionary spectrum of one lead, as a one-sided density in unit²/Hz.

    That is ``|H(n, ω)|²`` at the centre of the window.

    ``order`` is the number of polynomials: more follow faster changes, and 1 is the periodogram.
    An even order equals the odd one below it, because odd polynomials are zero at the centre.
    With ``taper`` on, the window falls to nothing at its ends.
    """

    def __init__(
        self,
        fs: float,
        *,
        window: float = 0.5,
        order: int = 3,
        taper: str = "off",
        max_frequency: float = 60.0,
        column_rate: float = 50.0,
        resolution: float = 0.5,
        speed: float = 1.0,
    ) -> None:
        super().__init__(fs, max_frequency, column_rate, speed=speed)
        self._check_window("The spectrum's window", window, _LONGEST_WINDOW)
        self._check_resolution(resolution)
        self.weights = evolutionary_window(
            round(window * self.rate) | 1, order, tapered=taper == "on"
        )
        self.size = fft.next_fast_len(max(round(self.rate / resolution), len(self.weights)), True)
        self.freqs = self._bins(self.rate / self.size)
        self._density = 2 / (self.rate * float(np.sum(self.weights**2)))
        self._frame(len(self.weights) // 2, len(self.weights) // 2)

    def _transform(self, held: Array, count: int) -> Array:
        """Returns ``H(n, ω)`` for each of ``count`` windows."""
        frames = np.zeros((count, self.size), np.float32)
        _weigh(held, self.hop, self.weights, frames)
        return fft.rfft(frames, overwrite_x=True)

    def _columns(self, held: Array, out: Array) -> None:
        _power(self._transform(held, len(out)).view(np.float32), np.float32(self._density), out)


class EvolutionaryBispectrum(EvolutionarySpectrum):
    """Computes one complex slice of the evolutionary bispectrum, ``H(ω1) H(ω2) H(−ω1−ω2)``.

    ω2 is at the bin nearest to ``at`` Hz.
    """

    dtype = np.complex64

    def __init__(self, fs: float, *, at: float = 10.0, **options: float) -> None:
        super().__init__(fs, **options)  # type: ignore[arg-type]
        require_range("The bispectrum's slice", at, 0, self.top, "Hz")
        self._slice = min(round(at / self.freqs[1]), len(self.freqs) - 1)
        third = np.arange(len(self.freqs)) + self._slice
        self._mirrored = third > self.size // 2
        self._third = np.where(self._mirrored, self.size - third, third)

    def _columns(self, held: Array, out: Array) -> None:
        h = self._transform(held, len(out))
        third = h[:, self._third]
        third = np.where(self._mirrored, third, third.conj())
        with np.errstate(over="ignore", invalid="ignore"):
            out[:] = h[:, : len(self.freqs)] * h[:, self._slice, None] * third


@kernel
def _weigh(held: Array, hop: int, weights: Array, frames: Array) -> None:
    for i in range(len(frames)):
        for m in range(len(weights)):
            frames[i, m] = weights[m] * held[np.uint64(i * hop + m)]


@kernel
def _power(pairs: Array, scale: np.float32, out: Array) -> None:
    """Fills ``out`` with scaled squared magnitudes, from real and imaginary parts side by side."""
    for i in range(len(out)):
        for k in range(out.shape[1]):
            real, imaginary = pairs[i, np.uint64(2 * k)], pairs[i, np.uint64(2 * k + 1)]
            out[i, k] = scale * (real * real + imaginary * imaginary)
