"""The least and the most that may be taken from each band. The network chooses between the two.

Both are shares from 0 to 1, as (frames, channels, 2 * BANDS), the residual's bands first.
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
from streamecg.cleaning.precise.missed_complexes import MissedComplexes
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
    """``white_shares`` is each band's share of white noise."""

    def __init__(self, channels: int, white_shares: Array) -> None:
        self._shares, self._top = white_shares, int(np.argmax(white_shares > _LEAST_SHARE))
        self._floors = np.zeros(channels, _WIENER_STATE)
        self._backgrounds = np.zeros(channels, _RESTRAINT_STATE)
        self._sparing = MissedComplexes(channels)

    def process(self, measures: Array, wide: Array) -> tuple[Array, Array]:
        """``measures`` has CONTEXT more frames at each end than ``wide``, their means over that reach."""
        least, most = np.empty((2, *wide.shape[:2], 2 * BANDS))
        _wiener(measures, wide, self._shares, self._top, self._floors, least, most)
        _restrain(measures, self._backgrounds, least, most)
        self._sparing.process(measures, least, most)
        return least, most


@kernel
def _wiener(
    measures: Array, wide: Array, shares: Array, top: int, states: Array, least: Array, most: Array
) -> None:
    """Near a beat the network is free. Elsewhere both limits are a Wiener rule's, which takes only
    the white floor for noise. ``top`` is the highest band that exists at this rate."""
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
                quick_noise += state.band_noise[b] * (b < _QUICK_BANDS)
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
