"""Mains hum removal: a canceller whose reference is a sine and a cosine for each harmonic.

The hum of the next 40 ms frame is predicted from the frames before it, so there is no look-ahead
and no filter to ring. Each weight and its rate of change follow a Kalman filter that trusts a
frame less the more is left in it, so a QRS complex does not kick them.
"""

import cmath
import math

import numpy as np

from streamecg.core.errors import SettingsError
from streamecg.core.stage import Array, CausalStage, as_block
from streamecg.dsp import biquad
from streamecg.dsp.jit import kernel, vector_kernel
from streamecg.dsp.missing import usable

_FRAME_SECONDS = 0.04
_HARMONICS = 12
_MAINS = (50.0, 60.0)
# Each mains frequency is probed over this many frames, and may be off by this share.
_PROBE_FRAMES, _MOST_DRIFT = 3, 0.035
# Hum is found when the squared coherence of the probes' phase steps exceeds this. It replaces the
# other family if it has this many times the power, and is let go after this many seconds unseen.
_COHERENT, _TAKEOVER, _ABSENT_SECONDS = 0.56, 2, 8
# The fundamental steers the frequency once its power is this many times its variance.
_SIGNIFICANT = 12
# A mean residual with more than this share of the noise's power means that the hum has changed.
_CHANGED = 0.6
# Within this many Hz of half the sampling rate, a weight's slope is ambiguous.
_NEAR_NYQUIST = 3
# A harmonic that would fold below this lands in the ECG's own band and is left alone.
_LOWEST_FOLD = 32.0
# Process noise a second, as a share of the hum's power: of the fundamental's slope, and of a weight
# that has no slope of its own.
_SLOPE_NOISE, _WEIGHT_NOISE = 0.012, 0.008
# When an electrode makes contact, hum ends at once, and its prediction must not ring on. It is gone
# if subtracting it makes half a frame, which holds a whole cycle, this many times rougher.
_VANISHED = 30.0

_SHARED = np.dtype(
    [
        ("filled", "i8"),
        ("frames", "i8"),
        ("family", "i8"),
        ("harmonics", "i8"),
        ("frames_without_hum", "i8"),
        ("frequency", "f8"),
        ("phase", "f8"),
        ("probe_phase", "c16", 2),
        ("response", "c16", _HARMONICS),
    ],
    align=True,
)
_CHANNEL = np.dtype(
    [
        ("running", "?"),
        ("whole", "?"),
        ("offset", "f8"),
        ("first", "f8"),
        ("second", "f8"),
        ("floor", "f8"),
        ("last_input", "f8"),
        ("last_output", "f8"),
        ("harm", "f8"),  # squared steps of the output, less _VANISHED times those of the input
        ("harmed_samples", "i8"),
        ("precision", "f8"),
        ("powers", "f8", 4),
        ("probe_sum", "c16", 2),
        ("last_phasor", "c16", 2),
        ("coherence", "c16", 2),
        ("root_amplitude", "f8", 2),
    ],
    align=True,
)
_TRACK = np.dtype(
    [
        ("weight", "c16"),
        ("slope", "c16"),
        ("residual", "c16"),
        ("confidence", "f8"),
        ("p00", "f8"),  # the Kalman covariance of weight (0) and slope (1)
        ("p01", "f8"),
        ("p11", "f8"),
    ],
    align=True,
)


class HumCanceller(CausalStage):
    """Finds 50 or 60 Hz hum, unless ``mains`` names one, and subtracts it with its harmonics.

    Until hum is found, samples pass unchanged.
    """

    def __init__(self, fs: float, channels: int, *, mains: float | None = None) -> None:
        if mains is not None and mains not in _MAINS:
            raise SettingsError(f"mains is {mains:g} Hz; use 50, 60 or auto.")
        self.fs, self.channels = float(fs), channels
        self._frame = round(_FRAME_SECONDS * fs)
        self._high_pass = biquad.butterworth(30.0, fs, high=True)
        self._allowed = np.array([mains in (None, family) for family in _MAINS])
        self._probes = np.exp(-2j * np.pi / fs * np.outer(_MAINS, np.arange(self._frame + 1)))
        self.reset()

    def reset(self) -> None:
        self._shared = np.zeros(1, _SHARED)
        self._shared["family"] = -1
        self._shared["probe_phase"] = 1
        self._channels = np.zeros(self.channels, _CHANNEL)
        self._tracks = np.zeros((self.channels, _HARMONICS), _TRACK)
        self._waves = np.zeros((2, _HARMONICS, self._frame))
        self._frames = np.zeros((2, self.channels, self._frame))
        # What its kernel takes besides the samples.
        self.arguments = (
            self.fs, self._high_pass, self._allowed, self._probes,
            self._shared, self._channels, self._tracks, self._waves, self._frames,
        )  # fmt: skip

    @property
    def frequency(self) -> float | None:
        """The hum being removed, in Hz."""
        return float(self._shared["frequency"][0]) if self._shared["family"][0] >= 0 else None

    def process(self, samples: Array) -> Array:
        block = as_block(samples, self.channels)
        out = np.empty_like(block)
        cancel(block, out, *self.arguments)
        return out


@kernel
def cancel(
    block: Array, out: Array, fs: float, high_pass: Array, allowed: Array, probes: Array,
    shared_array: Array, channels: Array, tracks: Array, waves: Array, frames: Array,
) -> None:  # fmt: skip
    """Subtracts the predicted hum. As each frame ends, learns from it and predicts the next."""
    shared = shared_array[0]
    hum, left = frames[0], frames[1]
    size = hum.shape[1]
    done = 0
    while done < len(block):
        count = min(size - shared.filled, len(block) - done)
        for c in range(len(channels)):
            channel = channels[c]
            first, second = channel.first, channel.second
            for i in range(count):
                value = block[done + i, c] - hum[c, shared.filled + i]
                if not usable(value):
                    out[done + i, c] = np.nan
                    channel.running = channel.whole = False
                    continue
                out[done + i, c] = value
                if not channel.running:
                    channel.running, channel.offset, first, second = True, value, 0.0, 0.0
                    channel.last_input, channel.last_output = block[done + i, c], value
                harm = channel.harm + (value - channel.last_output) ** 2
                harm -= _VANISHED * (block[done + i, c] - channel.last_input) ** 2
                channel.harm = max(harm, 0.0)
                channel.harmed_samples = (channel.harmed_samples + 1) * (harm > 0)
                if 2 * channel.harmed_samples >= size:
                    _forget_hum(channels, tracks, hum, c)
                channel.last_input, channel.last_output = block[done + i, c], value
                left[c, shared.filled + i], first, second = biquad.step(
                    high_pass, value - channel.offset, first, second
                )
            # A flat input would let the state decay into slow subnormal numbers.
            tiny = abs(first) < 1e-60
            channel.first, channel.second = first, second
            if tiny and shared.filled + count == size:
                channel.first = channel.second = 0.0
        done += count
        shared.filled += count
        if shared.filled == size:
            shared.filled = 0
            _learn(left, fs, probes, shared_array, channels, tracks, waves)
            if shared.frames % _PROBE_FRAMES == 0:
                _detect_mains(fs, size, allowed, shared_array, channels, tracks)
            _predict(hum, fs, high_pass, shared_array, tracks, waves)


@kernel
def _power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def _forget_hum(channels: Array, tracks: Array, hum: Array, c: int) -> None:
    for track in tracks[c]:
        track.weight = track.slope = track.residual = 0j
    hum[c] = 0.0
    channel = channels[c]
    channel.harm, channel.harmed_samples = 0.0, 0
    channel.running = channel.whole = False  # so that nothing is learnt from this frame


@vector_kernel
def _learn(
    left: Array, fs: float, probes: Array, shared_array: Array, channels: Array, tracks: Array,
    waves: Array,
) -> None:  # fmt: skip
    """Moves the weights by what the last frame left over, and the frequency by their turning."""
    shared = shared_array[0]
    size = left.shape[1]
    dt = size / fs
    turning = evidence = 0.0
    has_slope = abs(shared.frequency - fs / 2) > _NEAR_NYQUIST
    for c in range(len(channels)):
        channel = channels[c]
        power = 0.0
        for i in range(size):
            power += left[c, i] * left[c, i]
        power /= size
        measured = channel.whole and power > 1e-80
        channel.whole = channel.running
        if measured:
            if channel.floor == 0:
                channel.floor = power
            channel.floor += 0.3 * (min(power, 1.5 * channel.floor) - channel.floor)
            power = max(power, channel.floor)
            channel.precision += 1 / power
            channel.powers[shared.frames % 4] = power
            for family in range(2):
                if family != shared.family:
                    total = 0j
                    for i in range(size):
                        total += left[c, i] * probes[family, i]
                    channel.probe_sum[family] += (
                        total * shared.probe_phase[family] * (2 / size / power)
                    )
        # The least of four frames, which no QRS complex can raise.
        lasting = min(channel.powers[0], channel.powers[1], channel.powers[2], channel.powers[3])
        relative_slope = 0j
        for h in range(shared.harmonics):
            track = tracks[c, h]
            if measured and shared.response[h] != 0:
                real = imaginary = 0.0
                for i in range(size):
                    real += left[c, i] * waves[0, h, i]
                    imaginary -= left[c, i] * waves[1, h, i]
                residual = complex(real, imaginary) * shared.response[h] * (2 / size)
                residual -= (1 - track.confidence) * track.weight
                noise = 0.3 * power * _power(shared.response[h])
                track.residual += 0.15 * (residual * (1 / math.sqrt(noise)) - track.residual)
                excess = max(_power(track.residual) - _CHANGED, 0.0) * lasting / power
                track.p00 += (0.3 * excess + 1e-6) * noise
                if h or not has_slope:
                    track.p00 = min(track.p00, 0.5 * noise)
                share = 1 / (track.p00 + noise)
                track.weight += track.p00 * share * residual
                track.slope += track.p01 * share * residual
                track.p11 -= track.p01 * track.p01 * share
                track.p01 *= noise * share
                track.p00 *= noise * share
            strength = _power(track.weight)
            if h == 0 and strength > _SIGNIFICANT * track.p00:
                turning += (track.slope * track.weight.conjugate()).imag / track.p00
                evidence += strength / track.p00
                relative_slope = track.slope * track.weight.conjugate() * (1 / strength)
            if h or not has_slope:
                # Harmonics swell and turn with the fundamental, so they need no slope of their own.
                track.slope = (
                    track.weight * complex(relative_slope.real, (h + 1) * relative_slope.imag)
                    if h
                    else 0j
                )
                track.weight += track.slope * dt
                track.p00 += _WEIGHT_NOISE * strength * dt
                continue
            fade = 0.999 if measured else 0.9
            track.weight += track.slope * dt
            track.slope *= fade
            track.p00 += dt * (2 * track.p01 + dt * track.p11)
            track.p01 = fade * (track.p01 + dt * track.p11)
            track.p11 = fade * fade * track.p11 + _SLOPE_NOISE * strength * dt
    for family in range(2):
        phase = shared.probe_phase[family] * probes[family, size]
        shared.probe_phase[family] = phase * (1.5 - 0.5 * _power(phase))
    shared.frames += 1
    shared.phase = (shared.phase + 2 * math.pi * shared.frequency * dt) % (2 * math.pi)
    shared.frames_without_hum = 0 if evidence > 0 else shared.frames_without_hum + 1
    if evidence > 0:
        nominal = _MAINS[shared.family]
        wanted = shared.frequency + 0.1 * turning / evidence / (2 * math.pi)
        wanted = min(max(wanted, nominal * (1 - _MOST_DRIFT)), nominal * (1 + _MOST_DRIFT))
        shift = 2 * math.pi * (wanted - shared.frequency)
        shared.frequency = wanted
        for c in range(len(channels)):
            for h in range(shared.harmonics):
                tracks[c, h].slope -= 1j * shift * (h + 1) * tracks[c, h].weight


@kernel
def _detect_mains(
    fs: float, size: int, allowed: Array, shared_array: Array, channels: Array, tracks: Array
) -> None:
    """Locks on to a mains family whose phase turns steadily, and lets go of one that is gone."""
    shared = shared_array[0]
    if shared.frames_without_hum * _FRAME_SECONDS > _ABSENT_SECONDS:
        shared.family, shared.harmonics = -1, 0
    best, chosen, frequency, current = 0.0, -1, 0.0, 0.0
    for c in range(len(channels)):
        channel = channels[c]
        precision = channel.precision + 1e-300
        if shared.family >= 0:
            current = max(current, _power(tracks[c, 0].weight))
        for family in range(2):
            tone = channel.probe_sum[family] * (1 / precision)
            power = _power(tone)
            # Full length only if the tone is a fair share of what lies above 30 Hz.
            phasor = tone * (1 / math.sqrt(max(power, 0.3 * _PROBE_FRAMES / precision)))
            turn = phasor * channel.last_phasor[family].conjugate()
            # Nearly pure hum is accepted sooner, since it hides the first beats.
            smoothing = 0.12 + 0.2 * min(power * precision / (2 * _PROBE_FRAMES), 1.0) ** 2
            channel.coherence[family] += smoothing * (turn - channel.coherence[family]) + 1e-30
            channel.root_amplitude[family] += smoothing * (
                (power + 1e-100) ** 0.25 - channel.root_amplitude[family]
            )
            channel.last_phasor[family], channel.probe_sum[family] = phasor, 0
            steady = allowed[family] and _power(channel.coherence[family]) > _COHERENT
            if steady and channel.root_amplitude[family] ** 4 > best:
                offset = cmath.phase(channel.coherence[family]) * fs / size / _PROBE_FRAMES
                offset /= 2 * math.pi
                if abs(offset) < _MOST_DRIFT * _MAINS[family]:
                    best, chosen = channel.root_amplitude[family] ** 4, family
                    frequency = _MAINS[family] + offset
        channel.precision = 0.0
    if chosen >= 0 and chosen != shared.family and best > _TAKEOVER * current:
        shared.family, shared.frequency, shared.frames_without_hum = chosen, frequency, 0
        shared.harmonics = min(max(int(fs / 2 / frequency), 3), _HARMONICS)
        for c in range(len(channels)):
            loud = channels[c].root_amplitude[chosen] ** 4
            for h in range(_HARMONICS):
                track = tracks[c, h]
                track.weight = track.slope = track.residual = 0j
                track.p01 = 0.0
                track.p00 = (4 * loud if h == 0 else 0.05 * loud) + 1e-200
                track.p11 = loud if h == 0 and abs(frequency - fs / 2) > _NEAR_NYQUIST else 0.0
            channels[c].coherence[:] = 0


@vector_kernel
def _predict(
    hum: Array, fs: float, high_pass: Array, shared_array: Array, tracks: Array, waves: Array
) -> None:
    """Fills ``hum``, (channels, samples), with the hum expected in the next frame."""
    shared = shared_array[0]
    size = hum.shape[1]
    hum[:] = 0.0
    if shared.harmonics == 0:
        return
    turn = cmath.rect(1.0, 2 * math.pi * shared.frequency / fs)
    wave = cmath.rect(1.0, shared.phase)
    for i in range(size):
        waves[0, 0, i], waves[1, 0, i] = wave.real, wave.imag
        wave *= turn
    harmonic_turn = 1 + 0j
    for h in range(shared.harmonics):
        harmonic_turn *= turn
        if h:
            for i in range(size):
                cosine, sine = waves[0, h - 1, i], waves[1, h - 1, i]
                waves[0, h, i] = cosine * waves[0, 0, i] - sine * waves[1, 0, i]
                waves[1, h, i] = cosine * waves[1, 0, i] + sine * waves[0, 0, i]
        if abs(((h + 1) * _MAINS[shared.family] + fs / 2) % fs - fs / 2) < _LOWEST_FOLD:
            shared.response[h] = 0
            continue
        shared.response[h] = 1 / biquad.gain(high_pass, harmonic_turn)
        for c in range(len(hum)):
            track = tracks[c, h]
            strength = _power(track.weight)
            # A weight that is not clearly there is left out.
            confidence = strength * strength / (strength * strength + 36 * track.p00**2 + 1e-300)
            track.confidence = confidence
            slope = track.slope * (confidence / fs)
            weight = track.weight * confidence - slope * (0.5 * (size - 1))
            for i in range(size):
                hum[c, i] += (weight.real + slope.real * i) * waves[0, h, i] - (
                    weight.imag + slope.imag * i
                ) * waves[1, h, i]
