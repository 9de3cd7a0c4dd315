"""Tells a silent heart in good signal from a lead that was lost.

In a pause the line stays as calm as it was between the beats before, and complexes of the usual size
stand at both ends. A lead that comes off jumps, drifts, hums or goes flat.
"""

import numpy as np

from streamecg.dsp.jit import Record, inner_kernel
from streamecg.heart.detection.network import FRAME_RATE, HOP, LAGS, SLOW_WEIGHT

# These seconds after a beat, its T wave is over.
T_WAVE_SECONDS = 0.65
# In frames: a beat's T wave is over, and the next one's P wave may have begun.
_T_WAVE_OVER, _BEFORE_BEAT = T_WAVE_SECONDS * FRAME_RATE, 0.3 * FRAME_RATE
# In frames: a silence begins to count, and is too long to be told from a lost lead.
_SHORTEST, LONGEST = 1.5 * FRAME_RATE, 20 * FRAME_RATE
# A beat is settled at most this many frames after the calm has ended.
_SETTLING = _BEFORE_BEAT + LAGS[-1] + 3
# Slopes are shares of the steepest one of a usual complex. One over the first ends the calm, and one over
# the second, even within a beat, is an artefact.
_WAVE, _ARTEFACT = 0.3, 3.0
# On a calm line the slope and roughness are at most this many times their medians between the
# earlier beats. A median is at least this share of a complex's value.
_RISE, _LEAST_MEDIAN = 2.5, 0.007
# The roughness keeps at least this share, and the slope's median moves by this factor in a silence.
_FALL, _SILENT_STEP = 0.25, 1.05
# With each frame a median moves by this factor, a mean by this weight, and a complex's value fades by this.
_MEDIAN_STEP, _MEAN_WEIGHT, _FADING = 1.03, 0.05, 0.995
# Only a beat of this quality and confidence can begin or end a silence.
_CLEAR = 0.7

_LEVEL = np.dtype([("median", "f8"), ("now", "f8"), ("peak", "f8")])
SILENCE_STATE = np.dtype(
    [
        ("start", "f8"),  # the frame of the beat that began it; NaN if that was not a clear one
        ("calm_until", "f8"),  # the last frame to which the line has stayed calm since
        ("quality", "f8"),  # the lead's, at that beat
        ("slope", _LEVEL),
        ("roughness", _LEVEL),
    ]
)


@inner_kernel
def _learn(value: float, level: Record, rises: float) -> None:
    """Follows the usual value. It is the median if it ``rises`` as fast as it falls, and else lower."""
    level.peak = max(value, level.peak * _FADING)
    step = 1 + rises * (_MEDIAN_STEP - 1) if value > level.median else 1 / _MEDIAN_STEP
    level.now = level.median = max(level.median * step, _LEAST_MEDIAN * level.peak)


@inner_kernel
def _slope_stays_calm(value: float, level: Record) -> bool:
    """Follows the median in the silence, which P waves do not raise."""
    level.now *= _SILENT_STEP if value > level.now else 1 / _SILENT_STEP
    return level.now <= _RISE * level.median


@inner_kernel
def _roughness_stays(value: float, level: Record) -> bool:
    """Follows the mean in the silence. A lead that comes off has more noise than before, or hardly any."""
    level.now += _MEAN_WEIGHT * (value - level.now)
    return _FALL * level.median <= level.now <= _RISE * level.median


@inner_kernel
def note_frame(slope: float, roughness: float, has_changed: bool, now: int, state: Record) -> None:
    """Follows the line after a beat. ``slope`` is the frame's, as a share of a usual complex's.

    ``roughness`` is the raw lead's mean step, which shows the hum and noise that the network is spared.
    With ``has_changed``, the lead has left its baseline, or its complexes have become small.
    """
    if slope > _ARTEFACT or has_changed:
        state.start = np.nan
    if not now - state.start > _T_WAVE_OVER:
        _learn(slope, state.slope, 1.0)
        _learn(roughness, state.roughness, 0.3)  # low, so that the noise sets it and not the waves
        state.calm_until = now
    elif state.calm_until == now - 1 and slope < _WAVE:
        # With no complex, the usual one that slopes are measured by fades at up to this pace.
        state.slope.median *= 1 + SLOW_WEIGHT
        is_calm = _slope_stays_calm(slope, state.slope) and _roughness_stays(
            roughness, state.roughness
        )
        state.calm_until += is_calm


@inner_kernel
def is_silent(now: int, state: Record) -> bool:
    """Tells whether the heart is silent in good signal, or was until a beat that is not settled yet."""
    is_long = state.calm_until - state.start > _SHORTEST and now - state.start < LONGEST
    return is_long and now - state.calm_until < _SETTLING


@inner_kernel
def is_ended_by(peak: float, confidence: float, now: int, state: Record) -> bool:
    """Tells whether a beat ends a silence. It must itself be what broke the calm."""
    is_the_first_wave = peak / HOP - _BEFORE_BEAT < state.calm_until < now
    return is_silent(now, state) and is_the_first_wave and confidence > _CLEAR


@inner_kernel
def note_beat(peak: float, quality: float, confidence: float, state: Record) -> None:
    """Starts to follow the line after this beat, if it is a clear one."""
    state.start = peak / HOP if min(quality, confidence) > _CLEAR else np.nan
    state.quality = quality
