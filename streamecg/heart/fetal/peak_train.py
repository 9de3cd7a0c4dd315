"""The likeliest steady train of peaks in a noisy trace, by dynamic programming."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel

SHORTEST, LONGEST = 0.27, 0.75
_LINKS = 24


@kernel
def best_train(evidence: Array, rate: float) -> tuple[Array, float]:
    """Sample indices of the train, and its merit: peak heights, less changes of interval."""
    peaks = np.empty(len(evidence), np.int64)
    count = 0
    for i in range(1, len(evidence) - 1):
        if evidence[i - 1] < evidence[i] >= evidence[i + 1]:
            if count and i - peaks[count - 1] < 0.02 * rate:
                if evidence[i] > evidence[peaks[count - 1]]:
                    peaks[count - 1] = i
            else:
                peaks[count] = i
                count += 1
    # State (i, k): a beat at peak i whose predecessor is the k-th peak from earliest[i].
    merit = np.full((count, _LINKS), -np.inf)
    came = np.full((count, _LINKS), -1)
    earliest = np.zeros(count, np.int64)
    best, last, link = -np.inf, -1, -1
    for i in range(count):
        j = earliest[i - 1] if i else 0
        while peaks[i] - peaks[j] > LONGEST * rate:
            j += 1
        earliest[i] = j
        for k in range(_LINKS):
            j = earliest[i] + k
            if j >= i or peaks[i] - peaks[j] < SHORTEST * rate:
                break
            # A train may start anywhere, but the time that it leaves empty costs.
            top = _reward(evidence[peaks[j]]) - 2 * max(peaks[j] / rate - LONGEST, 0.0)
            for m in range(_LINKS):
                if merit[j, m] > -np.inf:
                    before = peaks[j] - peaks[earliest[j] + m]
                    change = abs(peaks[i] - peaks[j] - before) / (0.025 * before)
                    total = merit[j, m] - min(0.25 * change * change, 0.6 * change, 7.0)
                    if total > top:
                        top, came[i, k] = total, m
            merit[i, k] = top + _reward(evidence[peaks[i]])
            total = merit[i, k] - 2 * max((len(evidence) - peaks[i]) / rate - LONGEST, 0.0)
            if total > best:
                best, last, link = total, i, k
    train = np.empty(count, np.int64)
    size = count
    while last >= 0:
        size -= 1
        train[size] = peaks[last]
        if link < 0:
            break
        last, link = earliest[last] + link, came[last, link]
    return train[size:].copy(), best


@kernel
def _reward(height: float) -> float:
    return min(height, 4.5) - 1.2
