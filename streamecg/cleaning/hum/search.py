"""Finds mains hum, by a phase that turns steadily at 50 or 60 Hz."""

import cmath
import math

from streamecg.cleaning.hum.state import (
    FRAME_SECONDS,
    HARMONICS,
    MAINS,
    MOST_DRIFT,
    NEAR_NYQUIST,
    power_of,
)
from streamecg.core.stage import Array
from streamecg.dsp.jit import Record, inner_kernel

# Each mains frequency is probed over this many frames.
PROBE_FRAMES = 3
# A probe counts in full only if its tone has this share of the power above 30 Hz.
_FAIR_SHARE = 0.3
# A probe's weight in the running means. Nearly pure hum, which hides the first beats, gets the second too.
_PROBE_WEIGHT, _PURE_WEIGHT = 0.12, 0.2
# Hum is found when the squared coherence of the probes' phase steps exceeds this. It replaces the
# other family if it has this many times the power, and is let go after this many seconds unseen.
_COHERENT, _TAKEOVER, _ABSENT_SECONDS = 0.56, 2, 8
# At a low sampling rate, this many harmonics are followed even though they alias.
_FEWEST_HARMONICS = 3
# The first variances of the fundamental and of a harmonic, in units of the hum's power.
_FUNDAMENTAL_VARIANCE, _HARMONIC_VARIANCE = 4, 0.05


@inner_kernel
def probe(left: Array, power: float, probes: Array, shared: Record, channel: Record) -> None:
    """Adds a frame of this ``power`` to the probe of each family that is not being cancelled."""
    channel.precision += 1 / power
    for family in range(len(MAINS)):
        if family != shared.family:
            total = 0j
            for i in range(len(left)):
                total += left[i] * probes[family, i]
            channel.probe_sum[family] += (
                total * shared.probe_phase[family] * (2 / len(left) / power)
            )


@inner_kernel
def advance_probes(probes: Array, shared: Record) -> None:
    """Turns the probes' phases on by a frame, and keeps them on the unit circle."""
    for family in range(len(MAINS)):
        phase = shared.probe_phase[family] * probes[family, -1]
        shared.probe_phase[family] = phase * (1.5 - 0.5 * power_of(phase))


@inner_kernel
def _end_probe(channel: Record, family: int) -> None:
    """Takes the finished probe into the running coherence and amplitude."""
    precision = channel.precision + 1e-300
    tone = channel.probe_sum[family] * (1 / precision)
    power = power_of(tone)
    phasor = tone * (1 / math.sqrt(max(power, _FAIR_SHARE * PROBE_FRAMES / precision)))
    turn = phasor * channel.last_phasor[family].conjugate()
    purity = min(power * precision / (2 * PROBE_FRAMES), 1.0)
    weight = _PROBE_WEIGHT + _PURE_WEIGHT * purity**2
    channel.coherence[family] += weight * (turn - channel.coherence[family]) + 1e-30
    root = (power + 1e-100) ** 0.25
    channel.root_amplitude[family] += weight * (root - channel.root_amplitude[family])
    channel.last_phasor[family], channel.probe_sum[family] = phasor, 0


@inner_kernel
def _lock_on(
    family: int, frequency: float, fs: float, shared: Record, channels: Array, tracks: Array
) -> None:
    """Starts to cancel this family of harmonics, with every Kalman filter afresh."""
    shared.family, shared.frequency, shared.frames_without_hum = family, frequency, 0
    shared.harmonics = min(max(int(fs / 2 / frequency), _FEWEST_HARMONICS), HARMONICS)
    has_slope = abs(frequency - fs / 2) > NEAR_NYQUIST
    for c in range(len(channels)):
        power = channels[c].root_amplitude[family] ** 4
        for h in range(HARMONICS):
            track = tracks[c, h]
            track.weight = track.slope = track.residual = 0j
            track.weight_variance = (
                _HARMONIC_VARIANCE if h else _FUNDAMENTAL_VARIANCE
            ) * power + 1e-200
            track.covariance = 0.0
            track.slope_variance = power if has_slope and not h else 0.0
        for other in range(len(MAINS)):
            channels[c].coherence[other] = 0


@inner_kernel
def find_mains(
    fs: float, frame_size: int, allowed: Array, shared: Record, channels: Array, tracks: Array
) -> None:
    """Locks on to the strongest steady family, and lets go of one that is gone."""
    if shared.frames_without_hum * FRAME_SECONDS > _ABSENT_SECONDS:
        shared.family, shared.harmonics = -1, 0
    chosen, frequency, strongest, present_power = -1, 0.0, 0.0, 0.0
    for c in range(len(channels)):
        channel = channels[c]
        if shared.family >= 0:
            present_power = max(present_power, power_of(tracks[c, 0].weight))
        for family in range(len(MAINS)):
            _end_probe(channel, family)
            power, coherence = channel.root_amplitude[family] ** 4, channel.coherence[family]
            if allowed[family] and power_of(coherence) > _COHERENT and power > strongest:
                offset = cmath.phase(coherence) * fs / frame_size / PROBE_FRAMES / (2 * math.pi)
                if abs(offset) < MOST_DRIFT * MAINS[family]:
                    chosen, frequency, strongest = family, MAINS[family] + offset, power
        channel.precision = 0.0
    if chosen >= 0 and chosen != shared.family and strongest > _TAKEOVER * present_power:
        _lock_on(chosen, frequency, fs, shared, channels, tracks)
