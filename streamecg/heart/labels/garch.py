"""GARCH(1,1) by maximum likelihood."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamecg.core.errors import SettingsError
from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel
from streamecg.dsp.least_squares import solve_normal_equations

# The bounds that keep the variance finite and positive: on alpha + beta, and on omega.
_PERSISTENCE, _LEAST_OMEGA = 0.9999, 1e-6
# The variance before the series is a fading mean of this many of its first values.
_BACKCAST, _BACKCAST_FADE = 75, 0.94
# The line search gives up at this share of the full step.
_SHORTEST_STEP = 0.01


class Garch(NamedTuple):
    """A fitted GARCH(1,1) model: ``σ²[t] = omega + alpha (x[t−1] − mean)² + beta σ²[t−1]``."""

    mean: float
    omega: float
    alpha: float
    beta: float


def fit_garch(series: ArrayLike) -> Garch:
    """Fits a Gaussian GARCH(1,1) model to a series, about its sample mean.

    Parameters
    ----------
    series : array, (values,)
        At least 8, all finite, in any unit.

    Returns
    -------
    mean, omega, alpha, beta : float
        The variance is ``omega + alpha * (last value - mean)² + beta * last variance``.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> series = rng.standard_normal(2000) * np.repeat(rng.uniform(0.2, 2, 40), 50)
    >>> model = streamecg.fit_garch(series)
    >>> model.alpha + model.beta > 0.9  # its size changes slowly
    True
    """
    x = np.array(series, np.float64)
    if x.ndim != 1 or len(x) < 8 or not np.isfinite(x).all():
        raise SettingsError("GARCH needs a series of at least 8 finite values; pass a longer one.")
    out = np.empty((1, 4))
    fit_each(x, np.array([0, len(x)]), 200, 1e-9, out)
    return Garch(*out[0].tolist())


@kernel
def _cost(squares: Array, start: float, theta: Array, moments: Array) -> float:
    """Returns minus twice the log-likelihood. ``moments`` gets Fisher's information above the score."""
    omega, alpha, beta = theta[0], theta[1], theta[2]
    square = variance = start
    d0 = d1 = d2 = cost = 0.0
    product = 1.0
    moments[:] = 0.0
    for t in range(len(squares)):
        d0, d1, d2 = 1 + beta * d0, square + beta * d1, variance + beta * d2
        variance = omega + alpha * square + beta * variance
        square = squares[t]
        inverse = 1 / variance
        cost += square * inverse
        product *= variance
        if t % 16 == 15:  # one logarithm for many terms
            cost, product = cost + math.log(product), 1.0
        slopes = (d0 * inverse, d1 * inverse, d2 * inverse)
        for i in range(3):
            moments[3, i] += slopes[i] * (square * inverse - 1)
            for j in range(i + 1):
                moments[i, j] += slopes[i] * slopes[j]
    return cost + math.log(product)


@kernel
def fit_each(values: Array, edges: Array, iterations: int, tolerance: float, out: Array) -> None:
    """Fits each stretch between ``edges`` by Fisher scoring, with bounds held while they bind."""
    moments, scratch, step = np.empty((4, 3)), np.empty((4, 3)), np.empty((1, 3))
    theta, trial = np.empty(3), np.empty(3)
    for row in range(len(out)):
        x = values[edges[row] : edges[row + 1]]
        mean = variance = start = weight = 0.0
        for value in x:
            mean += value / len(x)
        for value in x:
            variance += (value - mean) ** 2 / len(x)
        squares = np.empty(len(x))
        fade = 1.0
        for t in range(len(x)):
            squares[t] = (x[t] - mean) ** 2 / (variance + 1e-300)
            if t < _BACKCAST:
                start, weight, fade = (
                    start + fade * squares[t],
                    weight + fade,
                    _BACKCAST_FADE * fade,
                )
        start /= weight
        theta[0], theta[1], theta[2] = 0.2, 0.2, 0.6
        cost = _cost(squares, start, theta, moments)
        for _ in range(iterations):
            if theta[1] + theta[2] > _PERSISTENCE - 1e-9 and min(moments[3, 1], moments[3, 2]) > 0:
                for i in range(1, 3):
                    for j in range(1, i + 1):
                        moments[i, j] += 1e3 * len(x)
            for i in range(3):
                if theta[i] <= (_LEAST_OMEGA if i == 0 else 0.0) and moments[3, i] < 0:
                    moments[i, i] = 1e30
            solve_normal_equations(moments, 1e-9, step)
            gain, step_length = 0.0, 1.0
            while step_length > _SHORTEST_STEP and gain <= 0:
                for i in range(3):
                    trial[i] = max(
                        theta[i] + step_length * step[0, i], _LEAST_OMEGA if i == 0 else 0.0
                    )
                shrink = _PERSISTENCE / max(trial[1] + trial[2], _PERSISTENCE)
                trial[1], trial[2] = trial[1] * shrink, trial[2] * shrink
                gain = cost - _cost(squares, start, trial, scratch)
                step_length /= 3
            if not gain > 0:
                break
            cost -= gain
            theta, trial, moments, scratch = trial, theta, scratch, moments
            if gain < tolerance * len(x):
                break
        out[row, 0], out[row, 1], out[row, 2], out[row, 3] = (
            mean, theta[0] * variance, theta[1], theta[2],
        )  # fmt: skip
