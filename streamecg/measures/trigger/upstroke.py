"""Recognises the way up to an R peak, at the peak itself, by its correlation with earlier beats."""

import math

import numpy as np

from streamecg.core.stage import Array, mark_missing
from streamecg.dsp.alignment import TINY, moments, peak_offset
from streamecg.dsp.jit import Record, inner_kernel, kernel
from streamecg.dsp.missing import usable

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
# Seconds: after a trigger, until the detector must have confirmed it; between the two marks of one
# beat; without a confirmed beat, until the trigger is silent; and between two reviews of its trust.
_CONFIRMED_WITHIN, _SAME_BEAT, _SILENCE, _REVIEW = 1.0, 0.1, 4.0, 0.1
# The quality of the confirmed beats, as a running mean, under which the signal is too poor.
LEAST_QUALITY = 0.25
# How much of the newest beat's quality goes into that mean.
_QUALITY_SMOOTHING = 0.3
# A trigger that is not confirmed adds this to the strictness; each beat leaves this share of it.
_MISFIRE_STRICTNESS, _MISFIRE_DECAY = 0.6, 0.7
# Room for this many matches, which is more than any heart gives in the seconds below.
_MOST_MATCHES, LONGEST_BLOCK_SECONDS = 64, 2.0

_STATE = np.dtype(
    [
        ("seen", "i8"),  # samples so far
        ("lead", "i8"),
        ("has_template", "i8"),
        ("peak_age", "f8"),  # samples from the R peak to the template's end
        ("interval", "f8"),  # the samples that are expected from one beat to the next
        ("last_match", "f8"),  # the sample at which the last one ended
        ("correlations", "f8", 2),  # at the last two comparisons, or 0 if the size was wrong
        ("usual_correlation", "f8"),
        ("last_beat", "f8"),  # the position of the detector's last beat
        ("quality", "f8"),
        ("misfires", "f8"),
        ("strictness", "f8"),  # from 0 to 1, where nothing matches
        ("matches", "i8"),  # so far
        ("unconfirmed", "f8", _MOST_MATCHES),  # a ring of their positions; NaN once one is settled
    ]
)


class UpstrokeMatcher:
    """Keeps the last seconds of every lead, and matches one of them. Positions are in samples.

    It trusts itself only as long as the detector keeps confirming its matches. ``arguments`` are
    those of ``match_upstrokes``, and ``untaken`` holds the number of matches that wait.
    """

    def __init__(self, fs: float, leads: int) -> None:
        self._fs, self._hop = fs, math.ceil(fs / _HIGHEST_RATE)
        self._step = max(round(_STEP * fs), 1)
        self._length = round(_SPAN * fs / self._hop)
        self._kept = round(_HISTORY_SECONDS * fs)
        # A ring that is stored twice over, so that the newest samples are contiguous.
        self._history = np.full((leads, 2 * self._kept), np.nan)
        self._template, self._state = np.zeros(self._length), np.zeros(1, _STATE)
        self._state["last_match"] = self._state["last_beat"] = -np.inf
        self._state["quality"], self._state["interval"], self._state["unconfirmed"] = (
            1.0,
            fs,
            np.nan,
        )
        self._matches, self.untaken = np.zeros((_MOST_MATCHES, 2)), np.zeros(1, np.int64)
        self.arguments = (
            float(fs), self._hop, self._step, self._history, self._template, np.zeros(self._length),
            self._state, self._matches, self.untaken,
        )  # fmt: skip
        self.forget()

    @property
    def seen(self) -> int:
        """The number of samples so far."""
        return int(self._state["seen"][0])

    def take_matches(self) -> list[list[float]]:
        """The position of each new match, and the number of samples that it needed."""
        matches, self.untaken[0] = self._matches[: self.untaken[0]].tolist(), 0
        return matches

    def confirm(self, position: float, quality: float, interval: float) -> None:
        """Notes a beat of the detector's, and the ``interval`` that is expected from now on."""
        state = self._state[0]
        state["last_beat"], state["interval"] = position, interval
        state["quality"] += _QUALITY_SMOOTHING * (quality - state["quality"])
        state["misfires"] *= _MISFIRE_DECAY
        state["unconfirmed"][np.abs(state["unconfirmed"] - position) < _SAME_BEAT * self._fs] = (
            np.nan
        )

    def forget(self) -> None:
        """Drops the template, and the beats that it was made from."""
        self._state["has_template"] = False
        self._beats: list[Array] = []
        self._weights: list[float] = []

    def learn(self, lead: int, position: float, interval: float) -> None:
        """Makes the template anew with one more confirmed beat.

        It is the median of the commonest shape. A beat counts by the ``interval`` before it, so that
        early beats lose a tie.
        """
        if lead != self._state["lead"][0]:
            self._state["lead"] = lead
            self.forget()
        reach = round(_REACH * self._fs)
        places = position + np.arange(-self._length * self._hop - 2 * self._step - reach, reach + 1)
        first, end = int(places[0]), int(places[-1]) + 2
        if places[0] < max(self.seen - self._kept, 0) or end > self.seen:
            return
        near = mark_missing(self._history[lead, first % self._kept :][: end - first])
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
        self._state["has_template"] = len(chosen) >= _FEWEST_BEATS
        if len(chosen) < _FEWEST_BEATS:
            return
        beat = np.median(chosen, axis=0)
        marked = len(beats[0]) - 1 - reach
        # The detector marks the peak of a smoothed wave, which a notched one's may lie beside.
        near = beat[marked - reach // 2 : marked + reach // 2 + 1] - np.median(beat)
        end = marked - reach // 2 + int(np.argmax(near * np.sign(near[reach // 2])))
        end += round(_PAST_PEAK * self._fs)
        self._state["peak_age"] = end - marked
        _slopes(beat, end, self._hop, self._step, self._template)
        windows, correlations = np.empty(self._length), []
        for one in chosen:
            _slopes(one, end, self._hop, self._step, windows)
            correlations.append(_compare(windows, self._template)[0])
        self._state["usual_correlation"] = sorted(correlations)[len(correlations) // 2]


@inner_kernel
def _slopes(signal: Array, newest: int, hop: int, step: int, out: Array) -> None:
    """Fills ``out`` with smoothed slopes, ``hop`` apart, of which the last ends with the sample ``newest``."""
    for i in range(len(out)):
        at, total = newest - (len(out) - 1 - i) * hop, 0.0
        for k in range(max(2 * step // 3, 1)):
            total += signal[at - k] - signal[at - k - step]
        out[i] = total if usable(total) else np.nan


@inner_kernel
def _compare(slopes: Array, template: Array) -> tuple[float, float]:
    """The correlation of the slopes with the template, and their size against it."""
    a, b, ab, aa, bb = moments(slopes, template)
    steady = _STEADY_SHARE * len(template)
    ab, aa, bb = ab + steady * a * b, aa + steady * a * a, bb + steady * b * b
    return ab / math.sqrt(aa * bb + TINY), ab / (bb + TINY)


@kernel
def _review_trust(state: Record, fs: float) -> None:
    """Makes the matcher stricter after misfires, and silent in poor signal."""
    for i in range(_MOST_MATCHES):
        position = state.unconfirmed[i]
        if state.seen - position > _CONFIRMED_WITHIN * fs:
            state.unconfirmed[i] = np.nan
            state.misfires += 1
    is_silent = state.seen - state.last_beat > _SILENCE * fs or state.quality < LEAST_QUALITY
    state.strictness = 1.0 if is_silent else _MISFIRE_STRICTNESS * state.misfires


@kernel
def _has_peaked(state: Record, newest: float, size: float, now: int, hop: int) -> bool:
    """Takes the newest comparison, and says whether the one before it was a match."""
    before, best, usual = state.correlations[0], state.correlations[1], state.usual_correlation
    since = now - state.last_match
    earliness = min(max((_EARLY[0] - since / state.interval) / (_EARLY[0] - _EARLY[1]), 0.0), 1.0)
    strict = max(state.strictness, _EARLY_STRICTNESS * earliness)
    is_sized = _SIZES[0] + _NARROWING[0] * strict < size < _SIZES[1] - _NARROWING[1] * strict
    state.correlations[0], state.correlations[1] = best, newest if is_sized else 0.0
    threshold = min(max(usual - _MARGIN, _LIMITS[0]), _LIMITS[1])
    threshold += strict * max(usual - threshold, 0.0)
    if not (best > threshold and newest < best):
        return False
    shift = peak_offset(before, best, newest) if before else 0.0
    state.last_match = now + (shift - 1) * hop
    return True


@kernel
def match_upstrokes(
    leads: Array, _: Array, fs: float, hop: int, step: int, history: Array, template: Array,
    slopes: Array, states: Array, matches: Array, untaken: Array,
) -> None:  # fmt: skip
    """Compares the lead with the template as each sample comes, and adds to ``matches``."""
    state, kept, review = states[0], history.shape[1] // 2, max(round(_REVIEW * fs), 1)
    for n in range(len(leads)):
        now = state.seen
        if now % review == 0:  # at fixed samples, so that block sizes do not matter
            _review_trust(state, fs)
        at, state.seen = now % kept, now + 1
        for c in range(len(history)):
            history[c, at] = history[c, at + kept] = leads[n, c]
        if now % hop:
            continue
        refractory = min(_REFRACTORY * fs, _REFRACTORY_SHARE * state.interval)
        if not state.has_template or state.strictness >= 1 or now - state.last_match < refractory:
            state.correlations[0] = state.correlations[1] = 0.0
            continue
        _slopes(history[state.lead], at + kept, hop, step, slopes)
        newest, size = _compare(slopes, template)
        if _has_peaked(state, newest, size, now, hop) and untaken[0] < len(matches):
            position = state.last_match - state.peak_age
            state.unconfirmed[state.matches % _MOST_MATCHES] = position
            matches[untaken[0], 0], matches[untaken[0], 1] = position, now + 1
            state.matches += 1
            untaken[0] += 1
