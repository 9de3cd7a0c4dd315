"""The Polar H10's ECG frames, and their times."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.io.devices.base import Block
from streamecg.timing.device_clock import STAMPED, DeviceClock

RATE = 130.0
_ECG, _HEADER_BYTES, _COMPRESSED = 0, 10, 0x80
# A frame whose stamp gives a rate this near to the nominal one follows the last without a break.
_RATE_TOLERANCE = 0.04
# A frame that comes this many seconds before it can have been made shows that the clock has jumped.
_MOST_EARLY = 2.0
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
        self._clock, self._period = DeviceClock(STAMPED), 1 / RATE
        self._time, self._last_stamp = 0.0, math.nan

    def block(self, stamp: float, values: Array, arrival: float) -> Block | None:
        """A frame's samples with our stamps. ``stamp`` is the strap's own for the last of them."""
        count, step = len(values), stamp - self._last_stamp
        if abs(step * RATE / count - 1) < _RATE_TOLERANCE:
            self._period = step / count
        elif not self._is_loss(step, count, arrival):
            # Only the arrival can say whether frames were lost while the clock jumped.
            seconds = count * self._period
            late = self._clock.lateness(self._time + seconds, arrival)
            step = (1 + max(round(late / seconds - _LATE_SHARE), 0)) * seconds
        self._time, self._last_stamp = self._time + step, stamp
        times = self._time - self._period * np.arange(count - 1, -1, -1)
        stamps = self._clock.stamps(times, arrival)
        return Block(values[-len(stamps) :, None], stamps) if len(stamps) else None

    def _is_loss(self, step: float, count: int, arrival: float) -> bool:
        is_possible = self._clock.lateness(self._time + step, arrival) > -_MOST_EARLY
        return step > (count + 0.5) * self._period and is_possible
