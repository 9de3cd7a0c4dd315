"""The base of ``Monitor`` and ``Player``, which work on a thread for the length of a ``with`` block."""

import logging
import math
import threading
import time
from contextlib import ExitStack
from typing import Any, Protocol, Self

from streamecg.api.steering import Steering
from streamecg.control.commands import Command, CommandQueue, HasEnded
from streamecg.core.errors import SettingsError
from streamecg.io.lsl.library import pylsl

LOG = logging.getLogger("streamecg")
# Waits are cut into pieces of this length, since on Windows Ctrl-C does not end one.
_WAIT_SECONDS = 0.1


class Steered(Protocol):
    """A run or a replay."""

    queue: CommandQueue
    stopping: threading.Event

    def snapshot(self) -> dict[str, Any]: ...


class BackgroundJob(Steering):
    """Opens a run or a replay, works on it on a thread, and raises what went wrong when it is left."""

    def __init__(self) -> None:
        self._steered: Steered | None = None
        self._thread = threading.Thread(target=self._run, name=type(self).__name__, daemon=True)
        self._error: BaseException | None = None
        self._cleanup = ExitStack()

    def _open(self, cleanup: ExitStack) -> Steered:
        raise NotImplementedError

    def _work(self) -> None:
        raise NotImplementedError

    def __enter__(self) -> Self:
        if self._steered:
            raise SettingsError(f"This {type(self).__name__} has been used; make a new one.")
        with ExitStack() as cleanup:
            self._steered = self._open(cleanup)
            self._cleanup = cleanup.pop_all()
        self._thread.start()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        assert self._steered
        self._steered.stopping.set()
        self._join(math.inf)
        if kind is None:
            self._raise_error()
        elif self._error:  # the user's own exception goes first
            LOG.error("%s", self._error)

    def wait(self, timeout: float | None = None) -> bool:
        """Waits up to ``timeout`` seconds for the end, and returns whether it has ended."""
        self._require_block()
        has_ended = self._join(math.inf if timeout is None else timeout)
        self._raise_error()
        return has_ended

    def _fail(self, error: BaseException) -> None:
        """Keeps the first error for the user's thread, and stops."""
        self._error = self._error or error
        if self._steered:
            self._steered.stopping.set()

    def _run(self) -> None:
        try:
            with self._cleanup:
                self._work()
        except BaseException as error:  # it is the user's thread's to raise
            self._fail(error)

    def _join(self, seconds: float) -> bool:
        end = time.monotonic() + seconds
        while self._thread.is_alive() and (left := end - time.monotonic()) > 0:
            self._thread.join(min(left, _WAIT_SECONDS))
        return not self._thread.is_alive()

    def _raise_error(self) -> None:
        error, self._error = self._error, None
        if error:
            raise error

    def _require_block(self) -> Steered:
        if not self._steered:
            raise SettingsError(
                f"This {type(self).__name__} has not started; use it in a with block."
            )
        return self._steered

    def _send(self, name: str, *arguments: Any) -> dict[str, Any]:
        steered = self._require_block()
        if threading.current_thread() is self._thread and name != "status":
            raise SettingsError("A stage cannot wait for a command; give it from on_beat instead.")
        if name == "quit":
            steered.stopping.set()
            return {}
        self._raise_error()
        if name == "status":
            return steered.snapshot()
        answer = steered.queue.submit(Command(name, arguments, pylsl().local_clock()))
        try:
            return answer.result() or {}
        except HasEnded:
            self._join(1.0)
            self._raise_error()  # what ended it says more
            raise
