"""Moments of a time-frequency distribution."""

import numpy as np

from streamecg.core.stage import Array


def instantaneous_frequency(values: Array, freqs: Array) -> Array:
    """The first moment of each column of a Bessel or Wigner-Ville distribution, in Hz.

    NaN where the signal is too weak for the moment to lie on the axis.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        power = values.sum(axis=-1)
        moment = values @ freqs / power
    return np.where((power > 0) & (moment >= freqs[0]) & (moment <= freqs[-1]), moment, np.nan)
