"""Finds mains hum, by a phase that turns steadily at 50 or 60 Hz, or at a low harmonic of those."""

import cmath
import math

import numpy as np

from streamecg.cleaning.hum.state import (
    FRAME_SECONDS,
    HARMONICS,
    MAINS,
    MOST_DRIFT,
    NEAR_NYQUIST,
    PILOTS,
    PROBES,
    ROVING,
    SIGNIFICANT,
    power_of,
)
from streamecg.core.stage import Array
from streamecg.dsp.jit import Record, inline_kernel, inner_kernel

# Each mains frequency is probed over this many frames.
PROBE_FRAMES = 3
# A probe counts in full only if its tone has this share of the power above 30 Hz.
_FAIR_SHARE = 0.3
# A probe's weight in the running means. Nearly pure hum, which hides the first beats, gets the second too.
_PROBE_WEIGHT, _PURE_WEIGHT = 0.12, 0.2
# Hum is found when the squared coherence of the probes' phase steps exceeds this. It replaces the
# other family if it has this many times the power, and is let go after this many seconds unseen.
_COHERENT, _TAKEOVER, _ABSENT_SECONDS = 0.56, 2, 8
# Once a harmonic is found, this squared coherence is enough to show the fundamental too.
_FAINTLY_COHERENT = 0.09
# At a low sampling rate, this many harmonics are followed even though they alias.
_FEWEST_HARMONICS = 3
# The first variances of the pilot and of another harmonic, in units of the hum's power.
_PILOT_VARIANCE, _HARMONIC_VARIANCE = 4, 0.05
# The fundamental is the surest guide, so in the choice of a pilot another's power counts only this much.
_HARMONIC_MERIT = 0.1
# The roving probe stays for this many probes after one whose tone has this share, up to a limit.
_PATIENCE, _PROMISING_SHARE, _LONGEST_VISIT = 3, 0.5, 30


@inline_kernel
def _tone_of(slot: int, shared: Record) -> int:
    """Returns the tone that a probe listens to, as a harmonic times ``len(MAINS)`` plus a family."""
    return shared.visited if slot == ROVING else slot


@inner_kernel
def probe(left: Array, power: float, probes: Array, shared: Record, channel: Record) -> None:
    """Adds a frame of this ``power`` to each probe. ``probes`` has a cosine and a sine for each tone."""
    precision = 1 / power
    channel.precision += precision
    scale = 2 * precision / len(left)
    for slot in range(PROBES):
        if slot != shared.family:
            tone, real, imaginary = np.uint64(_tone_of(slot, shared)), 0.0, 0.0
            for i in range(np.uint64(len(left))):
                real += left[i] * probes[tone, 0, i]
                imaginary += left[i] * probes[tone, 1, i]
            total = complex(real * scale, imaginary * scale)
            channel.probe_sum[slot] += total * shared.probe_phase[slot]


@inner_kernel
def advance_probes(probes: Array, shared: Record) -> None:
    """Turns the probes' phases on by a frame, and keeps them on the unit circle."""
    for slot in range(PROBES):
        tone = _tone_of(slot, shared)
        phase = shared.probe_phase[slot] * complex(probes[tone, 0, -1], probes[tone, 1, -1])
        shared.probe_phase[slot] = phase * (1.5 - 0.5 * power_of(phase))


@inner_kernel
def _end_probe(channel: Record, slot: int) -> float:
    """Takes the finished probe into the running coherence and amplitude, and returns its tone's share."""
    precision = channel.precision + 1e-300
    tone = channel.probe_sum[slot] * (1 / precision)
    power = power_of(tone)
    phasor = tone * (1 / math.sqrt(max(power, _FAIR_SHARE * PROBE_FRAMES / precision)))
    turn = phasor * channel.last_phasor[slot].conjugate()
    share = power * precision * (1 / PROBE_FRAMES)
    weight = _PROBE_WEIGHT + _PURE_WEIGHT * min(0.5 * share, 1.0) ** 2
    channel.coherence[slot] += weight * (turn - channel.coherence[slot]) + 1e-30
    root = math.sqrt(math.sqrt(power + 1e-100))
    channel.root_amplitude[slot] += weight * (root - channel.root_amplitude[slot])
    channel.last_phasor[slot], channel.probe_sum[slot] = phasor, 0
    return share


@inline_kernel
def _can_pilot(harmonic: int, frequency: float, fs: float) -> bool:
    """Whether a harmonic of this mains frequency shows how that drifts. An alias would mislead."""
    return harmonic == 0 or (harmonic + 1) * frequency < fs / 2 - NEAR_NYQUIST


@inline_kernel
def _is_sought(tone: int, fs: float, allowed: Array, shared: Record) -> bool:
    """Whether this tone could show hum that is not yet being cancelled."""
    harmonic, family = divmod(tone, len(MAINS))
    return allowed[family] and family != shared.family and _can_pilot(harmonic, MAINS[family], fs)


@inner_kernel
def _rove(share: float, fs: float, allowed: Array, shared: Record, channels: Array) -> None:
    """Moves the roving probe on to the next harmonic, unless its tone has had a large ``share`` of late."""
    shared.visit_length += 1
    if share > _PROMISING_SHARE:
        shared.visit_end = min(shared.visit_length + _PATIENCE, _LONGEST_VISIT)
    tone = shared.visited
    if shared.visit_length < shared.visit_end and _is_sought(tone, fs, allowed, shared):
        return
    for _ in range((PILOTS - 1) * len(MAINS)):
        tone = tone + 1 if tone + 1 < PILOTS * len(MAINS) else len(MAINS)
        if _is_sought(tone, fs, allowed, shared):
            break
    shared.visited, shared.visit_length, shared.visit_end = tone, 0, 0
    for c in range(len(channels)):
        channels[c].coherence[ROVING] = channels[c].last_phasor[ROVING] = 0j
        channels[c].root_amplitude[ROVING] = 0.0


@inner_kernel
def _lock_on(
    slot: int, frequency: float, fs: float, shared: Record, channels: Array, tracks: Array
) -> None:
    """Starts to cancel the family that this probe has found, with every Kalman filter afresh."""
    shared.pilot, shared.family = divmod(_tone_of(slot, shared), len(MAINS))
    shared.frequency, shared.frames_without_hum = frequency, 0
    shared.harmonics = min(max(int(fs / 2 / frequency), _FEWEST_HARMONICS), HARMONICS)
    has_slope = abs((shared.pilot + 1) * frequency - fs / 2) > NEAR_NYQUIST
    for c in range(len(channels)):
        power = channels[c].root_amplitude[slot] ** 4
        for h in range(HARMONICS):
            track, is_pilot = tracks[c, h], h == shared.pilot
            track.weight = track.slope = track.residual = 0j
            variance = _PILOT_VARIANCE if is_pilot else _HARMONIC_VARIANCE
            track.weight_variance = variance * power + 1e-200
            track.covariance = 0.0
            track.slope_variance = power if has_slope and is_pilot else 0.0
        for other in range(PROBES):
            channels[c].coherence[other] = 0


@inner_kernel
def _choose_pilot(fs: float, shared: Record, tracks: Array) -> float:
    """Lets the harmonic that shows the drift best be the pilot. Returns the power of the strongest."""
    best, best_merit, strongest = shared.pilot, 0.0, 0.0
    for h in range(PILOTS):
        if not _can_pilot(h, shared.frequency, fs):
            break
        favour = (_HARMONIC_MERIT if h else 1.0) * (_TAKEOVER if h == shared.pilot else 1.0)
        for c in range(len(tracks)):
            power = power_of(tracks[c, h].weight)
            if h == shared.pilot or power > SIGNIFICANT * tracks[c, h].weight_variance:
                strongest = max(strongest, power)
                if favour * power > best_merit:
                    best, best_merit = h, favour * power
    if best != shared.pilot:
        for c in range(len(tracks)):
            tracks[c, shared.pilot].covariance = tracks[c, shared.pilot].slope_variance = 0.0
            tracks[c, best].slope_variance = power_of(tracks[c, best].weight)
        shared.pilot = best
    return strongest


@inline_kernel
def _may_be_alias(tone: int, fs: float, channel: Record) -> bool:
    """Whether a second harmonic that was found may be the third, so that the fundamental is the better guide.

    At five times the mains frequency, the third harmonic looks like the second but drifts the other way.
    """
    harmonic, family = divmod(tone, len(MAINS))
    is_ambiguous = harmonic == 1 and abs(fs - 5 * MAINS[family]) < NEAR_NYQUIST
    return is_ambiguous and power_of(channel.coherence[family]) > _FAINTLY_COHERENT


@inner_kernel
def find_mains(
    fs: float, frame_size: int, allowed: Array, shared: Record, channels: Array, tracks: Array
) -> None:
    """Locks on to the strongest steady family, and lets go of one that is gone."""
    if shared.frames_without_hum * FRAME_SECONDS > _ABSENT_SECONDS:
        shared.family, shared.harmonics = -1, 0
    present_power = _choose_pilot(fs, shared, tracks) if shared.family >= 0 else 0.0
    chosen, frequency, best_merit, roving_share = -1, 0.0, 0.0, 0.0
    for slot in range(PROBES):
        tone = _tone_of(slot, shared)
        harmonic, family = divmod(tone, len(MAINS))
        is_sought = _is_sought(tone, fs, allowed, shared)
        for c in range(len(channels)):
            channel = channels[c]
            share = _end_probe(channel, slot)
            if harmonic:
                roving_share = max(roving_share, share)
            if not (is_sought and power_of(channel.coherence[slot]) > _COHERENT):
                continue
            power = channel.root_amplitude[slot] ** 4
            merit = power * (_HARMONIC_MERIT if harmonic else 1.0)
            if merit > best_merit and power > _TAKEOVER * present_power:
                guide, order = slot, harmonic + 1
                if _may_be_alias(tone, fs, channel):
                    guide, order = family, 1
                step = cmath.phase(channel.coherence[guide])
                offset = step * fs / frame_size / PROBE_FRAMES / (2 * math.pi)
                if abs(offset) < MOST_DRIFT * MAINS[family]:
                    chosen, frequency, best_merit = guide, MAINS[family] + offset / order, merit
    for c in range(len(channels)):
        channels[c].precision = 0.0
    if chosen >= 0:
        _lock_on(chosen, frequency, fs, shared, channels, tracks)
    _rove(roving_share, fs, allowed, shared, channels)
