"""The last guard of every canceller: it lets no estimate of the noise make a signal larger.

Above 0.5 Hz, the output never exceeds 1.15 times the input's recent peak, and its power stays near
that of the input. A good estimate passes exactly as it is.
"""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import Record, inline_kernel, inner_kernel
from streamecg.dsp.missing import usable

# The output may have this many times the input's recent peak, and this many times its power.
MOST_PEAK, _MOST_POWER = 1.15, 1.5
# In Hz: below the first cutoff a change is drift, and below the second it is an offset.
CUTOFF, _OFFSET_CUTOFF = 0.5, 0.01
# The time constants of the peak and of the power, and the seconds in which the gain returns to 1.
_PEAK_SECONDS, _POWER_SECONDS, _FADE_SECONDS = 4.0, 0.5, 0.25
# An estimate counts as at most this many times the input's peak, so that a wild one is soon forgotten.
_WILD = 4.0
# An estimate that must be scaled to less than this is wrong, and none of it is subtracted.
_NEARLY_RIGHT = 0.5
# An offset that the guard has left is taken back by at most this share of that peak.
_MOST_PULL = 0.05
_STATE = np.dtype(
    [
        ("level", "f8"),  # of the input
        ("peak", "f8"),  # of its distance from that level
        ("offset", "f8"),  # the same two for the lower cutoff
        ("drift", "f8"),
        ("noise_level", "f8"),  # of the estimate
        ("subtracted_level", "f8"),
        ("power", "f8"),
        ("noise_power", "f8"),
        ("covariance", "f8"),
        ("gain", "f8"),
    ]
)


def new_guard(fs: float, channels: int) -> tuple[float, Array]:
    """The arguments of ``limit_harm`` for a signal that has not begun."""
    states = np.zeros(channels, _STATE)
    states["level"] = states["offset"] = np.nan
    states["gain"] = 1.0
    return float(fs), states


@inline_kernel
def _swing_of_estimate(state: Record, estimate: float, rate: float) -> float:
    """Returns what to subtract besides the level that has been subtracted so far.

    That is the estimate's distance from its own level. Where the guard has acted, the two levels differ,
    and a small part of the difference is added, so that they slowly meet again.
    """
    most, noise, aim = _WILD * state.peak, 0.0, 0.0
    if not usable(estimate):
        state.noise_level = np.nan
    else:
        if not usable(state.noise_level):
            state.noise_level, state.gain = estimate, 0.0
        noise = estimate - state.noise_level
        if abs(noise) > most:
            noise = math.copysign(most, noise)
            state.noise_level = estimate - noise
        aim = state.noise_level
        state.noise_level += rate * noise
    pull, most = _OFFSET_CUTOFF / CUTOFF * (aim - state.subtracted_level), _MOST_PULL * state.peak
    return noise + min(max(pull, -most), most)


@inline_kernel
def _harmless_gain(state: Record, swing: float, noise: float, rate: float) -> float:
    """The largest share of ``noise`` that may be subtracted from an input that is ``swing`` off its level."""
    state.power += rate * (swing * swing - state.power) + 1e-150
    state.noise_power += rate * (noise * noise - state.noise_power) + 1e-150
    state.covariance += rate * (swing * noise - state.covariance) + 1e-150
    gain, limit = 1.0, MOST_PEAK * state.peak
    if abs(swing - noise) > limit:
        gain = (swing + math.copysign(limit, noise)) / noise
        gain = gain if gain > _NEARLY_RIGHT else 0.0
    allowed = (_MOST_POWER - 1) * state.power
    if state.noise_power - 2 * state.covariance <= allowed:
        return gain
    root = math.sqrt(state.covariance**2 + allowed * state.noise_power)
    return min(gain, (state.covariance + root) / state.noise_power)


@inner_kernel
def limit_harm(block: Array, out: Array, fs: float, states: Array) -> None:
    """Scales down what a canceller has subtracted from ``block`` to give ``out``, where it does harm.

    NaN in ``out`` means that the canceller has no estimate. The level of what was subtracted is then
    held, so that the output has no step.
    """
    rate, offset_rate = 2 * math.pi * CUTOFF / fs, 2 * math.pi * _OFFSET_CUTOFF / fs
    peak_decay, power_rate = 1 - 1 / (_PEAK_SECONDS * fs), 1 / (_POWER_SECONDS * fs)
    rise = 1 / (_FADE_SECONDS * fs)
    for n in range(len(block)):
        for c in range(len(states)):
            state, signal = states[c], block[n, c]
            if not usable(signal):
                state.level = np.nan
                continue
            state.level = state.level if usable(state.level) else signal
            state.offset = state.offset if usable(state.offset) else signal
            swing, estimate = signal - state.level, signal - out[n, c]
            state.peak = max(abs(swing), peak_decay * state.peak + 1e-150)
            state.drift = max(abs(signal - state.offset), (1 - offset_rate) * state.drift + 1e-150)
            state.level += rate * swing
            state.offset += offset_rate * (signal - state.offset)
            noise = _swing_of_estimate(state, estimate, rate)
            gain = min(state.gain + rise, _harmless_gain(state, swing, noise, power_rate))
            level = state.subtracted_level
            is_running_away = abs(level) > _WILD * (state.drift + state.peak) and level * noise > 0
            state.gain = 0.0 if is_running_away else gain
            state.subtracted_level += rate * (state.gain * noise)
            if state.gain < 1 or state.subtracted_level != state.noise_level:
                out[n, c] = signal - level - state.gain * noise
