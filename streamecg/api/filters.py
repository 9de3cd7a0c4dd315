"""The public adaptive filters, which work without a pipeline on any number of channels."""

import warnings
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from streamecg.api.defaults import Default, for_rate
from streamecg.cleaning import canceller
from streamecg.cleaning.adaptive_filter import Rule, Tuning
from streamecg.cleaning.hum import canceller as hum
from streamecg.core.errors import SettingsError, StreamEcgError, require_range
from streamecg.core.results import FilterWeights
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array, as_block, as_columns

_MEMORY, _HIGH_PASS = Default(10.0), Default(1.0)


class Canceller:
    """Subtracts from a signal whatever its reference channels can explain (Jani and Islam).

    It uses no future sample, and its results do not depend on how the signal is cut into blocks.

    It guards the signal against a reference that is knocked or comes loose. With ``"lms"``, a ``step`` or
    ``high_pass=0``, it has no such guard, and follows the textbook rule exactly.

    Parameters
    ----------
    fs : float
        Any sampling rate, in Hz. Outside 100 to 8000 Hz, the default times and frequencies scale with it.
    method : str
        ``"nlms"`` (normalised least mean squares), ``"lms"`` (the paper's) or ``"rls"``.
    taps : int
        The weights for each reference.
    memory : float
        The seconds over which the weights are averaged. A shorter memory follows changes sooner, and is
        noisier.
    step : float or None
        A fixed step in place of ``memory``. With ``"lms"`` it is Widrow's μ, as in ``w += 2 μ e x``,
        and depends on the references' unit. ``"rls"`` has no step.
    high_pass : float
        The weights learn only from frequencies above this, in Hz. 0 gives the textbook filter.

    Examples
    --------
    >>> ecg = streamecg.synthetic_ecg(60, 250).signal[:, 0]
    >>> reference = np.random.default_rng(0).standard_normal(len(ecg))
    >>> canceller = streamecg.Canceller(250)
    >>> cleaned = canceller.process(ecg + 0.5 * reference, reference)
    >>> print(np.std((cleaned - ecg)[5000:]) < 0.02, round(canceller.weights[0, 0, 0], 1))
    True 0.5
    """

    def __init__(
        self,
        fs: float,
        *,
        method: str = "nlms",
        taps: int = 4,
        memory: float = _MEMORY,
        step: float | None = None,
        high_pass: float = _HIGH_PASS,
    ) -> None:
        memory, high_pass, speed = for_rate(fs, memory=memory, high_pass=high_pass).values()
        if not (memory > 0 and 0 <= high_pass < fs / 2):
            raise SettingsError("Give a memory over 0 s, and a high_pass from 0 to half the rate.")
        if step == 0:
            warnings.warn(
                "A step of 0 is read as None; give None, or a step above 0.", stacklevel=2
            )
        if method == "rls" and step is not None:
            warnings.warn("step is ignored, as rls has no step; give memory instead.", stacklevel=2)
        is_textbook = high_pass == 0 or method == "lms" or (method == "nlms" and step is not None)
        # The stage knows only the rates of an ECG, so it gets any other signal as if played at one.
        tuning = Tuning(memory * speed, high_pass / speed, high_pass / speed / 100)
        self._fs, self._rule = fs, Rule(method, taps, step)
        self._make = partial(
            canceller.TextbookCanceller if is_textbook else canceller.Canceller,
            fs / speed,
            rule=self._rule,
            tuning=tuning._replace(prior=0.0, is_checked=False) if is_textbook else tuning,
        )
        self._make(1, 1)  # so that a wrong option is said here
        self._stage: canceller.Canceller | None = None

    @property
    def weights(self) -> Array:
        """A copy of the present weights, as (channels, references, taps) with the newest tap first.

        Before the first block, the numbers of channels and references are not known, and are 0.
        """
        return self._stage.filter.weights if self._stage else np.empty((0, 0, self._rule.taps))

    def response(self, points: int = 257) -> tuple[Array, Array]:
        """The frequency response of the present weights: the path from each reference to each channel.

        Parameters
        ----------
        points : int
            The number of frequencies.

        Returns
        -------
        freqs : array, (points,)
            Evenly spaced from 0 to half the sampling rate, in Hz.
        gain : array, (channels, references, points)
            Complex, in the signal's unit over the reference's.
        """
        require_range("points", points, 2, 1e7)
        freqs = np.linspace(0, self._fs / 2, int(points))
        return freqs, FilterWeights([], [], self.weights, 1 / self._fs).response(freqs)

    def process(self, signal: ArrayLike, reference: ArrayLike) -> Array:
        """Cleans the next block.

        Parameters
        ----------
        signal : array, (samples,) or (samples, channels)
            In any unit. A missing sample is NaN.
        reference : array, (samples,) or (samples, references)
            Channels that hold the noise but not the wanted signal, in any unit. Where one is NaN,
            its noise stays in the output.

        Returns
        -------
        array
            Of the shape and unit of ``signal``.
        """
        primary, noise = as_columns(signal), as_columns(reference)
        if len(primary) != len(noise):
            raise SettingsError(
                f"The signal has {len(primary)} samples and the reference {len(noise)}; pass as many of each."
            )
        stage = self._stage = self._stage or self._make(primary.shape[1], noise.shape[1])
        both = np.hstack((as_block(primary, stage.channels), as_block(noise, stage.references)))
        cleaned = stage.process(both)
        if stage.filter.diverged_at:
            raise StreamEcgError(f"The canceller failed: {stage.filter.divergence_text}.")
        return cleaned.reshape(np.shape(signal))

    def reset(self) -> None:
        """Forgets the signal, and the number of its channels."""
        self._stage = None


class HumCanceller:
    """Finds mains hum, follows its frequency, and subtracts it with its harmonics.

    Until hum is found, which takes a second or two, samples pass unchanged. It uses no future sample.

    Parameters
    ----------
    fs : float
        The sampling rate, in Hz.
    mains : float or None
        50 or 60 Hz; by default, whichever is found.

    Examples
    --------
    >>> ecg = streamecg.synthetic_ecg(20, 500).signal[:, 0]
    >>> hum = 0.3 * np.sin(2 * np.pi * 50.2 * np.arange(len(ecg)) / 500)
    >>> canceller = streamecg.HumCanceller(500)
    >>> cleaned = canceller.process(ecg + hum)
    >>> print(f"{canceller.frequency:.1f} Hz", np.std((cleaned - ecg)[2500:]) < 0.005)
    50.2 Hz True
    """

    def __init__(self, fs: float, *, mains: float | None = None) -> None:
        SignalInfo(fs).check_limits()
        hum.HumCanceller(fs, 1, mains=mains)  # so that a wrong option is said here
        self._fs, self._mains = fs, mains
        self._stage: hum.HumCanceller | None = None

    @property
    def frequency(self) -> float | None:
        """The hum that is being removed, in Hz; None if there is none."""
        return self._stage.frequency if self._stage else None

    def process(self, signal: ArrayLike) -> Array:
        """Cleans the next block.

        Parameters
        ----------
        signal : array, (samples,) or (samples, channels)
            In any unit. A missing sample is NaN.

        Returns
        -------
        array
            Of the same shape and unit.
        """
        block = as_columns(signal)
        self._stage = self._stage or hum.HumCanceller(self._fs, block.shape[1], mains=self._mains)
        return self._stage.process(block).reshape(np.shape(signal))

    def reset(self) -> None:
        """Forgets the signal, and the number of its channels."""
        self._stage = None
