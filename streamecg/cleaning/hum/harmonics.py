"""Follows each harmonic's complex weight with a Kalman filter, and predicts the next frame's hum.

A frame is trusted less the more is left in it, so a QRS complex does not kick the weights.
"""

import cmath
import math

from streamecg.cleaning.hum.search import advance_probes, probe
from streamecg.cleaning.hum.state import (
    MAINS,
    MOST_DRIFT,
    NEAR_NYQUIST,
    RECENT_FRAMES,
    SIGNIFICANT,
    power_of,
)
from streamecg.core.stage import Array
from streamecg.dsp import biquad
from streamecg.dsp.jit import Record, inner_kernel

# The noise floor moves this share of the way to a frame's power, which counts up to this times the floor.
_FLOOR_WEIGHT, _FLOOR_RISE = 0.3, 1.5
# A weight that is measured from one frame has this share of the frame's power as its variance.
_MEASUREMENT_NOISE = 0.3
# A frame's weight in the mean residual. If that mean has over this share of the noise's power, the hum
# has changed, and this share of the excess is added to the weight's variance.
_RESIDUAL_WEIGHT, _CHANGED, _REOPENING = 0.15, 0.6, 0.3
# In shares of the noise: the least that is added to a variance, and the most for a weight with no slope.
_LEAST_ADDED, _MOST_VARIANCE = 1e-6, 0.5
# Process noise a second, as a share of the hum's power: of the pilot's slope, and of a weight
# that has no slope of its own.
_SLOPE_NOISE, _WEIGHT_NOISE = 0.012, 0.008
# What is left of the slope after a frame, and after one that could not be measured.
_SLOPE_FADE, _UNMEASURED_FADE = 0.999, 0.9
# The pilot steers the frequency once it is significant. Each frame corrects this share of the error.
_STEERING = 0.1
# Half of a weight is subtracted when its power is this many times its variance.
_HALF_TRUSTED = 6
# A harmonic that would fold below this many Hz lands in the ECG's own band and is left alone.
_LOWEST_FOLD = 32.0


@inner_kernel
def _noise_power(left: Array, frames: int, channel: Record) -> float:
    """Returns the frame's power, but no less than the noise floor. It is 0 if the frame is flat or has a
    gap.
    """
    power = 0.0
    for i in range(len(left)):
        power += left[i] * left[i]
    power /= len(left)
    is_whole, channel.whole = channel.whole, channel.running
    if not (is_whole and power > 1e-80):
        return 0.0
    if channel.floor == 0:
        channel.floor = power
    channel.floor += _FLOOR_WEIGHT * (min(power, _FLOOR_RISE * channel.floor) - channel.floor)
    channel.powers[frames % RECENT_FRAMES] = power = max(power, channel.floor)
    return power


@inner_kernel
def _amplitude(left: Array, waves: Array, harmonic: int) -> complex:
    """Returns the complex amplitude of one harmonic in the frame."""
    real = imaginary = 0.0
    for i in range(len(left)):
        real += left[i] * waves[0, harmonic, i]
        imaginary -= left[i] * waves[1, harmonic, i]
    return complex(real, imaginary) * (2 / len(left))


@inner_kernel
def _correct(track: Record, left_over: complex, noise: float, calm: float, has_slope: bool) -> None:
    """Makes the Kalman update. ``calm`` is 1 between beats, and near 0 in a frame with a QRS complex."""
    residual = left_over - (1 - track.confidence) * track.weight
    track.residual += _RESIDUAL_WEIGHT * (residual * (1 / math.sqrt(noise)) - track.residual)
    excess = max(power_of(track.residual) - _CHANGED, 0.0) * calm
    track.weight_variance += (_REOPENING * excess + _LEAST_ADDED) * noise
    if not has_slope:
        track.weight_variance = min(track.weight_variance, _MOST_VARIANCE * noise)
    precision = 1 / (track.weight_variance + noise)
    track.weight += track.weight_variance * precision * residual
    track.slope += track.covariance * precision * residual
    track.slope_variance -= track.covariance * track.covariance * precision
    track.covariance *= noise * precision
    track.weight_variance *= noise * precision


@inner_kernel
def _advance(track: Record, seconds: float, fade: float, has_slope: bool) -> None:
    """Makes the Kalman prediction for the next frame."""
    power = power_of(track.weight)
    track.weight += track.slope * seconds
    if not has_slope:
        track.weight_variance += _WEIGHT_NOISE * power * seconds
        return
    track.slope *= fade
    track.weight_variance += seconds * (2 * track.covariance + seconds * track.slope_variance)
    track.covariance = fade * (track.covariance + seconds * track.slope_variance)
    track.slope_variance = fade * fade * track.slope_variance + _SLOPE_NOISE * power * seconds


@inner_kernel
def _steer(radians_a_second: float, shared: Record, tracks: Array) -> None:
    """Moves the mains frequency towards the one that the weights' turning shows, and slows them by as
    much.
    """
    nominal = MAINS[shared.family]
    wanted = shared.frequency + _STEERING * radians_a_second / (2 * math.pi)
    wanted = min(max(wanted, nominal * (1 - MOST_DRIFT)), nominal * (1 + MOST_DRIFT))
    shift, shared.frequency = 2 * math.pi * (wanted - shared.frequency), wanted
    for c in range(len(tracks)):
        for h in range(shared.harmonics):
            tracks[c, h].slope -= 1j * shift * (h + 1) * tracks[c, h].weight


@inner_kernel
def learn(
    left: Array,
    fs: float,
    probes: Array,
    shared: Record,
    channels: Array,
    tracks: Array,
    waves: Array,
) -> None:
    """Moves the weights by what the last frame has ``left`` over, and the frequency by their turning."""
    seconds, turning, evidence = left.shape[1] / fs, 0.0, 0.0
    pilot, per_order = shared.pilot, 1 / (shared.pilot + 1)
    pilot_has_slope = abs((pilot + 1) * shared.frequency - fs / 2) > NEAR_NYQUIST
    for c in range(len(channels)):
        power = least_power = _noise_power(left[c], shared.frames, channels[c])
        if power:
            probe(left[c], power, probes, shared, channels[c])
        for recent in channels[c].powers:
            least_power = min(least_power, recent)
        relative_slope = 0j
        for turn in range(shared.harmonics):
            # The pilot comes first, as the others take their slopes from it.
            h = pilot if turn == 0 else 0 if turn == pilot else turn
            track, response = tracks[c, h], shared.response[h]
            has_slope = h == pilot and pilot_has_slope
            if power and response != 0:
                noise = _MEASUREMENT_NOISE * power * power_of(response)
                _correct(
                    track,
                    _amplitude(left[c], waves, h) * response,
                    noise,
                    least_power / power,
                    has_slope,
                )
            strength = power_of(track.weight)
            if h == pilot and strength > SIGNIFICANT * track.weight_variance:
                relative_slope = track.slope * track.weight.conjugate() * (1 / strength)
                relative_slope = complex(relative_slope.real, relative_slope.imag * per_order)
                turning += relative_slope.imag * strength / track.weight_variance
                evidence += strength / track.weight_variance
            if h != pilot:  # it swells and turns with the pilot
                track.slope = track.weight * complex(
                    relative_slope.real, (h + 1) * relative_slope.imag
                )
            elif not has_slope:
                track.slope = 0j
            _advance(track, seconds, _SLOPE_FADE if power else _UNMEASURED_FADE, has_slope)
    advance_probes(probes, shared)
    shared.frames += 1
    shared.phase = (shared.phase + 2 * math.pi * shared.frequency * seconds) % (2 * math.pi)
    shared.frames_without_hum = 0 if evidence > 0 else shared.frames_without_hum + 1
    if evidence > 0:
        _steer(turning / evidence, shared, tracks)


@inner_kernel
def _add_harmonic(track: Record, cosines: Array, sines: Array, fs: float, hum: Array) -> None:
    """Adds one harmonic to the predicted hum, unless its weight is not clearly there."""
    squared, uncertainty = power_of(track.weight) ** 2, (_HALF_TRUSTED * track.weight_variance) ** 2
    track.confidence = squared / (squared + uncertainty + 1e-300)
    slope = track.slope * (track.confidence / fs)
    first = track.weight * track.confidence - slope * (0.5 * (len(hum) - 1))
    for i in range(len(hum)):
        hum[i] += (first.real + slope.real * i) * cosines[i] - (
            first.imag + slope.imag * i
        ) * sines[i]


@inner_kernel
def predict(
    hum: Array, fs: float, high_pass: Array, shared: Record, tracks: Array, waves: Array
) -> None:
    """Fills ``hum``, (channels, samples), for the next frame, and ``waves`` with its cosines and sines."""
    hum[:] = 0.0
    if shared.harmonics == 0:
        return
    cosines, sines = waves[0], waves[1]
    turn, wave = cmath.rect(1.0, 2 * math.pi * shared.frequency / fs), cmath.rect(1.0, shared.phase)
    for i in range(hum.shape[1]):
        cosines[0, i], sines[0, i] = wave.real, wave.imag
        wave *= turn
    harmonic_turn = 1 + 0j
    for h in range(shared.harmonics):
        harmonic_turn *= turn
        for i in range(hum.shape[1] if h else 0):
            cosines[h, i] = cosines[h - 1, i] * cosines[0, i] - sines[h - 1, i] * sines[0, i]
            sines[h, i] = cosines[h - 1, i] * sines[0, i] + sines[h - 1, i] * cosines[0, i]
        if abs(((h + 1) * MAINS[shared.family] + fs / 2) % fs - fs / 2) < _LOWEST_FOLD:
            shared.response[h] = 0
            continue
        shared.response[h] = 1 / biquad.gain(high_pass, harmonic_turn)
        for c in range(len(hum)):
            _add_harmonic(tracks[c, h], cosines[h], sines[h], fs, hum[c])
