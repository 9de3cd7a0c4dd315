"""Makes evenly spaced stamps that follow the fitted line without jumping when it is fitted again."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel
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
        line, even = self._line, np.empty(count)
        due = line.origin + (line.count - 1) * line.period
        last = self.last + lost * line.period
        self.last = even_stamps(
            last, due, line.period, self.noise, line.is_exact, line.is_young, even
        )
        return even

    @property
    def noise(self) -> float:
        """The seconds of error that noise in the fit explains."""
        line = self._line
        bursts = _NOISE_BURSTS * (line.burst - 1) * line.period
        return _NOISE_SECONDS + _NOISE_JITTERS * line.jitter + bursts


@kernel
def even_stamps(
    last: float, due: float, period: float, noise: float, is_exact: bool, is_young: bool, out: Array
) -> float:
    """Fills ``out`` with even stamps that steer towards the line, and returns the last of them.

    ``last`` is the stamp before them, and ``due`` is where the line has that one.
    """
    error = due - last
    if (error > _JUMP_SECONDS and not is_young) or (
        is_exact and abs(error) < _SNAP_PERIODS * period
    ):
        last, error = last + error, 0.0
    limit, seconds = _GENTLE if abs(error) < noise else _FIRM
    period *= 1 + min(max(error / max(seconds, len(out) * period), -limit), limit)
    for i in range(len(out)):
        out[i] = (i + 1.0) * period + last
    return last + len(out) * period
