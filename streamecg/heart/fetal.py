"""Finds fetal beats in abdominal leads from which the mother's ECG has been taken out.

Twice a second, the last 10 s are searched for a steady train of peaks. Each lead proposes a train,
each train gives a template across all leads, and the template's matched filter, whitened against
the noise of the moment, refines the train. The best one that is not locked to the mother's beats
wins.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array, as_block
from streamecg.dsp.alignment import TINY, peak_offset
from streamecg.dsp.fir import Fir
from streamecg.dsp.jit import kernel
from streamecg.dsp.missing import GapBridge
from streamecg.dsp.resample import Resampler
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.heart.detection.detector import Detection

RATE = 250
# In samples: the piece that noise is measured over; the time between searches, before the first, and
# that each covers; half a template; and how old a beat must be, and may be, when it is reported.
_PIECE = 25
_STEP, _FIRST, _SPAN = 5 * _PIECE, 40 * _PIECE, 100 * _PIECE
_HALF = 8
_SETTLED, _OLDEST = round(0.55 * RATE), 4 * RATE
# A strength, in deviations of the noise, that noise alone does not reach.
_CONVINCING = 2.2
# This much more is asked of a train when none was seen in this many searches (10 s).
_FIRST_MARGIN, _RECENT_SEARCHES = 0.7, 20
# Above this quality, only one source proposes a new train in each search, to save time.
_TRACKING = 0.6
# This many of the best trains are refined and tested.
_CANDIDATES = 4
# A peak that continues a run needs this height, and its neighbours at least the second.
_LEAST_HEIGHT, _LEAST_AROUND = 1.0, 1.6
# In samples: two marks are one beat; a peak may be hidden by the mother's complex; it is clear of it.
_SAME_BEAT, _HIDDEN, _CLEAR = 0.05 * RATE, 0.06 * RATE, 0.08 * RATE
# A train is judged only if this share of its peaks, and this many, are clear of her complexes.
_CLEAR_SHARE, _FEWEST_CLEAR = 0.4, 5
# A train is the mother's if its rate is within this share of hers, or if this share of her beats
# have a peak at the same lag, to within this many samples.
_SAME_RATE, _LOCKED_SHARE, _SAME_LAG = 0.08, 0.7, 0.028 * RATE
# The mark moves to a wave that has this many times the energy of the marked one.
_MAIN_WAVE = 1.5
# The quality of a train that is just convincing, and the strength that adds 1 to it.
_LEAST_QUALITY, _QUALITY_SPAN = 0.3, 2
# What a train's strength loses for each share by which its intervals change, and over the root of its peaks.
_UNSTEADY_COST, _FEW_PEAKS_COST = 15, 1.5
# Her complex reaches this many samples to each side, and may keep this many times the usual energy.
_MATERNAL_REACH, _MATERNAL_ENERGY = 15, 1.5
# The noise's covariance is taken over this many pieces to each side. Its diagonal is raised by this share.
_NOISE_PIECES, _RIDGE = 6, 0.01


class _Train(NamedTuple):
    """A train of peaks that may be the fetus's beats.

    ``evidence`` is the matched filter's output, in deviations of the noise.
    """

    score: float
    peaks: Array
    evidence: Array
    template: Array


class FetalDetector:
    """Finds fetal beats in a stream of abdominal leads.

    ``process`` also takes the mother's beats, as (position, samples needed).
    """

    delay = _OLDEST / RATE

    def __init__(self, fs: float, channels: int) -> None:
        self.fs, self.channels = fs, channels
        self.reset()

    def reset(self) -> None:
        self._resampler = Resampler(self.fs, RATE, self.channels, cutoff=70, reach=0.02, beta=3)
        sharpen = -np.hanning(17) / 8
        sharpen[8] += 1
        self._high_pass = Fir(RATE, self.channels, sharpen, ahead=8)
        self._bridge = GapBridge(self.channels, round(0.02 * self.fs))
        self._signal = RingBuffer(self.channels)
        self._mother: deque[tuple[float, int]] = deque()
        self._template: Array | None = None
        self._next, self._last, self._seen = _FIRST, -np.inf, 0
        self._convinced = -np.inf
        self.quality = 0.0

    def process(self, samples: Array, mother: Sequence[tuple[float, int]] = ()) -> list[Detection]:
        block = as_block(samples, self.channels)
        self._seen += len(block)
        self._mother.extend(mother)
        bridged = self._bridge.process(block)
        self._signal.append(self._high_pass.process(self._resampler.process(bridged)))
        found = []
        while self._next <= self._signal.end:
            found += self._search(self._next, self._next - _SETTLED)
            self._next += _STEP
        self._signal.drop_before(self._next - _STEP - _SPAN)
        return found

    def flush(self) -> list[Detection]:
        end = self._signal.end
        return self._search(end, end) if end >= _FIRST else []

    def _search(self, end: int, settled: int) -> list[Detection]:
        """Returns the new beats before ``settled``, from the stretch that ends at ``end``."""
        first = end - min(end // _PIECE * _PIECE, _SPAN)
        step = self.fs / RATE
        known_at = min(self._resampler.inputs_needed(end + 7), self._seen)
        while self._mother and self._mother[0][0] < (first - RATE) * step:
            self._mother.popleft()
        mother = np.array([at / step - first for at, known in self._mother if known <= known_at])
        train = self._best(self._signal.between(first, end), mother, end // _STEP)
        self.quality = 0.0
        if train is None:
            return []
        self._template = train.template
        heights = np.minimum(train.evidence[train.peaks], HIGHEST)
        self.quality = float(
            min(_LEAST_QUALITY + (_strength(train, mother) - _CONVINCING) / _QUALITY_SPAN, 1)
        )
        found, usual = [], max(0.5 * np.median(heights), _LEAST_AROUND)
        for i, peak in enumerate(train.peaks):
            left, top, right = train.evidence[peak - 1 : peak + 2]
            at = first + peak + peak_offset(left, top, right)
            hidden = len(mother) > 0 and np.abs(mother - peak).min() < _HIDDEN
            around = min(heights[max(i - 2, 0) : i + 1].mean(), heights[i : i + 3].mean())
            joined = i > 0 and bool(abs(first + train.peaks[i - 1] - self._last) < _SAME_BEAT)
            continues = (top > _LEAST_HEIGHT or hidden) and around > usual
            seen = continues if joined else min(top, around) > _CONVINCING
            if seen and max(self._last + SHORTEST * RATE, end - _OLDEST) < at < settled:
                found.append(Detection(float(at * step), known_at, 0, self.quality, 1.0, joined))
                self._last = at
        return found

    def _best(self, signal: Array, mother: Array, turn: int) -> _Train | None:
        """Returns the best train that is strong enough and not the mother's.

        ``turn`` counts the searches.
        """
        x = np.nan_to_num(signal)
        x = x / (np.sqrt(np.mean(x * x, axis=0)) + TINY)
        if not x.any():
            return None
        x *= _maternal_gain(x, mother)[:, None]
        whitened, power = _whiten(x)
        sources = [*(x * x / power).T, np.sum(x * whitened, axis=1), *(whitened**2 * power).T]
        if self._template is not None and self.quality > _TRACKING:
            sources = [sources[turn % len(sources)]]
        trains = [] if self._template is None else [_match(x, whitened, self._template)]
        for energy in sources:
            energy = np.convolve(energy, np.hanning(9), "same")
            peaks, _ = best_train(
                1.3 * np.sqrt(np.maximum(energy, 0) / (energy.mean() + TINY)), RATE
            )
            trains.append(_match(x, whitened, _template_of(x, peaks, align=True)))
        is_first = turn - self._convinced >= _RECENT_SEARCHES
        threshold = _CONVINCING + _FIRST_MARGIN if is_first else _CONVINCING
        for train in sorted(trains, key=lambda train: -train.score)[:_CANDIDATES]:
            train = _match(x, whitened, train.template)
            if _strength(train, mother) > threshold and not _locked(train.peaks, mother):
                self._convinced = turn
                return train
        return None


def _maternal_gain(x: Array, mother: Array) -> Array:
    """Turns down what is left of the mother's complexes to the level of the rest."""
    offsets = np.arange(-_MATERNAL_REACH, _MATERNAL_REACH + 1)
    places = np.round(mother).astype(int)[:, None] + offsets
    places = places[(places[:, 0] >= 0) & (places[:, -1] < len(x))]
    gain = np.ones(len(x))
    if len(places):
        energy = np.sum(x * x, axis=1)
        left = np.convolve(np.median(energy[places], axis=0), np.ones(5) / 5, "same")
        gain[places] = np.sqrt(np.minimum(_MATERNAL_ENERGY * np.median(energy) / (left + TINY), 1))
    return gain


def _whiten(x: Array) -> tuple[Array, Array]:
    """Returns ``C⁻¹x`` and the diagonal of ``C``, the covariance of the second around each sample."""
    pieces = x.reshape(-1, _PIECE, x.shape[1])
    index = np.arange(len(pieces))
    near = np.maximum(1 - np.abs(index[:, None] - index) / _NOISE_PIECES, 0) + 0.002
    covariance = np.tensordot(
        near / near.sum(axis=1, keepdims=True), pieces.swapaxes(1, 2) @ pieces / _PIECE, 1
    )
    power = np.einsum("kii->ki", covariance) + 1e-6
    covariance = covariance + (_RIDGE * power)[:, :, None] * np.eye(x.shape[1])
    whitened = (pieces @ np.linalg.inv(covariance)).reshape(x.shape)
    return whitened, np.repeat(power, _PIECE, axis=0)


def _template_of(x: Array, peaks: Array, *, align: bool = False) -> Array:
    """Returns the tapered median of the signal around the peaks, as (samples, leads)."""
    peaks = peaks[(peaks >= _HALF + 3) & (peaks < len(x) - _HALF - 3)]
    if not len(peaks):
        return np.zeros((2 * _HALF + 1, x.shape[1]))
    offsets = np.arange(-_HALF, _HALF + 1)
    template = np.median(x[peaks[:, None] + offsets], axis=0)
    if align:  # peaks of energy miss the wave by a sample or two
        moved = x[peaks[:, None, None] + np.arange(-3, 4)[:, None] + offsets]
        shifts = np.tensordot(moved, template, 2).argmax(axis=1)
        template = np.median(moved[np.arange(len(peaks)), shifts], axis=0)
    return template * np.hanning(2 * _HALF + 5)[2:-2, None]


def _match(x: Array, whitened: Array, template: Array) -> _Train:
    """Returns the train that the template's matched filter finds, with the template that it gives in
    turn.
    """
    z = sum(np.correlate(lead, shape, "same") for lead, shape in zip(whitened.T, template.T))
    # The noise level leaves out the beats themselves, which a mean of squares would not.
    spread = np.convolve(np.abs(z).reshape(-1, _PIECE).mean(axis=1), np.hanning(17), "same")
    spread /= np.convolve(np.ones(len(spread)), np.hanning(17), "same")
    evidence = z / (1.25 * np.repeat(spread + 0.05 * spread.mean(), _PIECE) + TINY)
    peaks, score = best_train(evidence, RATE)
    template = _template_of(x, peaks)
    energy = np.sum(template**2, axis=1)
    shift = _HALF - int(energy.argmax())
    if energy.max() > _MAIN_WAVE * energy[_HALF - 1 : _HALF + 2].max():
        template = np.roll(template, shift, axis=0)
    return _Train(score, peaks, evidence, template)


def _strength(train: _Train, mother: Array) -> float:
    """Returns the typical height of the peaks that lie clear of the mother's complexes.

    Peaks of noise can be high or evenly spaced, but not both, so uneven spacing counts against it.
    """
    clear = np.abs(train.peaks[:, None] - mother).min(axis=1, initial=np.inf) > _CLEAR
    if clear.sum() < max(_CLEAR_SHARE * len(clear), _FEWEST_CLEAR):
        return 0.0
    intervals = np.diff(train.peaks)
    unsteady = np.median(np.abs(np.diff(intervals))) / np.median(intervals)
    heights = np.minimum(train.evidence[train.peaks[clear]], HIGHEST)
    return float(
        np.median(heights) - _UNSTEADY_COST * unsteady - _FEW_PEAKS_COST / np.sqrt(len(heights))
    )


def _locked(peaks: Array, mother: Array) -> bool:
    """Tells whether the train runs at the mother's rate, or at a fixed distance from most of her beats."""
    mother = mother[(mother > peaks[0] - 0.1 * RATE) & (mother < peaks[-1] + 0.1 * RATE)]
    if len(mother) < 3:
        return False
    # Among ectopic beats, her mean interval is nearer to her own pace than the median is.
    hers = np.array([np.median(np.diff(mother)), np.mean(np.diff(mother))])
    if np.abs(np.median(np.diff(peaks)) / hers - 1).min() < _SAME_RATE:
        return True
    lags = (peaks[:, None] - mother).ravel()
    lags = lags[np.abs(lags) < 0.45 * RATE]
    together = (np.abs(lags[:, None] - lags) < _SAME_LAG).sum(axis=1)
    return together.max(initial=0) >= max(_LOCKED_SHARE * len(mother), 3)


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
    """Finds the likeliest steady train of peaks in a noisy trace, by dynamic programming.

    Returns its sample indices, and its score: the peaks' heights, less the changes of interval.
    """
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
