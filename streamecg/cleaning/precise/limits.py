"""Sets the least and the most that the denoiser's network may take from each band.

Both limits are shares from 0 to 1, as (frames, channels, 2 * BANDS), with the residual's bands
first.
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
    signal_power,
)
from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel

# The bands above 13 Hz, which hold a complex's detail.
_QUICK_BANDS = 4
# Near a complex, a band may lose this many times the noise that it has between beats.
_MOST_TAKEN = 10
# The Wiener rule does nothing under this share of noise (14 dB under the signal). It subtracts the noise
# so many times over in each band.
_WIENER_CLEAN, _OVERSUBTRACTION = 0.04, (3.0, 2.5, 1.8, 1.3, 1.0, 1.0, 1.0)
# With this share of noise (22 dB under the signal) or less, a signal counts as clean.
_CLEAN = 0.006
# A band with less than this share of white noise lies above what the sampling rate can hold.
_LEAST_SHARE = 0.05
_WIENER_STATE = np.dtype([("noise_floor", "f8"), ("signal_power", "f8")])
_RESTRAINT_STATE = np.dtype([("band_noise", "f8", BANDS), ("signal_power", "f8")])


class Limits:
    """Follows each channel's noise, and sets the limits for each frame.

    ``white_shares`` is each band's share of white noise.
    """

    def __init__(self, channels: int, white_shares: Array) -> None:
        self._shares, self._top = white_shares, int(np.argmax(white_shares > _LEAST_SHARE))
        self._floors = np.zeros(channels, _WIENER_STATE)
        self._backgrounds = np.zeros(channels, _RESTRAINT_STATE)
        self._sparing = MissedComplexes(channels)

    def process(self, measures: Array, wide: Array) -> tuple[Array, Array]:
        """Returns the least and the most that may be taken from each band of each frame.

        ``measures`` has CONTEXT more frames at each end than ``wide``, their means over that reach.
        """
        least, most = np.empty((2, *wide.shape[:2], 2 * BANDS))
        _wiener(measures, wide, self._shares, self._top, self._floors, least, most)
        _restrain(measures, self._backgrounds, least, most)
        self._sparing.process(measures, least, most)
        return least, most


@kernel
def _wiener(
    measures: Array, wide: Array, shares: Array, top: int, states: Array, least: Array, most: Array
) -> None:
    """Sets both limits by a Wiener rule, except near a beat, where the network is free.

    The rule takes only the white floor for noise. ``top`` is the highest band that exists at this
    rate.
    """
    for c in range(len(states)):
        state = states[c]
        for i in range(len(most)):
            floor, power, beatless = np.inf, 0.0, 0.0
            for b in range(top, BANDS):
                power += wide[i, c, RESIDUAL + b]
                if b <= top + 1:
                    floor = min(floor, wide[i, c, RESIDUAL + b] / shares[b])
            for k in range(2 * CONTEXT + 1):
                beatless += measures[i + k, c, NEARNESS] < NO_BEAT
            beatless /= 2 * CONTEXT + 1
            if not state.signal_power:
                state.noise_floor, state.signal_power = floor, power
            state.noise_floor += 0.1 * (
                min(floor, 4 * state.noise_floor + 0.01 * floor) - state.noise_floor
            )
            state.signal_power += (
                0.01 * (min(power, 30 * state.signal_power + 1e-3 * power) - state.signal_power)
                + 1e-200
            )
            if not beatless:
                least[i, c], most[i, c] = 0.0, 1.0
                continue
            share = min(state.noise_floor / (_WIENER_CLEAN * state.signal_power), 1e3) ** 4
            noise = state.noise_floor * share / (1 + share)
            for b in range(BANDS):
                reach = min(1 + 2 * max(b - 1, 0), CONTEXT)
                energy = 1e-300
                for k in range(-reach, reach + 1):
                    energy += measures[i + CONTEXT + k, c, RESIDUAL + b] / (2 * reach + 1)
                taken = beatless * min(_OVERSUBTRACTION[b] * noise * shares[b] / energy, 1.0)
                for row in (RESIDUAL + b, PREDICTED + b):
                    least[i, c, row], most[i, c, row] = taken, taken + 1 - beatless


@kernel
def _restrain(measures: Array, states: Array, least: Array, most: Array) -> None:
    """Lowers the limits where the noise between beats cannot account for what would be taken.

    This protects a first or odd complex and a pacing spike, and leaves a clean signal unchanged,
    whatever the network says.
    """
    for c in range(len(states)):
        state = states[c]
        for i in range(len(most)):
            now, ahead = measures[i + CONTEXT, c], measures[i + 2 * CONTEXT, c]
            quiet = max(ahead[NEARNESS], now[NEARNESS]) < NEAR_COMPLEX and not ahead[MISSING]
            noise, quick_noise, power = 0.0, 0.0, signal_power(ahead)
            for b in range(BANDS):
                if quiet:
                    smoothing = 0.1 if b < BANDS - 2 else 0.04
                    state.band_noise[b] += (
                        smoothing * (ahead[RESIDUAL + b] - state.band_noise[b]) + 1e-200
                    )
                noise += state.band_noise[b]
                if b < _QUICK_BANDS:
                    quick_noise += state.band_noise[b]
            state.signal_power += 0.005 * (
                min(power, 100 * state.signal_power + 0.1 * power) - state.signal_power
            )
            for p in range(2 * BANDS):
                # Wander, or a T wave not yet predicted, is no reason to touch a complex's detail.
                relevant_noise = quick_noise if p % BANDS < _QUICK_BANDS else noise
                share = min(relevant_noise / (_CLEAN * state.signal_power + 1e-200), 1e3) ** 3
                share /= 1 + share
                if now[NEARNESS] > NEAR_COMPLEX:
                    energy = 1e-300
                    for k in range(-1, 2):
                        energy += measures[i + CONTEXT + k, c, p] / 3
                    share *= min(_MOST_TAKEN * state.band_noise[p % BANDS] / energy, 1.0)
                least[i, c, p] *= share
                most[i, c, p] *= share


# A complex has more from 13 to 40 Hz than motion has, and more from 3 to 13 Hz than muscle noise.
_SHARP_BANDS, _BROAD_BANDS = (2, 3), (4, 5)
# Frames over which a wave's energy is taken, and those for which it is spared: to the end of its T wave.
_WAVE_FRAMES, _SPARED_FRAMES = 7, 40
# A wave has over this many times the noise's sharp energy, and these shares of the usual complex's.
_OVER_NOISE, _SHARP_SHARE, _BROAD_SHARE = 3.0, 0.12, 0.5
# The weight of a frame in the noise level.
_WAVE_NOISE_SMOOTHING = 0.03
# What is left of the usual complex's energy after a frame.
_COMPLEX_DECAY = 0.998
_WAVE_STATE = np.dtype(
    [
        ("band_noise", "f8", BANDS),
        ("noise_before_wave", "f8", BANDS),
        ("sharp_of_complex", "f8"),
        ("broad_of_complex", "f8"),
        ("frames_left", "i8"),
    ]
)


class MissedComplexes:
    """Spares a wave that looks like a QRS complex, although no beat was found there.

    In a burst the detector can miss a ventricular beat, above all one that delays no normal beat.
    The network would then take it for noise.
    """

    def __init__(self, channels: int) -> None:
        self._states = np.zeros(channels, _WAVE_STATE)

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
    """Tells whether these frames hold a wave like a complex. It also follows the size of the found ones."""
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
                    state.band_noise[b] += _WAVE_NOISE_SMOOTHING * change + 1e-200
            if state.frames_left:
                state.frames_left -= 1
                for b in range(BANDS):
                    energy = 1e-300
                    for near in range(now - 2, now + 3):
                        energy += measures[near, c, RESIDUAL + b] / 5
                    limit = state.noise_before_wave[b] / energy
                    least[i, c, b] = min(least[i, c, b], limit)
                    most[i, c, b] = min(most[i, c, b], limit)
