"""Recognises the way up to an R peak, at the peak itself, by its likeness to earlier beats'."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel, vector_kernel
from streamecg.dsp.missing import usable

# In seconds: the stretch that is compared, how far past the peak it ends, and the step of its slopes.
_SPAN, _PAST_PEAK, _STEP = 0.1, 0.002, 0.009
_HISTORY_SECONDS, _HIGHEST_RATE = 3.0, 700
_MOST_BEATS, _FEWEST_BEATS, _ALIKE = 20, 3, 0.85
# A match is this many times the template's size.
_SIZES = (0.42, 2.6)
# The correlation needed is the usual one less the margin, but within these limits.
_LIMITS, _MARGIN = (0.68, 0.84), 0.15
# Between these shares of the expected interval, the margins shrink by up to this share.
_EARLY, _EARLY_DOUBT = (0.92, 0.75), 0.7

_STATE = np.dtype(
    [
        ("last_match", "f8"),  # the sample at which the last one ended
        ("likeness", "f8", 2),  # at the last two comparisons, or 0 if the size was wrong
        ("usual_likeness", "f8"),
    ]
)


class UpstrokeMatcher:
    """Keeps the last seconds of every lead, and matches one of them. Positions are in samples."""

    def __init__(self, fs: float, leads: int) -> None:
        self._fs, self._hop = fs, math.ceil(fs / _HIGHEST_RATE)
        self._step = max(round(_STEP * fs), 1)
        self._length = round(_SPAN * fs / self._hop)
        self._history = np.full((leads, round(_HISTORY_SECONDS * fs)), np.nan)
        self._state = np.zeros(1, _STATE)
        self._state["last_match"] = -np.inf
        self._lead = 0
        self.forget()

    def forget(self) -> None:
        self._template, self._peak_age = np.empty(0), 0.0
        self._beats: list[Array] = []
        self._weights: list[float] = []

    def learn(self, lead: int, position: float, interval: float, seen: int) -> None:
        """Takes in a confirmed beat. The template is the median of the commonest shape, where a
        beat counts by the ``interval`` before it, so that early beats lose a tie."""
        if lead != self._lead:
            self._lead = lead
            self.forget()
        reach = round(0.025 * self._fs)
        places = position + np.arange(-self._length * self._hop - 2 * self._step - reach, reach + 1)
        if places[0] < max(seen - self._history.shape[1], 0):
            return
        near = np.arange(int(places[0]), int(places[-1]) + 2)
        beat = np.interp(places, near, self._history[lead, near % self._history.shape[1]])
        if not np.isfinite(beat).all():
            return
        self._beats = [*self._beats[1 - _MOST_BEATS :], beat - beat.mean()]
        self._weights = [*self._weights[1 - _MOST_BEATS :], interval]
        self._make_template(reach)

    def _make_template(self, reach: int) -> None:
        beats = np.array(self._beats)
        slopes = beats[:, 2 * self._step :] - beats[:, : -2 * self._step]
        slopes /= np.sqrt(np.sum(slopes**2, axis=1, keepdims=True)) + 1e-300
        alike = slopes @ slopes.T > _ALIKE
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
        windows, likeness = np.empty(self._length), []
        for one in chosen:
            _slopes(one, end, self._hop, self._step, windows)
            likeness.append(_compare(windows, self._template)[0])
        self._state["usual_likeness"] = sorted(likeness)[len(likeness) // 2]

    def process(
        self, block: Array, first: int, interval: float, strictness: float
    ) -> list[tuple[float, int]]:
        """The (position, samples needed) of each match. ``interval`` is the expected one.

        ``strictness`` runs from 0 to 1, where nothing matches.
        """
        out = np.empty((len(block) // self._length + 1, 2))
        count = _match(
            block, first, self._lead, self._hop, self._step, self._template, interval, strictness,
            self._fs, self._history, self._state, out,
        )  # fmt: skip
        return [(end - self._peak_age, int(needed)) for end, needed in out[:count].tolist()]


@kernel
def _slopes(ring: Array, newest: int, hop: int, step: int, out: Array) -> None:
    """Smoothed slopes, ``hop`` apart, of which the last ends with the sample ``newest``."""
    size, width = len(ring), max(2 * step // 3, 1)
    for i in range(len(out)):
        at = (newest - (len(out) - 1 - i) * hop) % size
        total = 0.0
        for k in range(width):  # a negative index wraps round
            total += ring[at - k] - ring[at - k - step]
        out[i] = total


@vector_kernel
def _compare(slopes: Array, template: Array) -> tuple[float, float]:
    """Their correlation, and the size of the first against the second."""
    total = template_total = cross = own = other = 0.0
    for i in range(len(template)):
        total, template_total = total + slopes[i], template_total + template[i]
        cross += slopes[i] * template[i]
        own += slopes[i] ** 2
        other += template[i] ** 2
    # Half of a steady slope is taken for wander; the other half helps to tell up from down.
    share = 0.75 / len(template)
    cross, own = cross - share * total * template_total, own - share * total * total
    other -= share * template_total * template_total
    return cross / math.sqrt(own * other + 1e-300), cross / (other + 1e-300)


@kernel
def _match(
    block: Array, first: int, lead: int, hop: int, step: int, template: Array, interval: float,
    strictness: float, fs: float, history: Array, states: Array, out: Array,
) -> int:  # fmt: skip
    state = states[0]
    slopes = np.empty(len(template))
    count = 0
    likeness = state.likeness
    for i in range(len(block)):
        now = first + i
        for c in range(len(history)):
            history[c, now % history.shape[1]] = block[i, c] if usable(block[i, c]) else np.nan
        if now % hop:
            continue
        since = now - state.last_match
        if not len(template) or strictness >= 1 or since < min(0.3 * fs, 0.6 * interval):
            likeness[0] = likeness[1] = 0.0
            continue
        _slopes(history[lead], now, hop, step, slopes)
        newest, size = _compare(slopes, template)
        before, best = likeness[0], likeness[1]
        earliness = min(max((_EARLY[0] - since / interval) / (_EARLY[0] - _EARLY[1]), 0.0), 1.0)
        doubt = max(strictness, _EARLY_DOUBT * earliness)
        is_sized = _SIZES[0] + 0.3 * doubt < size < _SIZES[1] - doubt
        likeness[0] = best
        likeness[1] = newest if is_sized else 0.0
        needed = min(max(state.usual_likeness - _MARGIN, _LIMITS[0]), _LIMITS[1])
        needed += doubt * max(state.usual_likeness - needed, 0.0)
        if best > needed and newest < best:
            bend = before - 2 * best + newest
            shift = (
                min(max(0.5 * (before - newest) / bend, -0.5), 0.5) if before and bend < 0 else 0.0
            )
            state.last_match = now + (shift - 1) * hop
            out[count, 0], out[count, 1] = state.last_match, now + 1
            count += 1
    return count
