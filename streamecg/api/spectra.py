"""The public spectra, which work without a pipeline on one channel."""

import numpy as np
from numpy.typing import ArrayLike

from streamecg.core.errors import SettingsError, require_range
from streamecg.core.results import Columns
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array, as_block
from streamecg.spectra import bessel, evolutionary, scalogram
from streamecg.spectra.base import Spectrum


class _TimedSpectrum:
    """Gives a stage's columns their times and frequencies."""

    def __init__(self, stage: Spectrum) -> None:
        self._stage, self._count, self._has_ended = stage, 0, False

    @property
    def delay(self) -> float:
        """The seconds of signal after its own time that a column waits for."""
        return float(self._stage.delay)

    def process(self, signal: ArrayLike) -> Columns:
        """Takes the next block. However the signal is cut, the columns are the same.

        Parameters
        ----------
        signal : array, (samples,)
            One channel, in any unit. A column whose window holds a NaN is NaN.

        Returns
        -------
        Columns
            Those that became ready. The last ``delay`` seconds come from ``flush``.
        """
        self._check_is_open()
        return self._timed(self._stage.process(as_block(signal, 1)))

    def flush(self) -> Columns:
        """Ends the signal, and returns the columns that were held back."""
        self._check_is_open()
        self._has_ended = True
        return self._timed(self._stage.flush())

    def reset(self) -> None:
        """Starts again, for another signal."""
        self._stage.reset()
        self._count, self._has_ended = 0, False

    def _check_is_open(self) -> None:
        if self._has_ended:
            raise SettingsError("The spectrum was flushed; call reset() before using it again.")

    def _timed(self, values: Array) -> Columns:
        first, self._count = self._count, self._count + len(values)
        return Columns(
            values, np.arange(first, self._count) / self._stage.column_rate, self._stage.freqs
        )


class EvolutionarySpectrum(_TimedSpectrum):
    """The evolutionary spectrum (Al-Shoshan and Al-Shoshan), as a density in the signal's unit² per Hz.

    Parameters
    ----------
    fs : float
        The sampling rate, in Hz.
    window : float
        The length of the sliding window, in seconds.
    order : int
        The number of polynomials. More follow faster changes, and 1 gives the periodogram.
    taper : bool or str
        If true or ``"on"``, the window falls to zero at its ends. That removes ghost lines beside each beat.
    max_frequency : float
        The highest frequency, in Hz.
    column_rate : float
        Columns a second, roughly.
    resolution : float
        The spacing of the frequencies, in Hz, roughly.

    Examples
    --------
    >>> tone = np.sin(2 * np.pi * 12 * np.arange(1000) / 250)
    >>> values, times, freqs = streamecg.EvolutionarySpectrum(250, order=1).process(tone)
    >>> print(times[100], freqs[values[100].argmax()])
    2.0 12.0
    """

    def __init__(
        self,
        fs: float,
        *,
        window: float = 0.5,
        order: int = 3,
        taper: bool | str = False,
        max_frequency: float = 60.0,
        column_rate: float = 50.0,
        resolution: float = 0.5,
    ) -> None:
        _check(fs, resolution)
        if taper not in (True, False, "on", "off") or order not in range(1, 17):
            raise SettingsError("Give taper as True or False, and an order from 1 to 16.")
        super().__init__(evolutionary.EvolutionarySpectrum(
            fs, window=window, order=int(order), taper="on" if taper in (True, "on") else "off",
            max_frequency=max_frequency, column_rate=column_rate, resolution=resolution,
        ))  # fmt: skip


class BesselDistribution(_TimedSpectrum):
    """The short-window Bessel distribution (Mousa and Saleem), in the signal's unit² per Hz.

    It is real, and negative in places. Give it a signal with no baseline: it is true above about 2 Hz.
    It is that of the analytic signal, so it sums over frequency to twice the signal's power.

    Parameters
    ----------
    fs : float
        The sampling rate, in Hz.
    window : float
        The span of lags, in seconds. A longer one separates closer frequencies.
    alpha : float
        The width of the kernel. A larger one smooths more.
    smoothing : float
        The longest average over time, in seconds. 0 gives the Wigner-Ville distribution.
    max_frequency : float
        The highest frequency, in Hz.
    column_rate : float
        Columns a second, roughly.
    resolution : float
        The spacing of the frequencies, in Hz, roughly.

    Examples
    --------
    >>> tone = np.sin(2 * np.pi * 20 * np.arange(1000) / 250)
    >>> values, times, freqs = streamecg.BesselDistribution(250).process(tone)
    >>> print(freqs[values[100].argmax()])
    20.0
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
    ) -> None:
        _check(fs, resolution)
        super().__init__(bessel.BesselDistribution(
            fs, window=window, alpha=alpha, smoothing=smoothing, max_frequency=max_frequency,
            column_rate=column_rate, resolution=resolution,
        ))  # fmt: skip


class Scalogram(_TimedSpectrum):
    """The continuous wavelet transform: signed or complex coefficients, as ``pywt.cwt`` gives them.

    Parameters
    ----------
    fs : float
        The sampling rate, in Hz.
    wavelet : str
        ``"mexh"``, ``"morl"``, ``"meyer"``, ``"cmor"``, or an orthogonal one of PyWavelets such as ``"sym4"``.
    min_frequency : float
        The lowest frequency, in Hz.
    max_frequency : float
        The highest frequency, in Hz.
    column_rate : float
        Columns a second, roughly.
    rows : int
        The number of frequencies, which are evenly spaced in octaves.

    Examples
    --------
    >>> tone = np.sin(2 * np.pi * 10 * np.arange(2500) / 250)
    >>> values, times, freqs = streamecg.Scalogram(250, wavelet="cmor").process(tone)
    >>> print(round(freqs[abs(values[200]).argmax()]))
    10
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
    ) -> None:
        SignalInfo(fs).check_limits()
        require_range("rows", rows, 2, 1000)
        super().__init__(scalogram.Scalogram(
            fs, wavelet=wavelet, min_frequency=min_frequency, max_frequency=max_frequency,
            column_rate=column_rate, rows=int(rows),
        ))  # fmt: skip


def _check(fs: float, resolution: float) -> None:
    SignalInfo(fs).check_limits()
    require_range("The resolution", resolution, 0.01, 50, "Hz")
