"""A robust straight line through a source's stamps, against its count of samples."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.stamps import (
    SAME_READING,
    burst_ends,
    counted_packet_ends,
    median_slope,
    neat_rate,
)

# The line goes through this many burst ends: a few from each fit, so most of the last minute.
_ANCHORS, _ANCHORS_PER_FIT = 480, 4
# The share by which the usual step moves at each fit, so that one late burst changes it little.
_STEP_SMOOTHING = 0.2
# Jitter is a multiple of a low quantile of the residuals, which late bursts do not reach.
_JITTER_QUANTILE, _JITTER_SCALE = 0.6, 1.5
_OUTLIER_JITTERS = 4
# Stamps that keep this near the line for this long were computed from a count, not read off a clock.
_EXACT_RESIDUAL, _EXACT_QUANTILE, _EXACT_SECONDS = 5e-6, 0.9, 1.0
# However well a few bursts line up, their stamps may be off by this share of a burst.
_BURST_ERROR = 0.1
# A few stamps can line up by chance. So their spread starts at these seconds, with the weight of so many.
_PRIOR_JITTER, _PRIOR_ANCHORS = 0.015, 2
# Two readings cannot tell a wrong rate from one late packet.
_FEWEST_READINGS = 3
# The relative error of the nominal rate with a crystal, a cheap oscillator and a wrong header, and how
# likely each is before any stamp is seen.
_RATE_ERRORS, _RATE_PRIORS = np.array([0.001, 0.01, 0.3]), np.array([0.5, 0.48, 0.02])
# Wild stamps cannot take the period further than this factor from the nominal one.
_PERIOD_RANGE = 1e3
# The nominal rate is wrong if it is off by this share and this many standard errors, for this long.
_WRONG_SHARE, _WRONG_ERRORS, _WRONG_SECONDS = 0.04, 6, 1.2
_YOUNG_SECONDS = 2.0
# The line can tell a stamp's error once it rests on these seconds and anchors. So many give its recent lag.
_MATURE_SECONDS, _RECENT_ANCHORS = 1.5, 12
# The true rate is given once its relative error is this small, as a neat one if that is this near.
_KNOWN_ERROR, _NEAT_SHARE = 0.03, 0.02


def _believed_share(miss: float, error: float) -> float:
    """The posterior mean of a rate's relative error, as a share of the ``miss`` that was measured."""
    variances = _RATE_ERRORS**2 + error**2
    evidence = np.log(_RATE_PRIORS) - (np.log(variances) + miss**2 / variances) / 2
    weights = np.exp(evidence - evidence.max())
    return float(weights @ (_RATE_ERRORS**2 / variances) / weights.sum())


class LineFit:
    """Sample ``i`` is due at ``origin + i * period``, going by the stamps that end each burst.

    ``nominal`` is the expected rate, and ``count`` the samples so far, with the lost ones.
    ``jitter`` is the stamps' spread about the line, and ``is_exact`` says that there is none.
    ``burst`` is the samples that are sent together, and ``usual_step`` the seconds between bursts.
    ``is_burst_fixed`` says that the last two fits found the same ``burst``.
    ``recent_lag`` is how far the last stamps were behind the line; NaN while it is too short to say.
    """

    def __init__(self, rate: float) -> None:
        self.nominal = rate
        self.period = self.usual_step = self._period_error = 1 / rate
        self.origin = self.last_stamp = self.recent_lag = math.nan
        self.count, self.burst, self.is_burst_fixed = 0, 1, False
        self.jitter, self.is_exact = 0.0, False
        # Stamps since the last fit, as (count at the first of them, stamps).
        self._unfitted: list[tuple[int, Array]] = []
        # Steering makes small steps, which between exact stamps would be losses.
        self._is_steered = False
        # The counts of samples that came too late to be fitted.
        self._late = range(0)
        # The points that the line goes through, as rows of (count, stamp).
        self._anchors = np.empty((0, 2))
        # Their mean count, how many were read off a clock independently, and whether they lie on one line.
        self._centre, self._readings, self._is_straight = 0.0, 0, False

    @property
    def seconds(self) -> float:
        """The length of time that the fit rests on."""
        return float(np.ptp(self._anchors[:, 1])) if len(self._anchors) > 2 else 0.0

    @property
    def is_young(self) -> bool:
        """Whether so few samples have come that the rate may still be far out."""
        return self.count * self.period <= _YOUNG_SECONDS

    @property
    def is_rate_measured(self) -> bool:
        """Whether enough stamps have come to show a nominal rate that is far out."""
        is_known = self._period_error < _KNOWN_ERROR * max(self.period, 1 / self.nominal)
        return self.is_exact or (is_known and self._readings >= _FEWEST_READINGS)

    def error_at(self, count: int) -> float:
        """The standard error of the time at which a later sample is due; 0 until the rate is measured."""
        return self._period_error * (count - self._centre) if self.is_rate_measured else 0.0

    def start(self, burst: Array) -> None:
        """Draws the first line, at the nominal rate, from the stamps of the first burst."""
        self.burst = len(burst)
        self.usual_step = self.burst * self.period
        self.origin = float(burst[-1]) - (self.burst - 1) * self.period

    def restart(self, rate: float, burst: int) -> None:
        """Forgets the fit, and draws a line at this rate through the last stamp."""
        self.nominal, self.period = rate, 1 / rate
        self.origin = self.last_stamp - (self.count - 1) * self.period
        self.usual_step = burst * self.period
        self.jitter, self.is_exact, self.recent_lag = 0.0, False, math.nan
        self._anchors, self._readings = np.empty((0, 2)), 0

    def redraw(self, period: float, next_due: float) -> None:
        """Forgets the stamps so far, and draws a line on which the next sample is due at this time."""
        self.period, self.origin = period, next_due - self.count * period
        self._anchors, self._readings, self.is_exact = np.empty((0, 2)), 0, False
        self.drop_unfitted()

    def tilt(self, seconds: float, drift: float) -> None:
        """Refits as if the stamps had always been steered by this share, and so moved by these seconds."""
        stamps = self._anchors[:, 1]
        stamps += seconds + drift * (stamps - self.last_stamp)
        self.last_stamp, self._is_steered = self.last_stamp + seconds, True
        self.drop_unfitted()
        self._fit_anchors()

    def leave_out(self, count: int) -> None:
        """Keeps the stamps of the next ``count`` samples out of the fit."""
        self._late = range(self.count, self.count + count)

    def add(self, stamps: Array) -> bool:
        """Counts samples in, and keeps their stamps for the next fit. False if those are unusable."""
        last = float(stamps[-1])
        is_usable = math.isfinite(last)
        if is_usable:
            self._unfitted.append((self.count, stamps))
            self.last_stamp = last
        self.count += len(stamps)
        return is_usable

    def drop_unfitted(self) -> None:
        """Leaves the stamps since the last fit out of the next."""
        self._unfitted = []

    def refit(self) -> bool:
        """Fits the line again. False if no burst has ended since the last fit."""
        if not self._unfitted:
            return False
        counts = np.concatenate([first + np.arange(len(part)) for first, part in self._unfitted])
        stamps = np.concatenate([part for _, part in self._unfitted])
        ends = burst_ends(stamps, self.period)
        if not len(ends):
            return False
        self._unfitted = [(int(counts[ends[-1] + 1]), stamps[ends[-1] + 1 :])]
        burst = int(np.median(np.diff(ends, prepend=-1)))
        self.burst, self.is_burst_fixed = burst, burst == self.burst and len(self._anchors) > 0
        steps = np.diff(stamps)[np.diff(counts) == 1]
        if len(steps):
            longest = min(float(steps.max()), 2 * self.burst * self.period + self.usual_step)
            self.usual_step += _STEP_SMOOTHING * (longest - self.usual_step)
        chosen = ends[:: -max(len(ends) // _ANCHORS_PER_FIT, 1)][::-1]
        if burst == 1 and len(counted := counted_packet_ends(stamps)):
            chosen = counted[np.searchsorted(counted, chosen)]
        chosen = chosen[(counts[chosen] < self._late.start) | (counts[chosen] >= self._late.stop)]
        if not len(chosen):
            return True
        fresh = np.column_stack((counts[chosen], stamps[chosen]))
        self._anchors = np.concatenate((self._anchors, fresh))[-_ANCHORS:]
        self._fit_anchors()
        # The stamps of one long packet are even, whether or not the packets come evenly.
        self.is_exact &= len(self._anchors) > len(fresh)
        return True

    def true_rate(self) -> float | None:
        """The rate that the stamps show, if it clearly is not the nominal one."""
        miss = abs(self.period * self.nominal - 1)
        least = max(_WRONG_SHARE, _WRONG_ERRORS * self._period_error * self.nominal)
        if miss < least or self.seconds < _WRONG_SECONDS:
            return None
        error = self._period_error / self.period
        return neat_rate(1 / self.period, _NEAT_SHARE + 2 * error) if error < _KNOWN_ERROR else None

    def _fit_anchors(self) -> None:
        """Least squares without the outliers, on what the nominal rate leaves unexplained."""
        counts, stamps = self._anchors.T
        centre = self._centre = float(counts.mean())
        x = counts - centre
        y = stamps - stamps[-1] - x / self.nominal
        slope = self.period - 1 / self.nominal
        self._readings = 1 + int(np.sum(np.abs(np.diff(y)) > SAME_READING))
        if len(x) > 2:
            kept = self._inliers(x, y)
            x, y = x[kept], y[kept]
            spread = float(np.sum((x - x.mean()) ** 2)) + 1e-9
            self._period_error = self._noise(len(y)) / math.sqrt(spread)
            measured = float((x - x.mean()) @ y) / spread
            slope = measured * _believed_share(
                measured * self.nominal, self._period_error * self.nominal
            )
        shortest, longest = 1 / _PERIOD_RANGE / self.nominal, _PERIOD_RANGE / self.nominal
        self.period = min(max(1 / self.nominal + slope, shortest), longest)
        self.origin = float(stamps[-1] + np.mean(y - slope * x) - centre * self.period)
        known = len(counts) if self.is_exact else self._readings
        is_mature = known >= _RECENT_ANCHORS and self.seconds > _MATURE_SECONDS
        if is_mature or math.isfinite(self.recent_lag):
            lags = sorted((stamps - counts * self.period)[-_RECENT_ANCHORS:].tolist())
            self.recent_lag = lags[_RECENT_ANCHORS // 2] - self.origin

    def _noise(self, anchors: int) -> float:
        """The seconds by which each of so many anchors would be off, if they were independent."""
        noise = max(self.jitter, _BURST_ERROR * (self.burst - 1) / self.nominal / anchors)
        if self._is_straight and self._readings != 2:  # any two lie on a line
            return noise
        readings = min(self._readings, anchors)
        variance = noise**2 + _PRIOR_ANCHORS * _PRIOR_JITTER**2 / readings
        return math.sqrt(variance * anchors / readings)

    def _inliers(self, x: Array, y: Array) -> Array:
        """Measures the jitter about a median line, and says which points are near that line."""
        paired = len(x) // 2 * 2
        level = y - median_slope(x[:paired], y[:paired]) * x
        residuals = np.abs(level - np.median(level))
        usual, high = np.quantile(residuals, (_JITTER_QUANTILE, _EXACT_QUANTILE)).tolist()
        self.jitter = _JITTER_SCALE * usual
        self._is_straight = high < _EXACT_RESIDUAL and not self._is_steered
        self.is_exact = self._is_straight and self.seconds > _EXACT_SECONDS
        return residuals <= _OUTLIER_JITTERS * self.jitter + 1e-9
