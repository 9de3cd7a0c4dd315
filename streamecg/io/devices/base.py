"""What a device is given, and what it must offer."""

import threading
from collections.abc import Callable, Generator
from typing import NamedTuple

from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array


class DeviceError(StreamEcgError):
    """The device cannot be reached. If it was connected before, streamecg waits for it.

    Examples
    --------
    >>> print(streamecg.plugins.DeviceError("The belt has gone; plug it in again."))
    The belt has gone; plug it in again.
    """


class DeviceContext(NamedTuple):
    """What a device is given by the program that runs it.

    ``now`` is the LSL clock, ``say`` tells the user, and ``fs`` is a rate that the user gave.
    """

    now: Callable[[], float]
    say: Callable[[str], None]
    stopping: threading.Event
    fs: float | None = None


class Description(NamedTuple):
    """What a device yields first, each time that it connects.

    Parameters
    ----------
    info : SignalInfo
        Its ``name`` is the stream's; by default, the plug-in's.
    id : str
        It must stay the same for this device, and differ between devices.

    Examples
    --------
    >>> streamecg.plugins.Description(streamecg.SignalInfo(250, "ECG", "mV"), id="belt:0042").info.channels
    1
    """

    info: SignalInfo
    id: str


class Block(NamedTuple):
    """A device's next samples.

    Parameters
    ----------
    samples : array, (samples, channels)
        In the units of its ``Description``, with NaN for missing ones.
    stamps : array, (samples,)
        In seconds of LSL's clock, evenly spaced. A longer step is taken for lost samples.

    Examples
    --------
    >>> streamecg.plugins.Block(np.zeros((5, 1)), 100 + np.arange(5) / 250).stamps[-1].item()
    100.016
    """

    samples: Array
    stamps: Array


class DiscoveredDevice(NamedTuple):
    """A device that is plugged in or in range.

    Parameters
    ----------
    name : str
        What ``--device`` takes to choose it.
    detail : str
        What it is, for people.

    Examples
    --------
    >>> streamecg.plugins.DiscoveredDevice("belt:0042", "a chest belt").name
    'belt:0042'
    """

    name: str
    detail: str


Connection = Generator[Description | Block, None, None]


class Device:
    """The base of every device. Only ``connect`` must be defined.

    Attributes
    ----------
    address : str
        What followed the colon in ``--device NAME:ADDRESS``.
    context : object
        It has ``now()``, which is LSL's clock in seconds; ``say(text)``, which tells the user;
        ``stopping``, a ``threading.Event``; and ``fs``, the rate in Hz that the user gave, or None.

    Examples
    --------
    >>> class Flat(streamecg.plugins.Device):
    ...     def connect(self):
    ...         yield streamecg.plugins.Description(streamecg.SignalInfo(250, "ECG", "mV"), "flat")
    ...         stamps = self.context.now() + np.arange(25) / 250
    ...         while not self.context.stopping.wait(max(stamps[-1] - self.context.now(), 0)):
    ...             yield streamecg.plugins.Block(np.zeros((25, 1)), stamps)
    ...             stamps = stamps + 0.1
    >>> next(Flat("", None).connect()).id
    'flat'
    """

    def __init__(self, address: str, context: DeviceContext) -> None:
        self.address, self.context = address, context

    @staticmethod
    def find() -> list[DiscoveredDevice]:
        """A ``DiscoveredDevice`` for each available device, for ``list --devices`` and the start window."""
        return []

    def connect(self) -> Connection:
        """Yields a ``Description`` and then a ``Block`` at a time, until ``context.stopping`` is set.

        It raises ``DeviceError`` if the link is lost, and is then called again. Each later call must
        reach the same device, and no other.
        """
        raise NotImplementedError
