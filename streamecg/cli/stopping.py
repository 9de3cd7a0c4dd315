"""Stops a command cleanly on a signal."""

import signal
import threading
from typing import Any


def stop_on_signals(stopping: threading.Event) -> None:
    """Ctrl-C and SIGTERM ask for a clean stop; a second one insists."""

    def stop(number: int, _: Any) -> None:
        signal.signal(number, signal.SIG_DFL)
        # Not set here: the handler may have interrupted a wait that holds the event's lock.
        threading.Thread(target=stopping.set).start()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
