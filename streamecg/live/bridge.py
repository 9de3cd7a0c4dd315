"""Publishes a device as a raw LSL stream, through every loss and return."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace

from streamecg.io.devices import make_device
from streamecg.io.devices.base import Block, Description, Device, DeviceContext, DeviceError
from streamecg.io.lsl.library import pylsl
from streamecg.io.lsl.outlet import LINGER_SECONDS, Outlet
from streamecg.io.stream_header import EVEN_STAMPS, StreamHeader
from streamecg.live.source import SourceSearch

# A device that has gone is tried again this often.
_RETRY_SECONDS = 0.5


class Bridge:
    """Carries a device's samples to an outlet, which stays up while the device is away.

    ``name`` takes the place of the device's own. ``on_open`` is given each new outlet's uid.
    """

    def __init__(
        self,
        device: Device,
        name: str | None = None,
        on_open: Callable[[str], None] | None = None,
    ) -> None:
        self._device, self._context, self._name, self._on_open = (
            device,
            device.context,
            name,
            on_open,
        )
        self._outlet: Outlet | None = None
        self._last_stamp, self._trouble = 0.0, ""

    def run(self) -> None:
        """Runs until it is told to stop. Before the first connection, any fault is raised."""
        while not self._context.stopping.is_set():
            try:
                with closing(self._device.connect()) as connection:
                    for item in connection:
                        if isinstance(item, Description):
                            self._open(item)
                        else:
                            self._push(item)
            except DeviceError as error:
                if self._outlet is None:
                    raise
                if str(error) != self._trouble:
                    self._trouble = str(error)
                    self._context.say(f"{error} Waiting for it to come back.")
                self._context.stopping.wait(_RETRY_SECONDS)
        if self._outlet and self._outlet.has_consumers():
            time.sleep(LINGER_SECONDS)
        self._outlet = None

    def _open(self, description: Description) -> None:
        info = replace(description.info, name=self._name or description.info.name)
        header = StreamHeader(info, "float32", description.id, EVEN_STAMPS)
        if self._outlet and self._outlet.header == header:
            return
        self._outlet = None
        self._outlet = Outlet(header)
        self._context.say(
            f"Publishing {info.name}: {', '.join(info.labels)} at {info.fs:g} Hz, id {description.id}."
        )
        if self._on_open:
            self._on_open(self._outlet.uid)

    def _push(self, block: Block) -> None:
        assert self._outlet
        if self._trouble:
            self._trouble = ""
            self._context.say(
                f"The device is back, after a gap of {block.stamps[0] - self._last_stamp:.1f} s."
            )
        self._outlet.push(block.samples.astype("f4"), block.stamps.tolist())
        self._last_stamp = block.stamps[-1]


@contextmanager
def bridging(device: str, fs: float | None, searches: Sequence[SourceSearch]) -> Iterator[None]:
    """Runs a device's bridge on a thread. The ``searches`` are given its outlet, and any fault."""

    def follow(uid: str) -> None:
        for search in searches:
            search.follow_only(uid)

    context = DeviceContext(pylsl().local_clock, searches[0].notices.append, threading.Event(), fs)
    bridge = Bridge(make_device(device, context), on_open=follow)

    def run() -> None:
        try:
            bridge.run()
        except Exception as error:  # it is the session's to raise
            for search in searches:
                search.fail(error)

    for search in searches:
        search.hold()
    thread = threading.Thread(target=run, name="bridge")
    thread.start()
    try:
        yield
    finally:
        context.stopping.set()
        thread.join()
