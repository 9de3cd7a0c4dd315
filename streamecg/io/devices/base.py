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
    """What a device is given by the program that runs it.

    ``now`` is the LSL clock, ``say`` tells the user, and ``fs`` is a rate that the user gave.
    """

    now: Callable[[], float]
    say: Callable[[str], None]
    stopping: threading.Event
    fs: float | None = None


class Description(NamedTuple):
    """A connected device's signal, and its ``id``, which is the same at each connection."""

    info: SignalInfo
    id: str


class Block(NamedTuple):
    """(samples, channels) with NaN for missing ones, and a stamp for each in the LSL clock."""

    samples: Array
    stamps: Array


class DiscoveredDevice(NamedTuple):
    """A device that is plugged in or in range. ``name`` is what ``bridge`` takes."""

    name: str
    detail: str


Connection = Generator[Description | Block, None, None]


class Device:
    """The base of every device. Only ``connect`` must be defined."""

    def __init__(self, address: str, context: DeviceContext) -> None:
        self.address, self.context = address, context

    @staticmethod
    def find() -> list[DiscoveredDevice]:
        """The devices of this kind that are there now."""
        return []

    def connect(self) -> Connection:
        """Yields a description and then blocks, until it is told to stop or a ``DeviceError``.

        Each later call must reach the same device, and no other.
        """
        raise NotImplementedError
