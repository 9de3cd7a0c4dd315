"""Starts the window's process and talks to it. Nothing here imports Qt."""

import os
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from streamecg.control.commands import Command
from streamecg.core.errors import StreamEcgError
from streamecg.display.qt_start import why_no_window
from streamecg.live.messages import Message, Samples, Status, Truth
from streamecg.system.child_process import Child

if TYPE_CHECKING:
    from streamecg.study.review.study import ReviewOptions

# About 20 s of messages. Beyond that a frozen window loses samples, and nobody else does.
_MOST_WAITING = 700
_MOST_BYTES = 64 << 20


def has_screen() -> bool:
    """Whether a window could be shown."""
    named = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")))
    return named or sys.platform in ("win32", "darwin")


def _why_it_ended(window: Child, log: IO[bytes]) -> str:
    status = window.wait()
    log.seek(0)
    return why_no_window(log.read().decode(errors="replace"), status)


def _ask(arguments: Sequence[str], *messages: Any) -> Any:
    """Shows a window until it gives its one answer. Ctrl-C closes it, as it has nothing unsaved."""
    with tempfile.TemporaryFile() as log, Child(__package__, *arguments, log=log) as window:
        for message in messages:
            window.send(message)
        for answer in window.answers():
            return answer
        raise StreamEcgError(f"The window failed: {_why_it_ended(window, log)}")


def choose_source(error: str) -> list[str] | None:
    """Shows the start window, with any ``error``; returns the arguments of the command that the user chose."""
    return list(_ask(["launcher", error])) or None


def review(options: "ReviewOptions") -> bool:
    """Shows the review window until it is closed; returns whether a recording has corrections."""
    with tempfile.TemporaryDirectory(prefix="streamecg-", ignore_cleanup_errors=True) as scratch:
        answer = _ask(["review"], (options, Path(scratch)))
    if isinstance(answer, Exception):
        raise answer
    return bool(answer)


class WindowLink:
    """A view in another process. If the window fails, monitoring goes on without it.

    With ``names``, it is the overview of these people, and each message and command comes with a name.
    """

    def __init__(self, recordings: str = "", names: Sequence[str] = ()) -> None:
        self.draws, self._people = True, max(len(names), 1)
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        kind = "overview" if names else "monitor"
        self._window = Child(__package__, kind, recordings, *names, log=self._log)
        self._outbox: deque[Any] = deque()
        self._inbox: deque[Any] = deque()
        self._ready = threading.Semaphore(0)
        self._closing = False
        self._threads = [
            threading.Thread(target=job, daemon=True) for job in (self._write, self._read)
        ]
        for thread in self._threads:
            thread.start()

    def send(self, message: Message | tuple[str, Message]) -> None:
        """Queues a message, or drops it if the window is far behind. Samples and status are dropped first."""
        content = message[1] if type(message) is tuple else message
        size, most = (
            3 * content.raw.nbytes if isinstance(content, Samples) else 0,
            _MOST_WAITING * self._people,
        )
        room = (
            min(most, _MOST_BYTES // (size + 1))
            if isinstance(content, Samples | Truth | Status)
            else 2 * most
        )
        if self.draws and len(self._outbox) <= room:
            self._outbox.append(message)
            self._ready.release()

    def commands(self) -> list[Any]:
        return [self._inbox.popleft() for _ in range(len(self._inbox))]

    def close(self) -> None:
        self._closing = True
        self._window.kill()  # it holds nothing worth saving, and may be frozen
        self._outbox.appendleft(None)
        self._ready.release()
        for thread in self._threads:
            thread.join()
        self._log.close()

    def _write(self) -> None:
        while self._ready.acquire() and (message := self._outbox.popleft()) is not None:
            self._window.send(message)

    def _read(self) -> None:
        was_closed = False
        for command in self._window.answers():
            self._inbox.append(command)
            was_closed = command in (Command("quit"), ("", Command("quit")))
        self.draws = False
        if not (was_closed or self._closing):
            cause = _why_it_ended(self._window, self._log)
            print(f"\nThe window failed: {cause}\nMonitoring goes on without it.", file=sys.stderr)
