"""``--denoise ehos``: Al-Shoshan and Al-Shoshan's reconstruction, their equation 14."""

import numpy as np

from streamecg.core.stage import Array, as_block, mark_missing
from streamecg.dsp.fir import Fir
from streamecg.dsp.polynomials import evolutionary_window


class EhosDenoiser:
    """The signed cube root of ``Σ [w(m) x(m)]³``, scaled so that a constant passes unchanged."""

    def __init__(self, fs: float, channels: int, *, window: float = 0.06, order: int = 3) -> None:
        self.channels = channels
        weights = evolutionary_window(max(round(window * fs), order) | 1, order) ** 3
        self._sum = Fir(fs, channels, weights / weights.sum(), ahead=len(weights) // 2)
        self.delay = self._sum.delay

    def reset(self) -> None:
        self._sum.reset()

    def process(self, samples: Array) -> Array:
        # Shrunk by an exact power of two, so that cubes of large counts still count as usable.
        scaled = mark_missing(as_block(samples, self.channels)) / 2**34
        return np.cbrt(self._sum.process(scaled * scaled * scaled)) * 2**34

    def flush(self) -> Array:
        return np.cbrt(self._sum.flush()) * 2**34
