"""Second-order Butterworth sections, as rows of (b0, b1, b2, a1, a2).

Designed here because importing scipy.signal would add a second to every start.
"""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel


def butterworth(cutoff: float, fs: float, *, high: bool) -> Array:
    """Designs a high-pass or low-pass section, with its cutoff in Hz."""
    k = math.tan(math.pi * cutoff / fs)
    zeros = [1, -2, 1] if high else [k * k, 2 * k * k, k * k]
    poles = [2 * (k * k - 1), 1 - math.sqrt(2) * k + k * k]
    return np.array([*zeros, *poles]) / (1 + math.sqrt(2) * k + k * k)


@kernel
def step(section: Array, x: float, first: float, second: float) -> tuple[float, float, float]:
    """Passes one sample through a section, and returns the output and the two new state values."""
    y = section[0] * x + first
    return y, section[1] * x - section[3] * y + second, section[2] * x - section[4] * y


@kernel
def gain(section: Array, turn: complex) -> complex:
    """Returns the response to a tone that advances by the unit phasor ``turn`` each sample."""
    z = turn.conjugate()
    return (section[0] + z * (section[1] + z * section[2])) / (
        1 + z * (section[3] + z * section[4])
    )
