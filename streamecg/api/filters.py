"""The public adaptive filters, which work without a pipeline on any number of channels."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from streamecg.cleaning import canceller
from streamecg.cleaning.hum import canceller as hum
from streamecg.core.errors import SettingsError
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array, as_block, as_columns


class Canceller:
    """Subtracts from a signal whatever its reference channels can explain (Jani and Islam).

    It uses no future sample, and its results do not depend on how the signal is cut into blocks.

    Parameters
    ----------
    fs : float
        The sampling rate, in Hz.
    method : str
        ``"nlms"`` (normalised least mean squares), ``"lms"`` (the paper's) or ``"rls"``.
    taps : int
        The weights for each reference.
    memory : float
        The seconds over which the weights are averaged. A shorter one follows changes sooner, and is noisier.
    step : float or None
        A fixed step in place of ``memory``. With ``"lms"`` it is Widrow's μ, as in ``w += 2 μ e x``,
        and depends on the references' unit.
    high_pass : float
        The weights learn only from above this many Hz. 0 gives the textbook filter.

    Examples
    --------
    >>> ecg = streamecg.synthetic_ecg(60, 250).signal[:, 0]
    >>> reference = np.random.default_rng(0).standard_normal(len(ecg))
    >>> cleaned = streamecg.Canceller(250).process(ecg + 0.5 * reference, reference)
    >>> print(np.std((cleaned - ecg)[5000:]) < 0.02)
    True
    """

    def __init__(
        self,
        fs: float,
        *,
        method: str = "nlms",
        taps: int = 4,
        memory: float = 10.0,
        step: float | None = None,
        high_pass: float = 1.0,
    ) -> None:
        SignalInfo(fs).check_limits()
        if not (memory > 0 and 0 <= high_pass < fs / 2):
            raise SettingsError("Give a memory over 0 s, and a high_pass from 0 to half the rate.")
        self._make = partial(
            canceller.Canceller,
            fs,
            method=method,
            taps=taps,
            memory=memory,
            step=step,
            high_pass=high_pass,
        )
        self._make(1, 1)  # so that a wrong option is said here
        self._stage: canceller.Canceller | None = None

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
        return stage.process(both).reshape(np.shape(signal))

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
