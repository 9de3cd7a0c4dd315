"""Learns each channel's two commonest beats, and when the next beat is to be expected."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.cubic import cubic_weights
from streamecg.dsp.jit import kernel

SHAPES = 2
# Seconds of a template before and after its R peak, and of the complex on either side of that.
BEFORE, AFTER, COMPLEX = 0.26, 1.0, 0.08
# Rows of a template: the mean beat; how the last few differ from it; the variance to be expected
# of a beat around it; and the number of beats behind each value.
MEAN, DRIFT, MISMATCH, COUNT = range(4)
# The fewest beats that a mean forgets over, and the same for the drift.
_MEAN_BEATS, _DRIFT_BEATS = 30, 4
# A beat has a shape if their slopes agree this well. The usual shape wins within this margin.
_SAME_SHAPE, _USUAL_MARGIN = 0.72, 0.1
# What a beat adds to its shape's share, and how all shares fade at each beat.
BEAT_SHARE, _FADE = 0.05, 0.95
# A second shape above this share has been seen more than once. A third shape wears it down by this
# factor at each beat before it replaces it.
_ESTABLISHED, _WEAR = 0.06, 0.7
# In seconds: an interval outside these limits is an error or a break, and nothing is learnt from it.
_SHORTEST, _LONGEST = 0.15, 2.5
_EARLY_BEATS_A_SECOND = 0.5


class Templates:
    """The mean beats of each channel, and the chances that a beat begins.

    All times are in frames, of which there are ``rate`` a second.

    ``beats`` is (channels, SHAPES, rows, places), and ``shares`` is how often each shape comes.
    ``hazards`` gives for each place the probability that a beat begins in the next frame: one that is on
    time, at the place ``entries[0]``, and one that is early, at ``entries[1]``.
    """

    def __init__(self, rate: float, channels: int) -> None:
        self._rate, self._peak = rate, round(BEFORE * rate)
        places = self._peak + round(AFTER * rate)
        # The two places past the end let a prediction look two frames on.
        self.beats = np.zeros((channels, SHAPES, 4, places + 2))
        self.shares = np.zeros((channels, SHAPES))
        self.hazards = np.zeros((2, places))
        self.entries = np.array([0, self._peak - round(COMPLEX * rate)])
        self._previous, self._interval, self._spread = -math.inf, 0.8 * rate, 0.15 * rate
        _expect(self._interval, self._spread, rate, self._peak, self.hazards, self.entries)

    def learn(self, position: float, history: Array, origin: int) -> None:
        """Takes in the beat before the one at ``position``, whose end is now known.

        ``history`` holds the means of the latest frames from ``origin`` on, with NaN before the stream began.
        """
        previous, self._previous = self._previous, position
        interval = position - previous
        if not _SHORTEST * self._rate < interval < _LONGEST * self._rate:
            return
        self._spread += 0.2 * (abs(interval - self._interval) - self._spread)
        self._interval += 0.4 * (interval - self._interval)
        _expect(self._interval, self._spread, self._rate, self._peak, self.hazards, self.entries)
        _learn(
            history, origin, previous, interval, self._rate, self._peak, self.beats,
            self.shares,
        )  # fmt: skip


@kernel
def _expect(
    interval: float, spread: float, rate: float, peak: int, hazards: Array, entries: Array
) -> None:
    """Intervals are taken as logistic about the usual one, but for a tenth that end in a pause."""
    entries[0] = min(max(peak - int(0.35 * interval), 0), entries[1])
    width = 0.7 * spread + 0.008 * rate
    for place in range(hazards.shape[1]):
        length = place + 1 - entries[0]
        ended = 0.5 + 0.5 * math.tanh(0.5 * (length - interval) / width)
        paused = 0.1 * math.exp(-max(length - interval, 0.0) / rate)
        density = 0.9 * ended * (1 - ended) / width + ended * paused / rate
        is_possible = place > peak + 0.1 * rate
        hazards[0, place] = is_possible * min(density / (0.9 * (1 - ended) + paused), 0.5)
        hazards[1, place] = is_possible * _EARLY_BEATS_A_SECOND / rate
    hazards[0, -1] = 3 / rate


@kernel
def _cut(frames: Array, origin: int, start: float, width: int, out: Array) -> None:
    """The frames from ``start`` on, less their running mean over ``width``, which is one cycle.

    ``origin`` is the stream's index of ``frames[0]``.
    """
    whole, latest = math.floor(start) - origin, len(frames) - width
    a, b, c, d = cubic_weights(start % 1)
    low = min(max(whole - width // 2, -origin), latest)
    total = frames[low : low + width].sum()
    for i in range(len(out)):
        at = whole + i
        if low < min(at - width // 2, latest):
            total += frames[low + width] - frames[low]
            low += 1
        value = a * frames[at - 1] + b * frames[at]
        out[i] = value + c * frames[at + 1] + d * frames[at + 2] - total / width


@kernel
def _concordance(beat: Array, mean: Array, peak: int, rate: float) -> float:
    """How well two complexes' slopes agree, up to 1. Unlike a correlation, it counts size too."""
    reach, step = int(COMPLEX * rate), int(0.012 * rate + 0.5)
    cross = power = 0.0
    for i in range(peak - reach, peak + reach - step):
        ours = beat[i + step] + beat[i + step + 1] - beat[i - step] - beat[i - step - 1]
        theirs = mean[i + step] + mean[i + step + 1] - mean[i - step] - mean[i - step - 1]
        cross, power = cross + 2 * ours * theirs, power + ours * ours + theirs * theirs
    return cross / (power + 1e-300)


@kernel
def _update(beat: Array, rate: float, template: Array) -> None:
    """Adds a beat to a template. Beats differ in length, so each place has its own count."""
    mean = template[MEAN]
    drift = template[DRIFT]
    mismatch = template[MISMATCH]
    count = template[COUNT]
    reach = int(0.025 * rate)
    for i in range(len(beat)):
        count[i] = min(count[i] + 1, _MEAN_BEATS)
        mean[i] += (beat[i] - mean[i]) / count[i]
    for i in range(len(beat)):
        difference = 0.0
        for j in range(max(i - reach, 0), min(i + reach + 1, len(beat))):
            difference += (beat[j] - mean[j]) / (2 * reach + 1)
        drift[i] += (difference - drift[i]) / _DRIFT_BEATS
    for i in range(len(beat), len(mean)):  # what no recent beat has reached levels out
        count[i] *= 0.8
        drift[i] *= 0.8
        if count[i] < 1:
            mean[i] = mean[i - 1]
    for i in range(1, len(mean) - 1):
        mismatch[i] = (0.2 * (mean[i + 1] - mean[i - 1])) ** 2 + (0.07 * mean[i]) ** 2


@kernel
def _learn(
    history: Array, origin: int, position: float, interval: float, rate: float, peak: int,
    beats: Array, shares: Array,
) -> None:  # fmt: skip
    """Cuts the beat at ``position`` from each channel, and adds it to the template of its shape."""
    length = peak + int(max(interval - min(peak, 0.35 * interval), 0.13 * rate))
    beat = np.empty(min(length, beats.shape[3]))
    width = int(min(max(interval, 0.3 * rate), 1.5 * rate))
    if position - peak - width // 2 < origin or position < peak + 1:
        return
    for c in range(len(beats)):
        _cut(history[:, c], origin, position - peak, width, beat)
        if math.isnan(beat.sum()):
            continue
        usual = int(shares[c, 1] > shares[c, 0])
        fits = _concordance(beat, beats[c, usual, MEAN], peak, rate)
        other_fits = _concordance(beat, beats[c, 1 - usual, MEAN], peak, rate)
        is_usual = fits > _SAME_SHAPE and fits > other_fits - _USUAL_MARGIN
        shape = usual if is_usual or not shares[c, usual] else 1 - usual
        for k in range(SHAPES):
            shares[c, k] = _FADE * shares[c, k] + 1e-30
        if shape != usual and other_fits < _SAME_SHAPE:
            if shares[c, shape] > _ESTABLISHED:
                shares[c, shape] *= _WEAR
                continue
            beats[c, shape, COUNT] = 0.0
            beats[c, shape, DRIFT] = 0.0
            shares[c, shape] = 0.0
        shares[c, shape] += BEAT_SHARE
        _update(beat, rate, beats[c, shape])
