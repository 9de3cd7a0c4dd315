"""Predicts the next interval from the last few, by an adaptive autoregression."""

import math

import numpy as np

from streamecg.dsp.least_squares import solve_normal_equations

# The intervals that a prediction uses, and the forgetting factor of its least squares.
_ORDER, _MEMORY = 8, 0.99
# An interval further than this share from its prediction is taken for an extra or a missed beat.
_ODD = 0.2
# After more of those in a row than this, the rate itself has changed.
_LONGEST_ODD_RUN = 3
# An interval's weight in the level about which the intervals swing.
_LEVEL_WEIGHT = 0.1
# The weights lean towards this share of the last swing: by this share of the evidence, and this at least.
_PRIOR_WEIGHT, _PRIOR_SHARE, _LEAST_PRIOR = 0.6, 0.04, 5e-4


class IntervalPredictor:
    """Predicts the next interval.

    ``expected`` is in the unit of the intervals, and NaN until there has been one.
    """

    def __init__(self) -> None:
        self._past, self._weights = np.zeros(_ORDER), np.zeros((1, _ORDER))
        self._moments = np.zeros((_ORDER + 1, _ORDER))
        self.expected = self._level = math.nan
        self._odd_run = 0

    def add(self, interval: float) -> None:
        """Learns from an interval, and updates ``expected``."""
        is_odd = not abs(interval / self.expected - 1) < _ODD
        self._odd_run = self._odd_run + 1 if is_odd else 0
        if math.isnan(self.expected) or self._odd_run > _LONGEST_ODD_RUN:
            self._past[:], self._level, self._odd_run = interval, interval, 0
        elif is_odd:
            interval = self.expected
        else:
            swings = np.append(self._past, interval) / self._level - 1
            self._moments *= _MEMORY
            self._moments += np.outer(swings, swings[:-1])
        self._past[1:], self._past[0] = self._past[:-1], interval
        self._level += _LEVEL_WEIGHT * (interval - self._level)
        moments = self._moments.copy()
        prior = _PRIOR_SHARE * self._moments.trace() + _LEAST_PRIOR
        moments[:_ORDER] += prior * np.eye(_ORDER)
        moments[_ORDER, 0] += _PRIOR_WEIGHT * prior
        solve_normal_equations(moments, 0.0, self._weights)
        self.expected = self._level + float(self._weights[0] @ (self._past - self._level))
