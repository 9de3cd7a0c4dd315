"""Makes evenly spaced stamps that follow the fitted line without jumping when it is fitted again."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.line_fit import LineFit

# Stamps that are this many seconds behind the line jump to it, as steering would take too long.
# They do not while the line is young, when a wrong rate is the cause and a jump would be a false gap.
_JUMP_SECONDS = 0.25
# So do those within this share of a period of an exact line, so that exact stamps pass unchanged.
_SNAP_PERIODS = 0.25
# The error that noise in the fit explains: these seconds, plus so many jitters and bursts.
_NOISE_SECONDS, _NOISE_JITTERS, _NOISE_BURSTS = 0.01, 3, 0.15
# Steering, as (largest relative change of the period, seconds in which to reach the line). Noise is
# steered out gently, so that intervals between beats stay true.
_GENTLE, _FIRM = (0.003, 3.0), (0.5, 0.2)


class StampSmoother:
    """Stamps each block from where the last one ended, at a period that steers towards ``line``."""

    def __init__(self, line: LineFit) -> None:
        self._line, self.last = line, math.nan

    def start(self) -> None:
        """Begins on the line, once there is one."""
        self.last = self._line.origin - self._line.period

    def next_stamps(self, count: int, lost: int) -> Array:
        """Stamps for ``count`` samples that follow ``lost`` missing ones.

        The line must have counted the missing samples, and not yet the others.
        """
        line = self._line
        due = line.origin + (line.count - 1) * line.period
        start, period = steer(
            self.last + lost * line.period, due, line.period, count, self.noise, line.is_exact, line.is_young
        )  # fmt: skip
        self.last = start + count * period
        return np.arange(1.0, count + 1) * period + start

    @property
    def noise(self) -> float:
        """The seconds of error that noise in the fit explains."""
        line = self._line
        bursts = _NOISE_BURSTS * (line.burst - 1) * line.period
        return _NOISE_SECONDS + _NOISE_JITTERS * line.jitter + bursts


def steer(
    last: float, due: float, period: float, count: int, noise: float, is_exact: bool, is_young: bool
) -> tuple[float, float]:
    """The stamp to go on from, and the period for the next ``count`` samples.

    ``last`` is the last stamp, and ``due`` is where the line has it.
    """
    error = due - last
    if (error > _JUMP_SECONDS and not is_young) or (
        is_exact and abs(error) < _SNAP_PERIODS * period
    ):
        last, error = last + error, 0.0
    limit, seconds = _GENTLE if abs(error) < noise else _FIRM
    return last, period * (1 + min(max(error / max(seconds, count * period), -limit), limit))
