"""The Polar H10's ECG frames, and their times."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.io.devices.base import Block
from streamecg.timing.device_clock import DeviceClock

RATE = 130.0
_ECG, _HEADER_BYTES, _COMPRESSED = 0, 10, 0x80
# A frame whose stamp gives a rate this near to the nominal one follows the last without a break.
_RATE_TOLERANCE = 0.04
# The period is a mean over about this many frames.
_MEAN_FRAMES = 20
# A stamp that gains this many seconds on the arrivals has jumped.
_MOST_GAIN = 1.0
# Frames come late and never early, so a wait is rounded down by this share of a frame.
_LATE_SHARE = 0.2


class UnknownFrame(ValueError):
    """An ECG frame that cannot be read."""


def parse_frame(frame: bytes) -> tuple[float, Array] | None:
    """The strap's seconds at the last sample, and the samples in µV; None if it is not ECG."""
    if not frame or frame[0] != _ECG:
        return None
    body = frame[_HEADER_BYTES:]
    if not body or frame[9] != 0 or len(body) % 3:
        is_compressed = len(frame) > 9 and frame[9] & _COMPRESSED
        raise UnknownFrame("compressed" if is_compressed else "damaged, or of an unknown type")
    values = np.frombuffer(body, np.uint8).reshape(-1, 3) @ np.array([1, 1 << 8, 1 << 16])
    return int.from_bytes(frame[1:9], "little") / 1e9, (values - (values >> 23 << 24)).astype(float)


class FrameTimes:
    """Stamps each frame's samples by the strap's clock, which may be set or jump at any time."""

    def __init__(self) -> None:
        self._clock, self._period = DeviceClock(), 1 / RATE
        self._last: tuple[float, float] | None = None  # the last frame's own stamp, and its arrival
        self._time, self._frames = 0.0, 0

    def block(self, stamp: float, values: Array, arrival: float) -> Block:
        """A frame's samples with our stamps. ``stamp`` is the strap's own for the last of them."""
        count = len(values)
        if self._last:
            step, waited = stamp - self._last[0], arrival - self._last[1]
            if abs(step * RATE / count - 1) < _RATE_TOLERANCE:
                self._frames += 1
                self._period += (step / count - self._period) / min(self._frames, _MEAN_FRAMES)
            elif not count * self._period < step < waited + _MOST_GAIN:
                # Only arrivals can say whether frames were lost while the clock jumped.
                frames = max(round(waited / (count * self._period) - _LATE_SHARE), 1)
                step = frames * count * self._period
            self._time += step
        self._last = stamp, arrival
        self._clock.observe(self._time, arrival)
        times = self._time - self._period * np.arange(count - 1, -1, -1)
        return Block(values[:, None], self._clock.stamps(times))
