"""The likeliest steady train of peaks in a noisy trace, by dynamic programming."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel

# In seconds: the intervals of 220 to 80 bpm, and the distance within which two peaks are one.
SHORTEST, LONGEST, _SAME_PEAK = 0.27, 0.75, 0.02
# In deviations of the noise: a peak counts up to this height, and pays for its place from the second.
HIGHEST, _BREAK_EVEN = 4.5, 1.2
# The earlier peaks that may precede each one.
_LINKS = 24
# A change of interval is measured in this share of the interval, and costs at most this much.
_USUAL_CHANGE, _MOST_COST = 0.025, 7.0


@kernel
def best_train(evidence: Array, rate: float) -> tuple[Array, float]:
    """Sample indices of the train, and its score: peak heights, less changes of interval."""
    peaks = np.empty(len(evidence), np.int64)
    count = 0
    for i in range(1, len(evidence) - 1):
        if evidence[i - 1] < evidence[i] >= evidence[i + 1]:
            if count and i - peaks[count - 1] < _SAME_PEAK * rate:
                if evidence[i] > evidence[peaks[count - 1]]:
                    peaks[count - 1] = i
            else:
                peaks[count] = i
                count += 1
    # State (i, k): a beat at peak i whose predecessor is the k-th peak from earliest[i].
    score = np.full((count, _LINKS), -np.inf)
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
                if score[j, m] > -np.inf:
                    before = peaks[j] - peaks[earliest[j] + m]
                    change = abs(peaks[i] - peaks[j] - before) / (_USUAL_CHANGE * before)
                    total = score[j, m] - min(0.25 * change * change, 0.6 * change, _MOST_COST)
                    if total > top:
                        top, came[i, k] = total, m
            score[i, k] = top + _reward(evidence[peaks[i]])
            total = score[i, k] - 2 * max((len(evidence) - peaks[i]) / rate - LONGEST, 0.0)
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
    return min(height, HIGHEST) - _BREAK_EVEN
