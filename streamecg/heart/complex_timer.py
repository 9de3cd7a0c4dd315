"""Times each beat by its whole QRS complex, and estimates the error of that time.

The detector marks one peak, which noise moves, and which can hop between the R and S waves. Here the
band-passed complex is matched to the mean of earlier ones of its shape, so it is marked in the same
place every time. Only the samples that the detector had are used, so the beat comes no later.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp import biquad
from streamecg.dsp.alignment import TINY, cosine_similarity, dot, lateness, update_template
from streamecg.dsp.cubic import cubic_weights
from streamecg.dsp.jit import Record, kernel
from streamecg.dsp.missing import usable
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.heart.detection.detector import BeatDetector, Detection
from streamecg.heart.detection.signal_faults import SpikeGuard

# In Hz. Movement lies mostly below this band, and muscle noise above it.
_BAND = (10.0, 40.0)
# Complexes are compared at this rate. In its samples: a template before and after the mark, the
# least of it that must have come, and the furthest that a mark is moved.
_RATE, _BEFORE, _AFTER, _LEAST_AFTER, _REACH = 250.0, 14, 16, 2, 15
_SIZE = _BEFORE + _AFTER + 1
# Seconds of signal before the mark that are filtered, which lets the filters settle.
_LEAD_IN = 0.25
_SHAPES = 3
# A beat has a template's shape above this correlation, or above the second if its mark must move
# by more than the third, in samples.
_SAME_SHAPE, _SAME_SHAPE_ELSEWHERE, _NEAR = 0.7, 0.8, 3
# Part of a ventricular beat can look like a normal one. So a template of up to this many beats moves a
# mark only above this correlation, and none does if another fits better by this much.
_FEW, _SAME_BEAT, _AS_WELL = 3, 0.95, 0.07
# A match needs this share of the template's energy to lie in the samples that have come.
_LEAST_SEEN = 0.5
# Counts fade by this at each beat, and a beat has at least this weight in its template.
_FADE, _LEAST_WEIGHT = 0.98, 0.06
# A shape with under this share of the commonest one's count may have been begun by noise, so its
# beats stay where the detector marked them.
_RARE = 0.25
# A template is drawn this share of the way to the detector's mark, so that it cannot drift off the peak.
_PULL = 0.3
# Neighbouring samples of the band's noise are alike, so only one in this many counts.
_OVERSAMPLING = _RATE / (2 * (_BAND[1] - _BAND[0]))
_STATE = np.dtype(
    [
        ("templates", "f8", (_SHAPES, _SIZE)),
        ("counts", "f8", _SHAPES),
        ("numbers", "i8", _SHAPES),  # each template that is begun gets the next one
    ],
    align=True,
)


class Timing(NamedTuple):
    """A beat's position in samples, its standard error in seconds, and the number of its template."""

    position: float
    error: float
    template: int


class ComplexTimer:
    """Times each detected beat by matching its QRS complex to a template.

    It keeps the last seconds of each lead, and the templates of its commonest shapes.
    """

    def __init__(self, fs: float, leads: int) -> None:
        self._fs, self._step, self._signal = fs, fs / _RATE, RingBuffer(leads)
        low, high = _BAND[0], min(_BAND[1], 0.4 * fs)
        self._sections = np.array(
            [biquad.butterworth(low, fs, high=True), biquad.butterworth(high, fs, high=False)]
        )
        self._states, self._spikes = np.zeros(leads, _STATE), SpikeGuard(leads, fs)

    def process(self, leads: Array, detections: Sequence[Detection]) -> list[Timing]:
        """Takes the next samples and the beats that were found in them, and returns each beat's timing."""
        self._signal.append(self._spikes.process(leads))
        timings = []
        for position, known_at, lead, *_ in detections:
            first = max(int(position - _LEAD_IN * self._fs), self._signal.start)
            end = min(known_at, int(position + (_AFTER + _REACH) * self._step) + 4)
            samples = self._signal.between(first, end)
            place, error, template = _time_beat(
                samples, lead, position - first, self._step, self._sections, self._states
            )
            timings.append(Timing(first + place, error / self._fs, template))
        self._signal.drop_before(
            self._signal.end - round((BeatDetector.delay + _LEAD_IN) * self._fs)
        )
        return timings


@kernel
def _band_pass(samples: Array, lead: int, sections: Array) -> Array:
    """Band-passes one lead. The filters give NaN for a missing sample, and start afresh after it."""
    out, level = np.empty(len(samples)), np.nan
    high_1 = high_2 = low_1 = low_2 = 0.0
    for n in range(len(samples)):
        if not usable(samples[n, lead]):
            out[n] = level = np.nan
            high_1 = high_2 = low_1 = low_2 = 0.0
            continue
        if math.isnan(level):
            level = samples[n, lead]
        value, high_1, high_2 = biquad.step(sections[0], samples[n, lead] - level, high_1, high_2)
        out[n], low_1, low_2 = biquad.step(sections[1], value, low_1, low_2)
    return out


@kernel
def _cut(signal: Array, first: float, step: float, count: int) -> Array:
    """Interpolates up to ``count`` values from the place ``first`` on, as far as the signal is known."""
    out = np.empty(count)
    for i in range(count):
        place = first + i * step
        at = math.floor(place)
        if at < 1 or at + 2 >= len(signal):
            return out[:i]
        a, b, c, d = cubic_weights(place - at)
        out[i] = a * signal[at - 1] + b * signal[at] + c * signal[at + 1] + d * signal[at + 2]
        if math.isnan(out[i]):
            return out[:i]
    return out


@kernel
def _match(wide: Array, template: Array, count: float) -> tuple[float, int]:
    """Slides one template along a beat, to find the highest correlation that is high enough.

    Returns that correlation or 0, and by how many samples the mark must move.
    """
    highest, move, energy = 0.0, 0, dot(template, template)
    elsewhere = _SAME_SHAPE_ELSEWHERE if count > _FEW else _SAME_BEAT
    for start in range(min(2 * _REACH + 1, len(wide) - _BEFORE - _LEAST_AFTER)):
        beat = wide[start : start + _SIZE]
        seen = template[: len(beat)]
        if dot(seen, seen) < _LEAST_SEEN * energy:
            break
        match = cosine_similarity(beat, seen)
        if match > max(_SAME_SHAPE if abs(start - _REACH) <= _NEAR else elsewhere, highest):
            highest, move = match, start - _REACH
    return highest, move


@kernel
def _best_match(wide: Array, state: Record) -> tuple[int, int]:
    """Returns the commonest shape that fits about as well as any, or -1, and the mark's move to fit it."""
    matches, moves, best = np.empty(_SHAPES), np.empty(_SHAPES), 0.0
    for s in range(_SHAPES):
        matches[s] = moves[s] = 0.0
        if state.counts[s]:
            matches[s], moves[s] = _match(wide, state.templates[s], state.counts[s])
            best = max(best, matches[s])
    slot = -1
    for s in range(_SHAPES):
        margin = _AS_WELL if abs(moves[s]) > _NEAR else 1.0
        fits = matches[s] > 0 and matches[s] > best - margin
        if fits and (slot < 0 or state.counts[s] > state.counts[slot]):
            slot = s
    return slot, int(moves[slot])


@kernel
def _fit(beat: Array, template: Array) -> tuple[float, float]:
    """Estimates by least squares how late the beat is, and the standard error of that, both in samples."""
    size = dot(beat, template) / (dot(template[: len(beat)], template) + TINY)
    residual, slope = np.empty(max(len(beat) - 2, 0)), np.empty(max(len(beat) - 2, 0))
    for i in range(len(slope)):
        residual[i] = beat[i + 1] - size * template[i + 1]
        slope[i] = size * (template[i + 2] - template[i]) / 2
    late, weight = lateness(residual, slope)
    return late, math.sqrt(_OVERSAMPLING / (len(beat) * weight)) if weight else 0.0


@kernel
def _time_beat(
    samples: Array, lead: int, mark: float, step: float, sections: Array, states: Array
) -> tuple[float, float, int]:
    """Times one beat, and adds it to its template.

    Returns the fields of ``Timing``, with the place and the error counted in ``samples``.
    """
    signal, state = _band_pass(samples, lead, sections), states[lead]
    wide = _cut(signal, mark - (_BEFORE + _REACH) * step, step, _SIZE + 2 * _REACH)
    if len(wide) <= _REACH + _BEFORE + _LEAST_AFTER:  # the stream's start or a gap cuts into it
        return mark, np.inf, 0
    slot, move = _best_match(wide, state)
    place, anchor, error = mark, mark, 0.0
    if slot < 0:  # the first of its shape says where that is marked
        slot = newest = 0
        for s in range(_SHAPES):
            slot, newest = (
                s if state.counts[s] < state.counts[slot] else slot,
                max(newest, state.numbers[s]),
            )
        state.counts[slot], state.numbers[slot] = 0.0, newest + 1
        state.templates[slot, :] = 0.0
    else:
        place += move * step
        for _ in range(2):
            late, error = _fit(
                _cut(signal, place - _BEFORE * step, step, _SIZE), state.templates[slot]
            )
            place += min(max(late, -1.0), 1.0) * step
        anchor = place + (_PULL * (mark - place) if abs(mark - place) < _NEAR * step else 0.0)
        commonest = 0.0
        for count in state.counts:  # ``counts.max()`` is slow to compile
            commonest = max(commonest, count)
        if state.counts[slot] < _RARE * commonest:
            place, anchor, error = mark, mark, math.hypot(error, (mark - place) / step)
    for s in range(_SHAPES):
        state.counts[s] = _FADE * state.counts[s] + (s == slot)
    beat = _cut(signal, anchor - _BEFORE * step, step, _SIZE)
    update_template(
        state.templates[slot, : len(beat)], beat, max(1 / state.counts[slot], _LEAST_WEIGHT)
    )
    return place, error * step, state.numbers[slot]
