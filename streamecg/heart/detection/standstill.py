"""Keeps P waves from passing for beats while the ventricles stand still, as in a heart block.

The network sees the signal scaled by its last 4 s. After so long without a complex, a P wave fills that scale.
But it keeps its true size, and so does the noise. When a lead only becomes weaker, both shrink.
"""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import Record, inner_kernel
from streamecg.heart.detection.network import RATE
from streamecg.heart.detection.silence import T_WAVE_SECONDS

# In samples from a beat's mark: where its P wave begins, and where its complex begins and ends.
_P_WAVE, _ONSET, _END = -36, -8, 6
# The noise is the steepest slope in the calmest stretch of this many samples before a wave.
_CALM = 7
# In samples since the last beat. Before the first, the network itself refuses P waves. After the second,
# a standstill is too long to be told from a weak lead.
_SHORTEST, _LONGEST = 2.8 * RATE, 30 * RATE
# A P wave is under this share of a complex, and within this factor of the earlier P waves.
_SMALL, _SAME_SIZE = 0.35, 2.5
# Noise under this share of the earlier noise has shrunk, so the lead has become weaker. After a smaller
# fall in size, the network still finds the beats at once.
_NOISE_KEPT = 0.1
_KNOWN_BEATS, _LEAST_WEIGHT = 3, 0.2

# From this many samples after a beat, a baseline that has moved by a whole complex tells of a lost lead,
# if it stays there for more frames than a complex lasts.
_T_WAVE_OVER, _COMPLEX_FRAMES = T_WAVE_SECONDS * RATE, 8

# ``complex``, ``p_wave`` and ``noise`` are means of the steepest slopes, in the signal's own unit.
# ``baseline`` is the level before the last beat, and ``is_displaced`` says that the signal has left it since.
# ``away`` counts the frames in a row that were far from it. ``has_begun`` says that a P wave was refused
# after the last beat.
STANDSTILL_STATE = np.dtype(
    [
        (name, "f8")
        for name in (
            "beats",
            "complex",
            "p_wave",
            "noise",
            "baseline",
            "away",
            "is_displaced",
            "has_begun",
        )
    ]
)


@inner_kernel
def note_level(value: float, interval: float, state: Record) -> None:
    """Follows the baseline, ``interval`` samples after the last beat. An amplifier that saturates moves it."""
    is_away = (
        state.beats > 0 and interval > _T_WAVE_OVER and abs(value - state.baseline) > state.complex
    )
    state.away = state.away + 1 if is_away else 0.0
    if state.away > _COMPLEX_FRAMES:
        state.is_displaced = 1.0


@inner_kernel
def _steepest(signal: Array, first: int, end: int) -> float:
    """The largest change over 25 ms among these samples. Missing samples are passed over."""
    steepest = 0.0
    for i in range(first, end):
        if abs(signal[i] - signal[i - 3]) > steepest:
            steepest = abs(signal[i] - signal[i - 3])
    return steepest


@inner_kernel
def is_lone_p_wave(signal: Array, mark: int, interval: float, state: Record) -> bool:
    """Tells whether the wave at ``mark``, ``interval`` samples after the last beat, is only a P wave.

    If it is not, it is noted as a beat.
    """
    own, noise = _steepest(signal, mark + _ONSET, mark + _END), np.inf
    for first in range(mark + _P_WAVE, mark + _ONSET, _CALM):
        noise = min(noise, _steepest(signal, first, first + _CALM))
    is_small = own < min(_SAME_SIZE * state.p_wave, _SMALL * state.complex)
    is_unshrunk = own > state.p_wave / _SAME_SIZE and noise > _NOISE_KEPT * state.noise
    may_be_standstill = state.beats >= _KNOWN_BEATS and _SHORTEST < interval < _LONGEST
    if (
        may_be_standstill
        and not state.is_displaced
        and is_small
        and (state.has_begun > 0 or is_unshrunk)
    ):
        state.has_begun = 1.0
        return True
    state.beats, state.baseline = state.beats + 1, signal[mark + _ONSET]
    state.is_displaced = state.has_begun = 0.0
    weight = max(1 / state.beats, _LEAST_WEIGHT)
    state.complex += weight * (own - state.complex)
    state.p_wave += weight * (_steepest(signal, mark + _P_WAVE, mark + _ONSET) - state.p_wave)
    state.noise += weight * (noise - state.noise)
    return False
