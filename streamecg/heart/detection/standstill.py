"""Keeps P waves from passing for beats while the ventricles stand still, as in a heart block.

The network sees the signal scaled by its last 4 s. After so long without a complex, a P wave fills that scale.
But a P wave keeps its true size and shape, while a lead that becomes weaker keeps the shape of its complex.
"""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import Record, inner_kernel
from streamecg.heart.detection.fiducial import AFTER
from streamecg.heart.detection.network import RATE
from streamecg.heart.detection.silence import T_WAVE_SECONDS

# A slope is the change over this many samples, which is 25 ms.
_SLOPE = 3
# The usual beat is kept as its slopes: this many for its P wave, and then those of its complex, which begins
# this many samples before the peak.
_P_WAVE, _BEFORE_PEAK = 28, 8
_COMPLEX = _BEFORE_PEAK + AFTER + 1
# A wave is compared with the usual complex at shifts of up to this many samples.
_REACH = 4
# In samples since the last beat. From the first on, a small wave must prove to be a complex. After the
# second, a standstill is too long to be told from a weak lead.
_STANDSTILL, _LONGEST = 2.8 * RATE, 30 * RATE
# A P wave is under this share of a complex, and at most this many times the earlier P waves.
_SMALL, _SAME_SIZE = 0.35, 2.5
# A fit is close if it leaves under the first share of a wave's energy, and poor over the second.
_CLOSE_FIT, _POOR_FIT = 0.35, 0.8
# The complex may be scaled to fit, so even on a P wave its misfit can be smaller by up to this factor.
_FREE_FIT = 2.0
# Small waves are beats once their evidence, which is the logarithm of a ratio of misfits, adds up to this.
_ENOUGH_EVIDENCE = 1.0
_KNOWN_BEATS, _LEAST_WEIGHT = 3, 0.2
# From this many samples after a beat, a baseline that is missing, or has moved by a whole complex, tells of
# a lost lead if that goes on for more frames than a complex lasts.
_T_WAVE_OVER, _COMPLEX_FRAMES = T_WAVE_SECONDS * RATE, 8

STANDSTILL_STATE = np.dtype(
    [
        ("beats", "f8"),
        ("usual", "f8", _P_WAVE + _COMPLEX),  # the mean slopes, in the signal's own unit
        ("p_wave", "f8"),  # the mean of the steepest slope in the P waves
        ("complex", "f8"),  # the mean of the steepest slope in the complexes
        ("baseline", "f8"),  # the level before the last beat
        ("away", "f8"),  # the frames in a row that were far from it
        ("is_changed", "f8"),  # since the last beat, the lead has left its baseline or become weak
        ("evidence", "f8"),  # the evidence that the small waves since the last beat are complexes
    ]
)


@inner_kernel
def note_level(value: float, interval: float, state: Record) -> None:
    """Follows the baseline, ``interval`` samples after the last beat. An amplifier that saturates moves it."""
    is_near = abs(value - state.baseline) <= state.complex  # false for a missing sample
    is_away = state.beats > 0 and interval > _T_WAVE_OVER and not is_near
    state.away = state.away + 1 if is_away else 0.0
    if state.away > _COMPLEX_FRAMES:
        state.is_changed = 1.0


@inner_kernel
def _slope(signal: Array, i: int) -> float:
    return signal[i] - signal[i - _SLOPE]


@inner_kernel
def _steepest(signal: Array, first: int, count: int) -> float:
    """The largest slope among these samples, or NaN if one is missing."""
    steepest = 0.0
    for i in range(first, first + count):
        steepest = np.maximum(steepest, abs(_slope(signal, i)))
    return steepest


@inner_kernel
def _unexplained(signal: Array, first: int, usual: Array, start: int, is_scaled: bool) -> float:
    """The share of a wave's energy that the ``usual`` slopes from ``start`` on leave unexplained."""
    own = product = other = 1e-300
    for i in range(_COMPLEX):
        slope = _slope(signal, first + i)
        own += slope**2
        product += slope * usual[start + i]
        other += usual[start + i] ** 2
    gain = product / other if is_scaled else 1.0
    return 1 - gain * (2 * product - gain * other) / own


@inner_kernel
def _misfits(signal: Array, first: int, newest: int, usual: Array) -> tuple[float, float]:
    """How badly the wave at ``first`` fits the usual P wave and the usual complex, each at its best shift."""
    as_p_wave = as_complex = np.inf
    for start in range(_P_WAVE - _COMPLEX + 1):
        as_p_wave = min(as_p_wave, _unexplained(signal, first, usual, start, False))
    for shifted in range(first - _REACH, min(first + _REACH, newest + 1 - _COMPLEX) + 1):
        as_complex = min(as_complex, _unexplained(signal, shifted, usual, _P_WAVE, True))
    return max(as_p_wave, 1e-6), max(as_complex, 1e-6)


@inner_kernel
def is_lone_p_wave(signal: Array, mark: int, newest: int, interval: float, state: Record) -> bool:
    """Tells whether the wave at ``mark``, ``interval`` samples after the last beat, is only a P wave.

    It reads no sample after ``newest``.
    """
    if state.is_changed or state.beats < _KNOWN_BEATS or not _T_WAVE_OVER < interval < _LONGEST:
        return False
    first, largest = mark - _BEFORE_PEAK, min(_SAME_SIZE * state.p_wave, _SMALL * state.complex)
    if not _steepest(signal, first, _COMPLEX) < largest:
        return False
    as_p_wave, as_complex = _misfits(signal, first, newest, state.usual)
    if interval < _STANDSTILL:
        return as_p_wave < min(_CLOSE_FIT, as_complex)
    evidence = math.log(as_p_wave / min(_FREE_FIT * as_complex, _POOR_FIT))
    state.evidence = max(state.evidence + evidence, 0.0)
    state.is_changed = state.evidence > _ENOUGH_EVIDENCE
    return not state.is_changed


@inner_kernel
def note_beat(signal: Array, peak: int, state: Record) -> None:
    """Takes the beat at ``peak`` into the usual one."""
    onset = peak - _BEFORE_PEAK
    state.baseline, state.is_changed, state.evidence = signal[onset], 0.0, 0.0
    p_wave, own = _steepest(signal, onset - _P_WAVE, _P_WAVE), _steepest(signal, onset, _COMPLEX)
    if math.isnan(p_wave + own):
        return
    state.beats += 1
    weight = max(1 / state.beats, _LEAST_WEIGHT)
    state.p_wave += weight * (p_wave - state.p_wave)
    state.complex += weight * (own - state.complex)
    for i in range(len(state.usual)):
        state.usual[i] += weight * (_slope(signal, onset - _P_WAVE + i) - state.usual[i])
