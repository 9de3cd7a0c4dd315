"""The public spectra, which work without a pipeline on one channel."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from streamecg.api.defaults import Default, for_rate
from streamecg.core.errors import SettingsError, require_range
from streamecg.core.results import Columns
from streamecg.core.stage import Array, as_block
from streamecg.spectra import bessel, even_order_warning, evolutionary, scalogram, spectrogram
from streamecg.spectra.base import Spectrum

# The defaults at the rates of an ECG, in seconds and hertz.
_WINDOW, _LAG_WINDOW, _SMOOTHING = Default(0.5), Default(0.42), Default(0.2)
_MIN_FREQUENCY, _MAX_FREQUENCY = Default(2), Default(60)
_COLUMN_RATE, _RESOLUTION = Default(50), Default(0.5)
# A column rate that misses the caller's by more than this share is pointed out.
_COLUMN_RATE_TOLERANCE = 0.1


class _TimedSpectrum:
    """Gives a stage's columns their times and frequencies."""

    def __init__(self, stage: Spectrum, fs: float, column_rate: float) -> None:
        self._stage, self._count, self._has_ended = stage, 0, False
        is_missed = abs(stage.column_rate / column_rate - 1) > _COLUMN_RATE_TOLERANCE
        if is_missed and not isinstance(column_rate, Default):
            remedy = " A higher max_frequency raises that rate." if stage.rate < fs else ""
            warnings.warn(
                f"column_rate is {column_rate:g}, but there will be {stage.column_rate:g} columns a "
                f"second. Use {stage.rate:g}, the rate at which the signal is analysed, divided by a "
                f"whole number.{remedy}",
                stacklevel=3,
            )

    @property
    def column_rate(self) -> float:
        """The true number of columns a second."""
        return float(self._stage.column_rate)

    @property
    def delay(self) -> float:
        """The look-ahead of each column, in seconds."""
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
            The columns that became ready. The last ``delay`` seconds come from ``flush``.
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
        Any sampling rate, in Hz. Outside 100 to 8000 Hz, the default times and frequencies scale with it.
    window : float
        The length of the sliding window, in seconds.
    order : int
        The number of polynomials. More follow faster changes, and 1 gives the periodogram.
        Use an odd number: an even one gives the same values as the one below it, and a warning.
    taper : bool or str
        If true or ``"on"``, the window falls to zero at its ends. That removes false lines beside each beat.
    max_frequency : float
        The highest frequency, in Hz.
    column_rate : float
        The columns per second. You get a warning if the nearest possible rate differs by over 10%.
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
        window: float = _WINDOW,
        order: int = 3,
        taper: bool | str = False,
        max_frequency: float = _MAX_FREQUENCY,
        column_rate: float = _COLUMN_RATE,
        resolution: float = _RESOLUTION,
    ) -> None:
        if taper not in (True, False, "on", "off") or order not in range(1, 17):
            raise SettingsError("Give taper as True or False, and an order from 1 to 16.")
        options = for_rate(
            fs, window=window, max_frequency=max_frequency, column_rate=column_rate, resolution=resolution
        )  # fmt: skip
        stage = evolutionary.EvolutionarySpectrum(
            fs, order=int(order), taper="on" if taper in (True, "on") else "off", **options
        )
        super().__init__(stage, fs, column_rate)
        if warning := even_order_warning(int(order)):
            warnings.warn(warning, stacklevel=2)


class Spectrogram(_TimedSpectrum):
    """The spectrogram with a Hann window, as a one-sided density in the signal's unit² per Hz.

    Parameters
    ----------
    fs : float
        Any sampling rate, in Hz. Outside 100 to 8000 Hz, the default times and frequencies scale with it.
    window : float
        The length of the sliding window, in seconds. A longer one separates closer frequencies.
    max_frequency : float
        The highest frequency, in Hz.
    column_rate : float
        The columns per second. You get a warning if the nearest possible rate differs by over 10%.
    resolution : float
        The spacing of the frequencies, in Hz, roughly.

    Examples
    --------
    >>> intervals = 50 * np.sin(2 * np.pi * 0.25 * np.arange(1200) / 4)
    >>> values, times, freqs = streamecg.Spectrogram(4).process(intervals)
    >>> print(times[100], round(freqs[values[100].argmax()], 2))
    125.0 0.25
    """

    def __init__(
        self,
        fs: float,
        *,
        window: float = _WINDOW,
        max_frequency: float = _MAX_FREQUENCY,
        column_rate: float = _COLUMN_RATE,
        resolution: float = _RESOLUTION,
    ) -> None:
        options = for_rate(
            fs, window=window, max_frequency=max_frequency, column_rate=column_rate, resolution=resolution
        )  # fmt: skip
        super().__init__(spectrogram.Spectrogram(fs, **options), fs, column_rate)


class BesselDistribution(_TimedSpectrum):
    """The short-window Bessel distribution (Mousa and Saleem), in the signal's unit² per Hz.

    The values are real, and can be negative. They are accurate above about 2 Hz, so remove the baseline
    first. That limit scales with ``fs`` as the defaults do. The distribution uses the analytic signal, so
    its sum over frequency is twice the signal's power.

    Parameters
    ----------
    fs : float
        Any sampling rate, in Hz. Outside 100 to 8000 Hz, the default times and frequencies scale with it.
    window : float
        The span of lags, in seconds. A longer one separates closer frequencies.
    alpha : float
        The width of the kernel. A larger one smooths more.
    smoothing : float
        The longest average over time, in seconds. 0 gives the Wigner-Ville distribution.
    max_frequency : float
        The highest frequency, in Hz.
    column_rate : float
        The columns per second. You get a warning if the nearest possible rate differs by over 10%.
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
        window: float = _LAG_WINDOW,
        alpha: float = 0.5,
        smoothing: float = _SMOOTHING,
        max_frequency: float = _MAX_FREQUENCY,
        column_rate: float = _COLUMN_RATE,
        resolution: float = _RESOLUTION,
    ) -> None:
        options = for_rate(
            fs, window=window, smoothing=smoothing, max_frequency=max_frequency,
            column_rate=column_rate, resolution=resolution,
        )  # fmt: skip
        super().__init__(bessel.BesselDistribution(fs, alpha=alpha, **options), fs, column_rate)


class WignerVille(_TimedSpectrum):
    """The Wigner-Ville distribution with a Hann window over its lags, in the signal's unit² per Hz.

    It is ``BesselDistribution`` with no smoothing over time. So it is sharper, and shows a strong
    cross-term halfway between any two components.

    Parameters
    ----------
    fs : float
        Any sampling rate, in Hz. Outside 100 to 8000 Hz, the default times and frequencies scale with it.
    window : float
        The span of lags, in seconds. A longer one separates closer frequencies.
    max_frequency : float
        The highest frequency, in Hz.
    column_rate : float
        The columns per second. You get a warning if the nearest possible rate differs by over 10%.
    resolution : float
        The spacing of the frequencies, in Hz, roughly.

    Examples
    --------
    >>> tones = np.cos(2 * np.pi * np.outer(np.arange(1000) / 250, [10, 30])).sum(axis=1)
    >>> values, times, freqs = streamecg.WignerVille(250).process(tones)
    >>> print(freqs[values[100].argmax()])  # the cross-term
    20.0
    """

    def __init__(
        self,
        fs: float,
        *,
        window: float = _LAG_WINDOW,
        max_frequency: float = _MAX_FREQUENCY,
        column_rate: float = _COLUMN_RATE,
        resolution: float = _RESOLUTION,
    ) -> None:
        options = for_rate(
            fs, window=window, max_frequency=max_frequency, column_rate=column_rate, resolution=resolution
        )  # fmt: skip
        super().__init__(bessel.WignerVille(fs, **options), fs, column_rate)


class Scalogram(_TimedSpectrum):
    """The continuous wavelet transform: signed or complex coefficients, as ``pywt.cwt`` gives them.

    Parameters
    ----------
    fs : float
        Any sampling rate, in Hz. Outside 100 to 8000 Hz, the default times and frequencies scale with it.
    wavelet : str
        ``"mexh"``, ``"morl"``, ``"meyer"``, ``"cmor"``, or an orthogonal one of PyWavelets such as ``"sym4"``.
    min_frequency : float
        The lowest frequency, in Hz.
    max_frequency : float
        The highest frequency, in Hz.
    column_rate : float
        The columns per second. You get a warning if the nearest possible rate differs by over 10%.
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
        min_frequency: float = _MIN_FREQUENCY,
        max_frequency: float = _MAX_FREQUENCY,
        column_rate: float = _COLUMN_RATE,
        rows: int = 48,
    ) -> None:
        options = for_rate(
            fs, min_frequency=min_frequency, max_frequency=max_frequency, column_rate=column_rate
        )
        require_range("rows", rows, 2, 1000)
        stage = scalogram.Scalogram(fs, wavelet=wavelet, rows=int(rows), **options)
        super().__init__(stage, fs, column_rate)
