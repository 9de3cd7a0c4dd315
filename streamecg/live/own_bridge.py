"""The bridge that ``run --device`` starts and ends itself."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from streamecg.io.devices import make_device
from streamecg.io.devices.base import DeviceContext
from streamecg.io.lsl.library import pylsl
from streamecg.live.bridge import Bridge
from streamecg.live.source import SourceSearch


@contextmanager
def bridging(device: str, fs: float | None, search: SourceSearch) -> Iterator[None]:
    """Runs a device's bridge on a thread. ``search`` is given its outlet, and any fault."""
    context = DeviceContext(pylsl().local_clock, search.notices.append, threading.Event(), fs)
    bridge = Bridge(make_device(device, context), on_open=search.follow_only)

    def run() -> None:
        try:
            bridge.run()
        except Exception as error:  # it is the session's to raise
            search.fail(error)

    search.hold()
    thread = threading.Thread(target=run, name="bridge")
    thread.start()
    try:
        yield
    finally:
        context.stopping.set()
        thread.join()
