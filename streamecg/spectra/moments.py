"""Moments of a time-frequency distribution."""

import numpy as np

from streamecg.core.stage import Array


def instantaneous_frequency(values: Array, freqs: Array) -> Array:
    """The mean frequency of each column of a Bessel or Wigner-Ville distribution.

    Parameters
    ----------
    values : array, (times, freqs)
    freqs : array, (freqs,)
        In Hz.

    Returns
    -------
    array, (times,)
        In Hz. NaN where the signal is too weak for a mean that lies among ``freqs``.

    Examples
    --------
    >>> tone = np.sin(2 * np.pi * 15 * np.arange(1000) / 250)
    >>> values, times, freqs = streamecg.BesselDistribution(250).process(tone)
    >>> print(round(streamecg.instantaneous_frequency(values, freqs)[100]))
    15
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        power = values.sum(axis=-1)
        moment = values @ freqs / power
    return np.where((power > 0) & (moment >= freqs[0]) & (moment <= freqs[-1]), moment, np.nan)
