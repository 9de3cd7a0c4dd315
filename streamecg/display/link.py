"""Starts the window's process and talks to it. Nothing here imports Qt."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING

from streamecg.core.errors import StreamEcgError
from streamecg.live.messages import Command, Message, Samples, Status
from streamecg.system.advice import advice
from streamecg.system.child_process import OWN_GROUP, module_command

if TYPE_CHECKING:
    from streamecg.study.review.study import ReviewOptions

# About 20 s of messages. Beyond that a frozen window loses samples, and nobody else does.
_MOST_WAITING = 700
_MOST_BYTES = 64 << 20


def has_screen() -> bool:
    """Whether a window could be shown."""
    named = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")))
    return named or sys.platform in ("win32", "darwin")


def _start(what: str, log: IO[bytes], *arguments: str) -> subprocess.Popen[bytes]:
    # A process group of its own keeps Ctrl-C away from it; it ends when its input does. A session
    # of its own would too, but Linux would then disregard its lower priority.
    return subprocess.Popen(
        [*module_command("streamecg.display"), what, *arguments],
        stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, **OWN_GROUP,
    )  # fmt: skip


@contextmanager
def _dialog(what: str, log: IO[bytes], *arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    """A window that gives one answer. It has ended when the block has, also after Ctrl-C."""
    with _start(what, log, *arguments) as process:
        try:
            yield process
        finally:
            process.kill()  # corrections are saved as they are made
            process.wait()


def _failure(log: IO[bytes]) -> StreamEcgError:
    """The error for a window that ended early, with the likeliest cause from its log."""
    log.seek(0)
    lines = [line for line in log.read().decode(errors="replace").splitlines() if line.strip()]
    cause = next(
        (line for line in lines if line.startswith("qt.qpa")), lines[-1] if lines else "it crashed"
    )
    return StreamEcgError(
        f"The window could not open: {cause[:300]}\n{advice('qt')} Or use --headless."
    )


def choose_source(error: str) -> list[str] | None:
    """Shows the start window, with any ``error``; returns the arguments of the command that the user chose."""
    with tempfile.TemporaryFile() as log, _dialog("launcher", log, error) as process:
        assert process.stdout
        try:
            return list(pickle.load(process.stdout)) or None
        except EOFError:
            raise _failure(log) from None


def review(options: "ReviewOptions") -> bool:
    """Shows the review window until it is closed; returns whether a recording has corrections."""
    with (
        tempfile.TemporaryDirectory(prefix="streamecg-", ignore_cleanup_errors=True) as scratch,
        tempfile.TemporaryFile() as log,
        _dialog("review", log) as process,
    ):
        assert process.stdin
        assert process.stdout
        try:
            pickle.dump((options, Path(scratch)), process.stdin)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except (EOFError, BrokenPipeError):
            raise _failure(log) from None
    if isinstance(answer, Exception):
        raise answer
    return bool(answer)


class WindowLink:
    """A view in another process. If the window fails, monitoring goes on without it."""

    def __init__(self, recordings: str = "") -> None:
        self.draws = True
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = _start("monitor", self._log, recordings)
        self._outbox: deque[Message | None] = deque()
        self._inbox: deque[Command] = deque()
        self._ready = threading.Semaphore(0)
        self._closing = False
        self._threads = [
            threading.Thread(target=job, daemon=True) for job in (self._write, self._read)
        ]
        for thread in self._threads:
            thread.start()

    def send(self, message: Message) -> None:
        """Queues a message, or drops it if the window is far behind. Samples and status are dropped first."""
        size = 2 * message.raw.nbytes if isinstance(message, Samples) else 0
        room = min(_MOST_WAITING, _MOST_BYTES // (size + 1))
        room = room if isinstance(message, Samples | Status) else 2 * _MOST_WAITING
        if self.draws and len(self._outbox) <= room:
            self._outbox.append(message)
            self._ready.release()

    def commands(self) -> list[Command]:
        return [self._inbox.popleft() for _ in range(len(self._inbox))]

    def close(self) -> None:
        self._closing = True
        self._process.kill()  # it holds nothing worth saving, and may be frozen
        self._process.wait()
        self._outbox.appendleft(None)
        self._ready.release()
        for thread in self._threads:
            thread.join()
        self._log.close()

    def _write(self) -> None:
        assert self._process.stdin
        with suppress(OSError), self._process.stdin as pipe:
            while self._ready.acquire() and (message := self._outbox.popleft()) is not None:
                pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
                pipe.flush()

    def _read(self) -> None:
        assert self._process.stdout
        with suppress(EOFError, pickle.UnpicklingError), self._process.stdout as pipe:
            while True:
                self._inbox.append(pickle.load(pipe))
        self.draws = False
        if self._process.wait() and not self._closing and Command("quit") not in self._inbox:
            print(f"\n{_failure(self._log)}\nMonitoring goes on without it.", file=sys.stderr)
