"""The band-pass and the moving average on either side of Jani and Islam's canceller."""

import numpy as np

from streamecg.cleaning.chain import CompiledStage
from streamecg.core.errors import SettingsError
from streamecg.core.stage import Array
from streamecg.dsp import biquad
from streamecg.dsp.fir import Fir
from streamecg.dsp.jit import kernel
from streamecg.dsp.missing import usable


class BandPass(CompiledStage):
    """A second-order Butterworth high-pass and low-pass in series."""

    def __init__(self, fs: float, channels: int, *, low: float, high: float) -> None:
        if not 0 < low < high < fs / 2:
            raise SettingsError(
                f"The band-pass is {low:g} to {high:g} Hz; use rising edges below {fs / 2:g} Hz."
            )
        self.channels = channels
        self._high = biquad.butterworth(low, fs, high=True)
        self._low = biquad.butterworth(high, fs, high=False)
        self.reset()

    def reset(self) -> None:
        offsets, delays = np.full(self.channels, np.nan), np.zeros((2, self.channels, 2))
        self.kernel, self.arguments = _band_pass, (self._high, self._low, offsets, *delays)


def moving_average(fs: float, channels: int, *, seconds: float, centred: bool) -> Fir:
    """Makes a moving average. A trailing one needs no future sample, but shifts waves by half its length."""
    size = max(round(seconds * fs), 1) | centred
    return Fir(fs, channels, np.full(size, 1 / size), ahead=size // 2 if centred else 0)


@kernel
def _band_pass(
    block: Array, out: Array, high_pass: Array, low_pass: Array, offsets: Array, high_delays: Array,
    low_delays: Array,
) -> None:  # fmt: skip
    """Filters each channel from its first value, so that an offset causes no transient."""
    for c in range(len(offsets)):
        offset, (high1, high2), (low1, low2) = offsets[c], high_delays[c], low_delays[c]
        for n in range(len(block)):
            x = block[n, c] if usable(block[n, c]) else np.nan
            if not abs(x - offset) + abs(high1) + abs(low1) > 1e-100:
                offset, high1, high2, low1, low2 = x, 0.0, 0.0, 0.0, 0.0
            y, high1, high2 = biquad.step(high_pass, x - offset, high1, high2)
            out[n, c], low1, low2 = biquad.step(low_pass, y, low1, low2)
        offsets[c], high_delays[c], low_delays[c] = offset, (high1, high2), (low1, low2)
