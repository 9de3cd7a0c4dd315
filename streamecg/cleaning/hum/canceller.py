"""A canceller whose reference is a sine and a cosine for each harmonic of the mains.

The hum of the next 40 ms frame is predicted from the frames before it, so there is no look-ahead
and no filter to ring.
"""

import numpy as np

from streamecg.cleaning.chain import CompiledStage
from streamecg.cleaning.hum.harmonics import learn, predict
from streamecg.cleaning.hum.search import PROBE_FRAMES, find_mains
from streamecg.cleaning.hum.state import (
    CHANNEL,
    FRAME_SECONDS,
    HARMONICS,
    MAINS,
    PILOTS,
    SHARED,
    TRACK,
)
from streamecg.core.errors import SettingsError
from streamecg.core.stage import Array
from streamecg.dsp import biquad
from streamecg.dsp.jit import kernel
from streamecg.dsp.missing import usable

# The weights learn from what is left above this many Hz, where the ECG is weak.
_LEARNING_CUTOFF = 30.0
# When an electrode makes contact, hum ends at once, and its prediction must not ring on. It is gone
# if subtracting it makes half a frame, which holds a whole cycle, this many times rougher.
_VANISHED = 30.0


class HumCanceller(CompiledStage):
    """Finds 50 or 60 Hz hum, unless ``mains`` names one, and subtracts it with its harmonics.

    The second or the third harmonic alone is enough. Until hum is found, samples pass unchanged.
    """

    def __init__(self, fs: float, channels: int, *, mains: float | None = None) -> None:
        if mains is not None and mains not in MAINS:
            raise SettingsError(f"mains is {mains:g} Hz; use 50, 60 or auto.")
        self.fs, self.channels = float(fs), channels
        self._frame = round(FRAME_SECONDS * fs)
        self._high_pass = biquad.butterworth(_LEARNING_CUTOFF, fs, high=True)
        self._allowed = np.array([mains in (None, family) for family in MAINS])
        tones = np.outer(np.arange(1, PILOTS + 1), MAINS).ravel()
        angles = -2 * np.pi / fs * np.outer(tones, np.arange(self._frame + 1))
        self._probes = np.stack((np.cos(angles), np.sin(angles)), axis=1)
        self.reset()

    def reset(self) -> None:
        self._shared = np.zeros(1, SHARED)
        self._shared["family"] = -1
        self._shared["probe_phase"] = 1
        self._shared["visited"] = len(MAINS)
        self._channels = np.zeros(self.channels, CHANNEL)
        self._tracks = np.zeros((self.channels, HARMONICS), TRACK)
        self._waves = np.zeros((2, HARMONICS, self._frame))
        self._frames = np.zeros((2, self.channels, self._frame))
        self.kernel = cancel
        self.arguments = (
            self.fs, self._high_pass, self._allowed, self._probes,
            self._shared, self._channels, self._tracks, self._waves, self._frames,
        )  # fmt: skip

    @property
    def frequency(self) -> float | None:
        """The hum being removed, in Hz."""
        return float(self._shared["frequency"][0]) if self._shared["family"][0] >= 0 else None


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
            learn(left, fs, probes, shared, channels, tracks, waves)
            if shared.frames % PROBE_FRAMES == 0:
                find_mains(fs, size, allowed, shared, channels, tracks)
            predict(hum, fs, high_pass, shared, tracks, waves)


@kernel
def _forget_hum(channels: Array, tracks: Array, hum: Array, c: int) -> None:
    for track in tracks[c]:
        track.weight = track.slope = track.residual = 0j
    hum[c] = 0.0
    channel = channels[c]
    channel.harm, channel.harmed_samples = 0.0, 0
    channel.running = channel.whole = False  # so that nothing is learnt from this frame
