"""Spares a wave that looks like a complex, although no beat was found there.

In a burst the detector can miss a ventricular beat, above all one that delays no normal beat.
The network would then take it for noise.
"""

import numpy as np

from streamecg.cleaning.precise.bands import BANDS
from streamecg.cleaning.precise.features import (
    CONTEXT,
    MISSING,
    NEAR_COMPLEX,
    NEARNESS,
    NO_BEAT,
    PREDICTED,
    RESIDUAL,
)
from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel

# A complex has more from 13 to 40 Hz than motion has, and more from 3 to 13 Hz than muscle noise.
_SHARP_BANDS, _BROAD_BANDS = (2, 3), (4, 5)
# Frames over which a wave's energy is taken, and those for which it is spared: to the end of its T wave.
_WAVE_FRAMES, _SPARED_FRAMES = 7, 40
# A wave has over this many times the noise's sharp energy, and these shares of the usual complex's.
_OVER_NOISE, _SHARP_SHARE, _BROAD_SHARE = 3.0, 0.12, 0.5
# The weight of a frame in the noise level.
_NOISE_SMOOTHING = 0.03
# What is left of the usual complex's energy after a frame.
_COMPLEX_DECAY = 0.998
_STATE = np.dtype(
    [
        ("band_noise", "f8", BANDS),
        ("noise_before_wave", "f8", BANDS),
        ("sharp_of_complex", "f8"),
        ("broad_of_complex", "f8"),
        ("frames_left", "i8"),
    ]
)


class MissedComplexes:
    def __init__(self, channels: int) -> None:
        self._states = np.zeros(channels, _STATE)

    def process(self, measures: Array, least: Array, most: Array) -> None:
        """Lowers the limits, so that no more is taken from such a wave than the noise before it."""
        _spare(measures, self._states, least, most)


@kernel
def _energy(frames: Array, first_row: int, bands: tuple[int, int]) -> float:
    total = 0.0
    for frame in frames:
        for band in bands:
            total += frame[first_row + band]
    return total / len(frames)


@kernel
def _is_like_a_complex(frames: Array, states: Array, channel: int) -> bool:
    """Also follows the size of the complexes that were found."""
    state = states[channel]
    state.sharp_of_complex = max(
        _energy(frames, PREDICTED, _SHARP_BANDS), _COMPLEX_DECAY * state.sharp_of_complex
    )
    state.broad_of_complex = max(
        _energy(frames, PREDICTED, _BROAD_BANDS), _COMPLEX_DECAY * state.broad_of_complex
    )
    for frame in frames:
        if not NO_BEAT < frame[NEARNESS] < NEAR_COMPLEX:
            return False
    noise = state.band_noise[_SHARP_BANDS[0]] + state.band_noise[_SHARP_BANDS[1]]
    least_sharp = max(_OVER_NOISE * noise, _SHARP_SHARE * state.sharp_of_complex)
    return (
        _energy(frames, RESIDUAL, _SHARP_BANDS) > least_sharp
        and _energy(frames, RESIDUAL, _BROAD_BANDS) > _BROAD_SHARE * state.broad_of_complex
    )


@kernel
def _spare(measures: Array, states: Array, least: Array, most: Array) -> None:
    for c in range(len(states)):
        state = states[c]
        for i in range(len(most)):
            now, end = i + CONTEXT, i + 2 * CONTEXT + 1
            coming = measures[end - _WAVE_FRAMES : end, c]
            if _is_like_a_complex(coming, states, c) and not state.frames_left:
                state.frames_left = _SPARED_FRAMES
                for b in range(BANDS):
                    state.noise_before_wave[b] = state.band_noise[b]
            frame = measures[now, c]
            if frame[NEARNESS] < NEAR_COMPLEX and not frame[MISSING]:
                for b in range(BANDS):
                    change = frame[RESIDUAL + b] - state.band_noise[b]
                    state.band_noise[b] += _NOISE_SMOOTHING * change + 1e-200
            if state.frames_left:
                state.frames_left -= 1
                for b in range(BANDS):
                    energy = 1e-300
                    for near in range(now - 2, now + 3):
                        energy += measures[near, c, RESIDUAL + b] / 5
                    limit = state.noise_before_wave[b] / energy
                    least[i, c, b] = min(least[i, c, b], limit)
                    most[i, c, b] = min(most[i, c, b], limit)
