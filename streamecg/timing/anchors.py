"""Gives a file's true rate, and the sample at any time, from some stamps that can be trusted.

``anchors`` are rows of (unbroken stretch, sample counted with the gaps, stamp).
"""

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.stamps import LEAST_DRAINING, running_least

# The rate is measured between this share of the anchors at each end of a stretch.
_END_SHARE = 1 / 8
# In our own recording of a source with a wrong rate, the stamps of the first seconds were still
# settling. They are left out if they stray this far from the rate of the rest.
_SETTLING_SECONDS, _UNSETTLED_SECONDS = 2.0, 0.05
# Where the period of our own stamps is off by this share, they were steered. These last seconds of them
# show whether the rate has changed.
_STEERED_SHARE, _LAST_SECONDS = 0.02, 2.0
# A stamp belongs to a backlog if earlier and later ones show that it is late by these seconds. In the
# first seconds, the later ones are enough. A clock wanders from its mean rate by up to the last share.
_BACKLOG_SECONDS, _OPENING_SECONDS, _WANDER = 0.03, 10.0, 1e-3
# The promptest stamp is sought among so many anchors on each side.
_NEIGHBOURS = 4


def without_delays(anchors: Array, rate: float) -> Array:
    """The anchors of a source that may stamp a packet when it sends it, with the times of their samples."""
    _, samples, times = anchors.T
    # A rate that rises in mid-file gains on the line too, but was never behind it.
    lags = times - samples * (1 + _WANDER) / rate
    is_late = lags - np.minimum.accumulate(lags) > _BACKLOG_SECONDS
    is_late |= times < times[:1] + _OPENING_SECONDS
    is_draining = np.concatenate([_is_draining(part, rate) for part in _stretches(anchors)])
    prompt = anchors[~(is_late & is_draining)]
    rate = rate_of(prompt, rate)
    for part in _stretches(prompt):
        if len(part):
            counted = part[:, 1] / rate
            # A morphological opening takes out short delays, and keeps a slow wander of the clock.
            least = running_least(part[:, 2] - counted, _NEIGHBOURS)
            part[:, 2] = counted - running_least(-least, _NEIGHBOURS)
    return prompt


def rate_of(anchors: Array, guess: float) -> float:
    """Samples in a second of stamps, over the stretches between gaps; ``guess`` if those show none."""
    is_late = anchors[:, 2] > anchors[:1, 2] + _SETTLING_SECONDS
    if 2 * is_late.sum() > len(anchors):
        late, (_, samples, times) = _mean_rate(anchors[is_late], guess), anchors[~is_late].T
        if np.ptp(times - samples / late) > _UNSETTLED_SECONDS:
            return late
    return _mean_rate(anchors, guess)


def steered_rate_of(anchors: Array, guess: float) -> float:
    """The rate of stamps that a timeline has made, and may have steered for a while.

    Steered stamps belong in the rate if they made up for a wrong one, but not if they made up for samples
    that came twice. So the rate is measured both ways, and the one nearer to that of the last stamps is used.
    """
    if len(anchors) < 3:
        return rate_of(anchors, guess)
    counts = np.diff(anchors[:, 1])
    periods = np.diff(anchors[:, 2]) / counts
    usual = np.quantile(periods, 0.5, weights=counts, method="inverted_cdf")
    apart = anchors.copy()
    apart[1:, 0] += np.cumsum(np.abs(periods - usual) > _STEERED_SHARE * usual)
    _, samples, seconds = np.sum([part[-1] - part[0] for part in _stretches(anchors)], axis=0)
    rates = rate_of(apart, guess), samples / seconds if seconds > 0 else guess
    last = _mean_rate(anchors[anchors[:, 2] > anchors[-1, 2] - _LAST_SECONDS], rates[0])
    return min(rates, key=lambda rate: abs(rate - last))


def samples_at(anchors: Array, rate: float, stamps: Array) -> Array:
    """The samples, counted with the gaps, that were taken at these times."""
    _, samples, times = (anchors if len(anchors) else np.zeros((1, 3))).T
    times = np.maximum.accumulate(times)
    beyond = np.minimum(stamps - times[0], 0) + np.maximum(stamps - times[-1], 0)
    return np.interp(stamps, times, samples) + beyond * rate


def _is_draining(stretch: Array, rate: float) -> Array:
    """Whether later stamps come too soon after each of these for it to be on time."""
    lags = stretch[:, 2] - stretch[:, 1] * (1 - LEAST_DRAINING) / rate
    return lags - np.minimum.accumulate(lags[::-1])[::-1] > _BACKLOG_SECONDS


def _stretches(anchors: Array) -> list[Array]:
    """Views of the anchors between each two gaps."""
    return np.split(anchors, np.flatnonzero(np.diff(anchors[:, 0])) + 1)


def _mean_rate(anchors: Array, guess: float) -> float:
    samples = seconds = 0.0
    for part in _stretches(anchors):
        # The first anchors against the last: as exact as the two ends, but safe from one wild stamp.
        ends = min(len(part) // 2, max(int(len(part) * _END_SHARE), 1))
        if ends:
            spans = part[-ends:, 1:] - part[:ends, 1:]
            middle = spans[np.argsort(spans[:, 1] / spans[:, 0])[ends // 2]]
            samples, seconds = samples + middle[0], seconds + middle[1]
    return samples / seconds if seconds > 0 else guess
