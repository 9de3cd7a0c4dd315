"""Brings a signal that is faster than the stages take down to a rate that they do."""

from collections.abc import Iterable, Iterator

from streamecg.core.stage import Array
from streamecg.dsp.resample import Resampler

_LOWEST_RESULT = 2000


def decimated_rate(fs: float) -> float:
    """A whole fraction of ``fs`` from 2 to 4 kHz, and a whole number if one is."""
    rates = [
        fs / factor for factor in range(int(fs / _LOWEST_RESULT), int(fs / 2 / _LOWEST_RESULT), -1)
    ]
    return next((rate for rate in rates if rate.is_integer()), rates[0])


def decimate(blocks: Iterable[Array], fs: float, channels: int) -> Iterator[Array]:
    """The blocks at ``decimated_rate``, flat to a quarter of that rate and with no delay."""
    rate = decimated_rate(fs)
    resampler = Resampler(fs, rate, channels, cutoff=0.4 * rate, reach=8 / rate, beta=7)
    yield from map(resampler.process, filter(len, blocks))
    yield resampler.flush()
