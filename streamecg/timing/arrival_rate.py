"""The rate at which a device counts, going by when its data arrive."""

import numpy as np

from streamecg.core.stage import Array

# Each round of the fit keeps this share of the arrivals, the earliest, while there are this many.
_FIT_ROUNDS, _EARLY_SHARE, _FEWEST_TO_TRIM = 3, 0.7, 12
# A silence of this many usual waits, and at least this many seconds, may hide a loss.
_SILENT_WAITS, _SHORTEST_SILENCE = 3, 0.04


def seconds_a_tick(ticks: Array, arrivals: Array) -> float:
    """The slope of ``arrivals`` against ``ticks``, or infinity if they show none."""
    return _fit(ticks, arrivals)[0]


def scatter(ticks: Array, arrivals: Array) -> float:
    """The deviation of ``arrivals`` about that slope, in seconds."""
    return _fit(ticks, arrivals)[1]


def _fit(ticks: Array, arrivals: Array) -> tuple[float, float]:
    """Uses the last tick of each bunch. Each stretch between silences has a level of its own."""
    is_last = np.diff(arrivals, append=np.inf) > 0
    ticks, times = ticks[is_last], arrivals[is_last]
    waits = np.diff(times, prepend=times[0])
    stretches = np.cumsum(waits > max(_SILENT_WAITS * np.median(waits), _SHORTEST_SILENCE))
    deviations = []
    for _ in range(_FIT_ROUNDS):
        sizes = np.maximum(np.bincount(stretches), 1)
        x, y = (v - (np.bincount(stretches, v) / sizes)[stretches] for v in (ticks, times))
        if not x @ y > 0:
            return np.inf, np.inf
        slope = float(x @ y / (x @ x))
        lags = y - slope * x
        deviations.append(float(lags.std()))
        if len(ticks) > _FEWEST_TO_TRIM:
            is_early = lags <= np.quantile(lags, _EARLY_SHARE)
            ticks, times, stretches = ticks[is_early], times[is_early], stretches[is_early]
    return slope, deviations[0]
