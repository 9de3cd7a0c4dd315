"""Lowers the rate of the cleaned signal, for ``--rate``."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.resample import Resampler

# As shares of the new rate: the filter is flat to a third of it, and shut at half of it.
_CUTOFF, _REACH_PERIODS, _BETA = 0.42, 12, 7


class OutputRate:
    """Resamples a stream, so that output ``k`` is the signal at exactly ``k / rate`` seconds."""

    def __init__(self, fs: float, rate: float, channels: int) -> None:
        self._fs, self._rate, self._seen = fs, rate, 0
        self._resampler = Resampler(
            fs, rate, channels, cutoff=_CUTOFF * rate, reach=_REACH_PERIODS / rate, beta=_BETA
        )
        self.delay, self.made = self._resampler.delay, 0

    def process(self, samples: Array, *, last: bool) -> Array:
        self._seen += len(samples)
        out = self._resampler.process(samples) if len(samples) else samples
        if last and self._seen:
            out = np.concatenate((out, self._resampler.flush()))
        self.made += len(out)
        return out

    def times_of(self, count: int) -> Array:
        """The seconds of the last so many outputs."""
        return np.arange(self.made - count, self.made) / self._rate
