"""Threads whose work is not waited for when the command ends."""

import atexit
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

# The switch intervals that are wished for now, after Python's own.
_wishes, _lock = [sys.getswitchinterval()], threading.Lock()


class BackgroundThread(threading.Thread):
    """A thread that starts at once, and that ``exit_promptly`` leaves in the middle of its work."""

    def __init__(self, work: Callable[[], None], name: str) -> None:
        super().__init__(target=work, name=name, daemon=True)
        self.start()


@contextmanager
def quick_switching(seconds: float) -> Iterator[None]:
    """Lets a waiting thread have the interpreter after at most these seconds. Such blocks may overlap."""
    with _lock:
        _wishes.append(seconds)
        sys.setswitchinterval(min(_wishes))
    try:
        yield
    finally:
        with _lock:
            _wishes.remove(seconds)
            sys.setswitchinterval(min(_wishes))


def exit_promptly(status: int) -> NoReturn:
    """Ends the process with this status, also while a background thread is compiling.

    A usual exit would then destroy LLVM's data under that thread, and crash.
    """
    if not any(isinstance(thread, BackgroundThread) for thread in threading.enumerate()):
        sys.exit(status)
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(status)
