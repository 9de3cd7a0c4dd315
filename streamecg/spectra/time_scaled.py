"""A spectrum for a heart that is faster than a human's."""

from typing import Any

from streamecg.core.stage import Array
from streamecg.spectra.base import Spectrum

# The power of a frequency that each option is.
_POWERS = {"max_frequency": 1, "at": 1, "window": -1}


class TimeScaledSpectrum(Spectrum):
    """Runs a spectrum as if the signal were played ``time_scale`` times slower, so that all of its own
    constants scale too. Options and results are in true seconds and hertz."""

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
