"""The continuous wavelet transform, as one FIR filter for each scale."""

import numpy as np
import pywt

from streamecg.core.errors import SettingsError, require_range
from streamecg.core.stage import Array
from streamecg.dsp.jit import vector_kernel
from streamecg.spectra.base import Spectrum

_ALIASES = {"mexican-hat": "mexh", "morlet": "morl", "meyer": "dmey", "haar": "db1"}
# The tails that are cut from each filter hold this share of its energy.
_TAIL = 1e-7
_DISCRETE_TAIL = 1e-4
# A wavelet is sampled at 2 to this power of points.
_PRECISION = 12
# The lowest frequency's cycle is at most this many samples at the analysis rate.
_LONGEST_CYCLE = 33_000


class Scalogram(Spectrum):
    """Computes the continuous wavelet transform of one lead.

    The coefficients are signed or complex, and equal to ``pywt.cwt`` at ``scales`` (in input
    samples).

    Each row's frequency is that of the tone which peaks in it. Rows are evenly spaced in octaves.
    """

    def __init__(
        self,
        fs: float,
        *,
        wavelet: str = "mexh",
        min_frequency: float = 2.0,
        max_frequency: float = 60.0,
        column_rate: float = 50.0,
        rows: int = 48,
        speed: float = 1.0,
    ) -> None:
        # Short wavelets need many samples a cycle, so only fast streams are slowed down.
        super().__init__(fs, max_frequency, column_rate, oversampling=8.6, speed=speed)
        top = min(self.top, 0.4 * self.rate)
        lowest = self.rate / _LONGEST_CYCLE
        require_range("The scalogram's lowest frequency", min_frequency, lowest, top / 2, "Hz")
        mother = _find(wavelet)
        self.freqs = np.geomspace(min_frequency, top, rows)
        self.scales = _peak_frequency(mother) * fs / self.freqs
        filters, half = _filters(mother, self.scales * self.rate / fs)
        filters *= np.sqrt(fs / self.rate)
        tail = _DISCRETE_TAIL if isinstance(mother, pywt.Wavelet) else _TAIL
        energy = np.cumsum(np.abs(filters) ** 2, axis=1)
        energy /= energy[:, -1:]
        spans = np.stack(((energy < tail).sum(axis=1), (energy < 1 - tail).sum(axis=1) + 1), 1)
        first = min(spans.min(), half)
        end = max(spans.max(), half + 1)
        self._spans = spans - first
        filters = filters[:, first:end]
        self.dtype = np.complex64 if np.iscomplexobj(filters) else np.float32
        parts = (filters.real, filters.imag) if np.iscomplexobj(filters) else (filters,)
        self._filters = np.stack(parts, axis=1).astype(np.float32)
        self._frame(half - first, end - half - 1)

    def _columns(self, held: Array, out: Array) -> None:
        _filter(held, self.hop, self._windows.before, self._filters, self._spans, out.view("f4"))


def _find(name: str) -> pywt.Wavelet | pywt.ContinuousWavelet:
    """Returns the wavelet of this name or alias."""
    name = _ALIASES.get(name.lower(), name)
    name = "cmor1.5-1.0" if name == "cmor" else name
    try:
        if name not in pywt.wavelist(kind="discrete"):
            return pywt.ContinuousWavelet(name)
        if pywt.Wavelet(name).orthogonal:
            return pywt.Wavelet(name)
    except ValueError:
        pass
    raise SettingsError(
        f"There is no wavelet {name!r}; use mexh, morl, meyer, cmor, gaus1 to gaus8, or an "
        "orthogonal one of PyWavelets such as sym4, sym8, db8 or coif3."
    )


def _peak_frequency(mother: pywt.Wavelet) -> float:
    """Returns the wavelet's peak frequency. Across scales, a tone peaks where ``√f |Ψ(f)|`` does."""
    *_, psi, time = mother.wavefun(10)
    size = 1 << 20
    freqs = np.abs(np.fft.fftfreq(size, time[1] - time[0]))
    return float(freqs[np.argmax(np.abs(np.fft.fft(psi, size)) * np.sqrt(freqs))])


def _filters(mother: pywt.Wavelet, scales: Array) -> tuple[Array, int]:
    """The window weights for each scale, and their centre.

    Each weight is the stretched wavelet's integral over one sample, as in ``pywt.cwt``. That
    function itself refuses orthogonal wavelets.
    """
    integral, time = pywt.integrate_wavelet(mother, _PRECISION)
    support, step = time[-1] - time[0], time[1] - time[0]
    half = int(scales.max() * support) + 2
    filters = np.zeros((len(scales), 2 * half + 1), integral.dtype)
    for row, scale in zip(filters, scales):
        edges = (np.arange(scale * support + 1) / (scale * step)).astype(int)
        at_edges = integral[edges[edges < len(integral)]].conj()
        first = half - (len(at_edges) + 1) // 2
        row[first:][: len(at_edges) + 1] = np.sqrt(scale) * np.diff(at_edges, prepend=0, append=0)
    if isinstance(mother, pywt.Wavelet):  # lopsided: put each one's energy at the column's time
        for row in filters:
            row[:] = np.roll(row, half - round(np.average(np.arange(len(row)), weights=row**2)))
    return filters, half


@vector_kernel
def _filter(held: Array, hop: int, centre: int, filters: Array, spans: Array, out: Array) -> None:
    """Applies each row's filter, over the span where it is not negligible, to each window."""
    rows, parts, size = filters.shape
    window = np.empty(size, np.float32)
    for i in range(len(out)):
        for m in range(size):  # a wavelet has no mean, and float32 has no room for an offset
            window[m] = held[np.uint64(i * hop + m)] - held[i * hop + centre]
        for row in range(rows):
            for part in range(parts):
                total = np.float32(0)
                for m in range(np.uint64(spans[row, 0]), np.uint64(spans[row, 1])):
                    total += filters[row, part, m] * window[m]
                out[i, row * parts + part] = total
