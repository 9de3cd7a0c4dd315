"""What a device is given, and what it must offer."""

import threading
from collections.abc import Callable, Generator
from typing import NamedTuple

from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array


class DeviceError(StreamEcgError):
    """The device cannot be reached. Once it has been, the bridge waits for it to come back."""


class DeviceContext(NamedTuple):
    """``now`` is the LSL clock, ``say`` tells the user, and ``fs`` is a rate that the user gave."""

    now: Callable[[], float]
    say: Callable[[str], None]
    stopping: threading.Event
    fs: float | None = None


class Description(NamedTuple):
    """``id`` is the device's own, and the same each time it is connected."""

    info: SignalInfo
    id: str


class Block(NamedTuple):
    """(samples, channels) with NaN for missing ones, and a stamp for each in the LSL clock."""

    samples: Array
    stamps: Array


class DiscoveredDevice(NamedTuple):
    """``name`` is what ``bridge`` takes."""

    name: str
    detail: str


Connection = Generator[Description | Block, None, None]


class Device:
    def __init__(self, address: str, context: DeviceContext) -> None:
        self.address, self.context = address, context

    @staticmethod
    def find() -> list[DiscoveredDevice]:
        return []

    def connect(self) -> Connection:
        """Yields a description and then blocks, until it is told to stop or a ``DeviceError``.

        Each later call must reach the same device, and no other.
        """
        raise NotImplementedError
