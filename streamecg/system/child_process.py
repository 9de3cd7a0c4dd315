"""Starts our own child processes, and passes Python objects to and from them.

A child imports nothing from the folder that the user happens to be in, does not get the
terminal's Ctrl-C, and ends when its parent does.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

from streamecg.system.folders import PACKAGE_PARENT

# Options of Popen that keep the terminal's Ctrl-C away from a child. A session of its own would do
# that too, but Linux would then disregard the child's lower priority.
OWN_GROUP: dict[str, Any] = {"process_group": 0}
if sys.platform == "win32":
    OWN_GROUP = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


def module_command(module: str) -> list[str]:
    """The command that runs a module of this very streamecg, even in a checkout that is not installed."""
    start = f"import runpy; runpy.run_module({module!r}, run_name='__main__', alter_sys=True)"
    if (PACKAGE_PARENT / "pyproject.toml").is_file():
        start = f"import sys; sys.path.insert(0, {str(PACKAGE_PARENT)!r}); {start}"
    return [sys.executable, "-P", "-c", start]


def usable_cores() -> int:
    """The number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def lower_priority() -> None:
    """Lets other processes come first on a busy machine."""
    if hasattr(os, "nice"):
        os.nice(10)


class Child:
    """A process that runs one of our modules, which answers through a ``Parent``.

    What the process prints goes to ``log``, or else to our own standard error. It is killed at the
    end of a ``with`` block.
    """

    def __init__(self, module: str, *arguments: str, log: IO[bytes] | int | None = None) -> None:
        self._process = subprocess.Popen(
            [*module_command(module), *arguments],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, **OWN_GROUP,
        )  # fmt: skip
        assert self._process.stdin
        assert self._process.stdout
        self._to_child, self._from_child = self._process.stdin, self._process.stdout

    def __enter__(self) -> "Child":
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def send(self, message: Any) -> None:
        """Sends a message, which is dropped if the child has ended."""
        _send(message, self._to_child)

    def answers(self) -> Iterator[Any]:
        """Yields what the child sends, until it ends."""
        with self._from_child as pipe:
            yield from _messages_in(pipe)

    def wait(self) -> int:
        """Waits for the child to end, and returns its exit status."""
        return self._process.wait()

    def kill(self) -> None:
        """Ends the child at once."""
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._to_child.close()


class Parent:
    """A child process's link to the process that started it. ``inbox`` fills with its messages."""

    def __init__(self) -> None:
        # The pipes move to descriptors of their own. On Windows, loading a library such as SciPy
        # hangs while a thread reads descriptor 0. And a stray print must not reach the parent.
        from_parent, self._to_parent = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        with open(os.devnull, "rb") as nothing:
            os.dup2(nothing.fileno(), 0)
        os.dup2(2, 1)
        self.inbox: deque[Any] = deque()
        self._unread = threading.Semaphore(0)
        threading.Thread(target=self._listen, args=[from_parent], daemon=True).start()

    def receive(self) -> Any:
        """Waits for the next message, and takes it from ``inbox``."""
        self._unread.acquire()
        return self.inbox.popleft()

    def send(self, message: Any) -> None:
        """Sends a message, which is dropped if the parent has ended."""
        _send(message, self._to_parent)

    def _listen(self, pipe: IO[bytes]) -> None:
        try:
            for message in _messages_in(pipe):
                self.inbox.append(message)
                self._unread.release()
        except Exception:  # such as a module that a message needs, and that cannot be imported
            sys.excepthook(*sys.exc_info())
            os._exit(1)
        os._exit(0)


def _send(message: Any, pipe: IO[bytes]) -> None:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    with suppress(OSError, ValueError):  # the pipe is broken, or another thread has closed it
        pipe.write(data)
        pipe.flush()


def _messages_in(pipe: IO[bytes]) -> Iterator[Any]:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            yield pickle.load(pipe)
