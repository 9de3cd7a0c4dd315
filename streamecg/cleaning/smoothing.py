"""The band-pass and the moving average on either side of Jani and Islam's canceller."""

import numpy as np

from streamecg.core.errors import SettingsError
from streamecg.core.stage import Array, CausalStage, as_block
from streamecg.dsp import biquad
from streamecg.dsp.fir import Fir
from streamecg.dsp.jit import kernel
from streamecg.dsp.missing import usable


class BandPass(CausalStage):
    """A second-order Butterworth high-pass and low-pass in series."""

    def __init__(self, fs: float, channels: int, *, low: float, high: float) -> None:
        if not 0 < low < high < fs / 2:
            raise SettingsError(
                f"The band-pass is {low:g} to {high:g} Hz; use rising edges below {fs / 2:g} Hz."
            )
        self.channels = channels
        self._sections = np.array(
            [biquad.butterworth(low, fs, high=True), biquad.butterworth(high, fs, high=False)]
        )
        self.reset()

    def reset(self) -> None:
        self._state = np.full((self.channels, 5), np.nan)

    def process(self, samples: Array) -> Array:
        block = as_block(samples, self.channels)
        out = np.empty_like(block)
        _band_pass(block, self._sections[0], self._sections[1], self._state, out)
        return out


def moving_average(fs: float, channels: int, *, seconds: float, centred: bool) -> Fir:
    """A trailing average needs no future sample, but shifts waves by half its length."""
    size = max(round(seconds * fs), 1) | centred
    return Fir(fs, channels, np.full(size, 1 / size), ahead=size // 2 if centred else 0)


@kernel
def _band_pass(block: Array, high_pass: Array, low_pass: Array, state: Array, out: Array) -> None:
    for c in range(len(state)):
        offset, a, b, d, e = state[c]
        for n in range(len(block)):
            x = block[n, c] if usable(block[n, c]) else np.nan
            if not abs(x - offset) + abs(a) + abs(d) > 1e-100:
                offset, a, b, d, e = x, 0.0, 0.0, 0.0, 0.0
            y, a, b = biquad.step(high_pass, x - offset, a, b)
            out[n, c], d, e = biquad.step(low_pass, y, d, e)
        state[c, 0], state[c, 1], state[c, 2], state[c, 3], state[c, 4] = offset, a, b, d, e
