"""The choices in measuring variability, and the spectrum that shows them."""

from typing import NamedTuple

from streamecg.core.stage import Array

Band = tuple[float, float]
# The cycles of its slowest wave that each band needs: 50 s and 25 s with the usual ones.
LOW_CYCLES, HIGH_CYCLES = 2.0, 3.75


class Method(NamedTuple):
    """The choices in measuring heart-rate variability, in species-scaled time.

    The defaults are an adult human's.

    ``boxes`` are the least and most intervals in a box of DFA α1. ``smoothness`` is the λ of the
    trend that is taken out, and ``segment`` the exact seconds of a Welch segment; 0 is neither.
    With ``fills``, short runs of non-NN intervals are interpolated.
    """

    low_band: Band = (0.04, 0.15)
    high_band: Band = (0.15, 0.4)
    rsa_band: Band = (0.12, 0.4)
    boxes: tuple[int, int] = (4, 16)
    smoothness: float = 0.0
    segment: float = 0.0
    fills: bool = False


class IntervalSpectrum(NamedTuple):
    """The spectrum of the intervals, in true Hz.

    ``density`` is in ms²/Hz, and the bands' powers are sums of it.
    """

    freqs: Array
    density: Array
    low_band: Band
    high_band: Band
