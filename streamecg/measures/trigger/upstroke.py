"""Recognises the way up to an R peak, at the peak itself, by its correlation with earlier beats."""

import math

import numpy as np

from streamecg.core.stage import Array, mark_missing
from streamecg.dsp.alignment import TINY, moments, peak_offset
from streamecg.dsp.jit import inner_kernel, kernel
from streamecg.dsp.missing import usable
from streamecg.dsp.ring_buffer import RingBuffer

# In seconds: the stretch that is compared, how far past the peak it ends, and the step of its slopes.
_SPAN, _PAST_PEAK, _STEP = 0.1, 0.002, 0.009
# In seconds: how far a stored beat reaches past its mark, and the signal that is kept to cut it from.
_REACH, _HISTORY_SECONDS = 0.025, 3.0
# Comparisons a second, at most.
_HIGHEST_RATE = 700
# The template is made from these many beats, whose slopes correlate at least this well.
_MOST_BEATS, _FEWEST_BEATS, _SAME_SHAPE = 20, 3, 0.85
# Half of a steady slope, and so this share of its energy, is kept: it helps to tell up from down.
# The rest is taken for wander.
_STEADY_SHARE = 0.25
# No match comes within these seconds of the last, or within this share of the expected interval.
_REFRACTORY, _REFRACTORY_SHARE = 0.3, 0.6
# A match is this many times the template's size. Full strictness moves the limits in by so much.
_SIZES, _NARROWING = (0.42, 2.6), (0.3, 1.0)
# The correlation needed is the usual one less the margin, but within these limits.
_LIMITS, _MARGIN = (0.68, 0.84), 0.15
# Between these shares of the expected interval, the margins shrink by up to this share.
_EARLY, _EARLY_STRICTNESS = (0.92, 0.75), 0.7

_STATE = np.dtype(
    [
        ("last_match", "f8"),  # the sample at which the last one ended
        ("correlations", "f8", 2),  # at the last two comparisons, or 0 if the size was wrong
        ("usual_correlation", "f8"),
    ]
)


class UpstrokeMatcher:
    """Keeps the last seconds of every lead, and matches one of them. Positions are in samples."""

    def __init__(self, fs: float, leads: int) -> None:
        self._fs, self._hop = fs, math.ceil(fs / _HIGHEST_RATE)
        self._step = max(round(_STEP * fs), 1)
        self._length = round(_SPAN * fs / self._hop)
        self._kept = round(_HISTORY_SECONDS * fs)
        self._history = RingBuffer(leads, start=-self._kept)
        self._history.append(np.full((self._kept, leads), np.nan))
        self._state = np.zeros(1, _STATE)
        self._state["last_match"] = -np.inf
        self._lead = 0
        self.forget()

    def forget(self) -> None:
        """Drops the template, and the beats that it was made from."""
        self._template, self._peak_age = np.empty(0), 0.0
        self._beats: list[Array] = []
        self._weights: list[float] = []

    def learn(self, lead: int, position: float, interval: float, seen: int) -> None:
        """Takes in a confirmed beat. The template is the median of the commonest shape, where a
        beat counts by the ``interval`` before it, so that early beats lose a tie."""
        if lead != self._lead:
            self._lead = lead
            self.forget()
        reach = round(_REACH * self._fs)
        places = position + np.arange(-self._length * self._hop - 2 * self._step - reach, reach + 1)
        if places[0] < max(seen - self._kept, 0):
            return
        first, end = int(places[0]), int(places[-1]) + 2
        near = mark_missing(self._history.between(first, end)[:, lead])
        beat = np.interp(places, np.arange(first, end), near)
        if not np.isfinite(beat).all():
            return
        self._beats = [*self._beats[1 - _MOST_BEATS :], beat - beat.mean()]
        self._weights = [*self._weights[1 - _MOST_BEATS :], interval]
        self._make_template(reach)

    def _make_template(self, reach: int) -> None:
        beats = np.array(self._beats)
        slopes = beats[:, 2 * self._step :] - beats[:, : -2 * self._step]
        slopes /= np.sqrt(np.sum(slopes**2, axis=1, keepdims=True)) + TINY
        alike = slopes @ slopes.T > _SAME_SHAPE
        chosen = beats[alike[np.argmax(alike @ self._weights)]]
        if len(chosen) < _FEWEST_BEATS:
            self._template = np.empty(0)
            return
        beat = np.median(chosen, axis=0)
        marked = len(beats[0]) - 1 - reach
        # The detector marks the peak of a smoothed wave, which a notched one's may lie beside.
        near = beat[marked - reach // 2 : marked + reach // 2 + 1] - np.median(beat)
        end = marked - reach // 2 + int(np.argmax(near * np.sign(near[reach // 2])))
        end += round(_PAST_PEAK * self._fs)
        self._template = np.empty(self._length)
        self._peak_age = end - marked
        _slopes(beat, end, self._hop, self._step, self._template)
        windows, correlations = np.empty(self._length), []
        for one in chosen:
            _slopes(one, end, self._hop, self._step, windows)
            correlations.append(_compare(windows, self._template)[0])
        self._state["usual_correlation"] = sorted(correlations)[len(correlations) // 2]

    def process(
        self, block: Array, first: int, interval: float, strictness: float
    ) -> list[tuple[float, int]]:
        """The (position, samples needed) of each match. ``interval`` is the expected one.

        ``strictness`` runs from 0 to 1, where nothing matches.
        """
        out, history = np.empty((len(block) // self._length + 1, 2)), self._history
        history.append(block)
        count = _match(
            history.rows, self._lead, first, len(block), self._hop, self._step, self._template,
            interval, strictness, self._fs, self._state, out,
        )  # fmt: skip
        history.drop_before(history.end - self._kept)
        return [(end - self._peak_age, int(needed)) for end, needed in out[:count].tolist()]


@inner_kernel
def _slopes(signal: Array, newest: int, hop: int, step: int, out: Array) -> None:
    """Smoothed slopes, ``hop`` apart, of which the last ends with the sample ``newest``."""
    for i in range(len(out)):
        at, total = newest - (len(out) - 1 - i) * hop, 0.0
        for k in range(max(2 * step // 3, 1)):
            total += signal[at - k] - signal[at - k - step]
        out[i] = total if usable(total) else np.nan


@inner_kernel
def _compare(slopes: Array, template: Array) -> tuple[float, float]:
    """Their correlation, and the size of the first against the second."""
    a, b, ab, aa, bb = moments(slopes, template)
    steady = _STEADY_SHARE * len(template)
    ab, aa, bb = ab + steady * a * b, aa + steady * a * a, bb + steady * b * b
    return ab / math.sqrt(aa * bb + TINY), ab / (bb + TINY)


@kernel
def _match(
    history: Array, lead: int, first: int, count: int, hop: int, step: int, template: Array,
    interval: float, strictness: float, fs: float, states: Array, out: Array,
) -> int:  # fmt: skip
    """Searches the last ``count`` rows of ``history``, of which the first is sample ``first``.

    Writes the end of each match and the samples that it needed to ``out``; returns their number.
    """
    state, signal, slopes, found = states[0], history[:, lead], np.empty(len(template)), 0
    correlations, usual = state.correlations, state.usual_correlation
    refractory = min(_REFRACTORY * fs, _REFRACTORY_SHARE * interval)
    for now in range(first + -first % hop, first + count, hop):
        since = now - state.last_match
        if not len(template) or strictness >= 1 or since < refractory:
            correlations[0] = correlations[1] = 0.0
            continue
        _slopes(signal, len(signal) - count + now - first, hop, step, slopes)
        newest, size = _compare(slopes, template)
        before, best = correlations[0], correlations[1]
        earliness = min(max((_EARLY[0] - since / interval) / (_EARLY[0] - _EARLY[1]), 0.0), 1.0)
        strict = max(strictness, _EARLY_STRICTNESS * earliness)
        is_sized = _SIZES[0] + _NARROWING[0] * strict < size < _SIZES[1] - _NARROWING[1] * strict
        correlations[0], correlations[1] = best, newest if is_sized else 0.0
        threshold = min(max(usual - _MARGIN, _LIMITS[0]), _LIMITS[1])
        threshold += strict * max(usual - threshold, 0.0)
        if best > threshold and newest < best:
            shift = peak_offset(before, best, newest) if before else 0.0
            state.last_match = now + (shift - 1) * hop
            out[found, 0], out[found, 1] = state.last_match, now + 1
            found += 1
    return found
