"""Stops a command cleanly on a signal, or when its terminal is closed."""

import atexit
import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any

# Windows' events for a closed console, a log-off and a shutdown, and the seconds that it then waits.
_CLOSING_EVENTS, _CLOSING_SECONDS = (2, 5, 6), 4.5
_console_handlers: list[Any] = []


def stop_on_signals(stopping: threading.Event) -> None:
    """Ctrl-C and SIGTERM ask for a clean stop; a second one insists. A closed terminal asks too."""

    def stop(number: int, _: Any) -> None:
        signal.signal(number, signal.SIG_DFL)
        _set_soon(stopping)

    def hang_up(*_: Any) -> None:
        """Handles a hang-up, which may come twice: from the terminal and from the shell."""
        _silence_terminal()
        _set_soon(stopping)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, stop)
        kind = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
        _console_handlers.append(kind(console_handler(stopping)))
        ctypes.windll.kernel32.SetConsoleCtrlHandler(_console_handlers[-1], True)
    elif signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        signal.signal(signal.SIGHUP, hang_up)


def console_handler(stopping: threading.Event) -> Callable[[int], bool]:
    """Makes the handler for a closed Windows console.

    The handler waits until the command is done, because Windows ends the process as soon as it returns.
    """
    is_done = threading.Event()
    atexit.register(is_done.set)

    def handle(event: int) -> bool:
        if event not in _CLOSING_EVENTS:
            return False
        _silence_terminal()
        stopping.set()
        is_done.wait(_CLOSING_SECONDS)
        return True

    return handle


def _set_soon(stopping: threading.Event) -> None:
    """Sets the event from another thread.

    A signal's handler may have interrupted a wait that holds the event's lock.
    """
    threading.Thread(target=stopping.set).start()


def _silence_terminal() -> None:
    """Silences the output to a closed terminal, where an error would cut the clean stop short."""
    with open(os.devnull, "wb") as nowhere:
        for descriptor in (1, 2):
            if not os.path.isfile(descriptor):
                os.dup2(nowhere.fileno(), descriptor)
