"""The base class of every spectrum: a low analysis rate, sliding windows and a time for each column."""

from typing import Any

import numpy as np

from streamecg.core.errors import require_range
from streamecg.core.stage import Array, as_block, mark_missing
from streamecg.dsp.buffers import SlidingWindows
from streamecg.dsp.resample import Resampler

_BATCH = 256
# Limits are counted in samples, so that they follow the rate. They bound a stage's memory.
_FEWEST_IN_A_WINDOW, _LONGEST_HOP, _LARGEST_TRANSFORM = 4, 25_000, 250_000
# The highest frequency is at least the sampling rate over this.
_LARGEST_DECIMATION = 2000


class Spectrum:
    """A stage from one lead to (columns, freqs). Column ``k`` is centred at ``k / column_rate`` s.

    A subclass calls ``_frame`` with the extent of its window and defines ``_columns``. A column
    whose window holds a missing sample is NaN.

    ``speed`` says how many times faster than an ECG the signal is. It scales the filters and limits
    that have no argument of their own; all arguments are in true seconds and hertz.
    """

    channels = 1
    dtype: type = np.float32
    freqs: Array

    def __init__(
        self,
        fs: float,
        max_frequency: float,
        column_rate: float,
        oversampling: float = 2.5,
        speed: float = 1.0,
    ) -> None:
        most = max(fs, 1000)
        require_range("The highest frequency", max_frequency, fs / _LARGEST_DECIMATION, most, "Hz")
        self.rate = min(float(fs), oversampling * max_frequency)
        require_range("The column rate", column_rate, self.rate / _LONGEST_HOP, most, "a second")
        self.top = min(max_frequency, fs / 2)
        self.hop = max(round(self.rate / column_rate), 1)
        self.column_rate = self.rate / self.hop
        self._speed = speed
        self._resampler = None
        if self.rate < fs:
            # The resampler's table of phases is sized for the rates of an ECG.
            rate, top = self.rate / speed, self.top / speed
            self._resampler = Resampler(
                fs / speed, rate, self.channels, cutoff=rate / 2, reach=2 / (rate - 2 * top)
            )

    def _check_window(self, name: str, seconds: float, most_samples: int) -> None:
        """Raises if a window would be too short to mean anything, or longer than ``most_samples``."""
        shortest = min(0.05 / self._speed, _FEWEST_IN_A_WINDOW / self.rate)
        require_range(name, seconds, shortest, most_samples / self.rate, "s")

    def _check_resolution(self, resolution: float) -> None:
        """Raises if frequencies this far apart would be too few or too many."""
        finest, coarsest = self.rate / _LARGEST_TRANSFORM, max(50 * self._speed, self.rate / 4)
        require_range("The resolution", resolution, finest, coarsest, "Hz")

    def _frame(self, before: int, after: int) -> None:
        """Sets the extent of the window, in samples at the analysis rate."""
        self._windows = SlidingWindows(before, after, self.hop)
        self.delay = after / self.rate
        if self._resampler:
            self.delay += self._resampler.delay / self._speed

    def _bins(self, spacing: float) -> Array:
        """Returns the frequencies from 0 to the top one, ``spacing`` Hz apart."""
        return np.arange(int(self.top / spacing + 1e-9) + 1) * spacing

    def _prepare(self, samples: Array, last: bool) -> Array:
        """Returns what the windows slide over, given (samples, channels) at the analysis rate."""
        return samples[:, 0]

    def _columns(self, held: Array, out: Array) -> None:
        """Fills ``out`` with columns. The window of column ``i`` starts at ``held[i * hop]``."""
        raise NotImplementedError

    def reset(self) -> None:
        self._windows.reset()
        if self._resampler:
            self._resampler.reset()

    def process(self, samples: Array) -> Array:
        block = as_block(samples, self.channels)
        slow = self._resampler.process(block) if self._resampler else mark_missing(block)
        return self._slide(slow, last=False)

    def flush(self) -> Array:
        slow = self._resampler.flush() if self._resampler else np.empty((0, self.channels))
        return self._slide(slow, last=True)

    def _slide(self, slow: Array, last: bool) -> Array:
        held, count = self._windows.push(self._prepare(slow, last), last=last)
        out: Array = np.empty((count, len(self.freqs)), self.dtype)
        span = self._windows.before + self._windows.after + 1
        for first in range(0, count, _BATCH):  # batches that stay in the processor's cache
            end = min(first + _BATCH, count)
            self._columns(held[first * self.hop : (end - 1) * self.hop + span], out[first:end])
        return out


# The power of a frequency that each option is.
_POWERS = {"max_frequency": 1, "at": 1, "window": -1}


class TimeScaledSpectrum(Spectrum):
    """Adapts a spectrum to a heart that is faster than a human's.

    It runs as if the signal were played ``time_scale`` times slower, so that all of its own
    constants scale too. Options and results are in true seconds and hertz.
    """

    def __init__(
        self,
        kind: type[Spectrum],
        fs: float,
        options: dict[str, Any],
        time_scale: float,
        *,
        is_density: bool,
    ) -> None:
        slowed = {
            name: value / time_scale ** _POWERS[name] if name in _POWERS else value
            for name, value in options.items()
        }
        self._slow = slow = kind(fs / time_scale, **slowed)
        self._factor = 1 / time_scale if is_density else 1.0
        self.channels, self.dtype, self.freqs = slow.channels, slow.dtype, slow.freqs * time_scale
        self.column_rate, self.delay = slow.column_rate * time_scale, slow.delay / time_scale

    def reset(self) -> None:
        self._slow.reset()

    def process(self, samples: Array) -> Array:
        return self._slow.process(samples) * self._factor

    def flush(self) -> Array:
        return self._slow.flush() * self._factor
