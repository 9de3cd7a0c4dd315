"""A live run from Python."""

import gc
import logging
import os
import queue
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self, TypeVar

from streamecg.api.background_job import LOG, BackgroundJob, Steered
from streamecg.api.steering import RunSteering
from streamecg.control.commands import Command, HasEnded
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.people import Person
from streamecg.core.results import Beat
from streamecg.core.stage import Stage
from streamecg.live.messages import Connection, Message, Notice
from streamecg.live.run_setup import (
    LIVE_DEFAULTS,
    RunOptions,
    nothing_came,
    open_run,
    pulse_offsets,
)
from streamecg.live.session import Session
from streamecg.settings import Settings

Function = TypeVar("Function", bound=Callable[[Beat], Any])
# To enter the block waits this long for the source. The run then goes on waiting in the background.
_SOURCE_SECONDS = 5.0
_PAUSE_SECONDS = 0.01
_STAGE_MEMBERS = ("process", "flush", "reset", "delay")


class _LogView:
    """Gives a run's notices to Python's logging."""

    draws = False

    def send(self, message: Message) -> None:
        if isinstance(message, Notice):
            LOG.log(logging.WARNING if message.is_error else logging.INFO, "%s", message.text)

    def commands(self) -> list[Command]:
        return []

    def close(self) -> None: ...


class Monitor(BackgroundJob, RunSteering):
    """A live run with no window, for the length of a ``with`` block.

    It has the outlets, the recording and the reconnection of ``streamecg run``, and its messages go to
    the logger ``streamecg``. The block starts when samples arrive, or after 5 s with no source. An
    exception in your stage or in an ``on_beat`` function ends the run and completes its recording. The
    exception is raised again by the next method that you call, or at the end of the block.

    Parameters
    ----------
    stream : str or None
        The source's name or id; by default the only plausible stream.
    stages : list of Stage
        Your own cleaning stages. Their output goes to ``NAME-clean``.
    **settings
        Any of ``Settings``, and these options of ``streamecg run``: ``name``, ``device``, ``fs``,
        ``duration``, ``record``, ``overwrite``, ``markers``, ``also``, ``send``, ``at``, ``wait``
        and ``control``.

    Examples
    --------
    >>> beats = []
    >>> with streamecg.Player("test:ecg", name="chest", speed=4), streamecg.Monitor("chest") as monitor:
    ...     _ = monitor.on_beat(beats.append)
    ...     _ = monitor.wait(3)
    >>> 60 < beats[-1].hr < 85
    True
    """

    def __init__(
        self, stream: str | None = None, stages: Sequence[Stage] = (), **settings: Any
    ) -> None:
        super().__init__()
        stages = [stages] if hasattr(stages, "process") else [*stages]  # type: ignore[list-item]
        for stage in stages:
            if missing := [name for name in _STAGE_MEMBERS if not hasattr(stage, name)]:
                raise SettingsError(
                    f"{type(stage).__name__} has no {missing[0]}; give it all that streamecg.Stage lists."
                )
        name, device = settings.pop("name", None), settings.pop("device", None)
        if stream and device:
            raise SettingsError("Give a stream or a device, but not both.")
        self._person = Person(name or "", stream=stream or "", device=device or "")
        self._duration = settings.pop("duration", None)
        record = settings.pop("record", None)
        given: dict[str, Any] = {
            n: settings.pop(n) for n in ("overwrite", "wait", "fs", "control") if n in settings
        }
        given |= {n: [*map(str, _listed(settings.pop(n, ())))] for n in ("markers", "also", "send")}
        self._options = RunOptions(
            record=Path(record) if record else None,
            at=pulse_offsets(_listed(settings.pop("at", ()))),
            stages=stages,
            starts_early=False,
            **given,
        )
        self._settings = Settings().changed(LIVE_DEFAULTS | settings)
        self._functions: list[Callable[[Beat], Any]] = []
        self._beats: queue.SimpleQueue[Beat | None] = queue.SimpleQueue()

    def __enter__(self) -> Self:
        super().__enter__()
        try:
            self._wait_for_samples()
        except BaseException as error:
            self.__exit__(type(error))
            raise
        return self

    def on_beat(self, function: Function) -> Function:
        """Calls ``function`` with each new ``Beat``, whose ``time`` is then its stamp on the LSL clock.

        The calls come in order on a thread of their own, so a slow function delays no sample.
        It returns the function, and so works as a decorator too.
        """
        if not callable(function):
            raise SettingsError(f"on_beat got {function!r}; give it a function that takes a beat.")
        self._functions = [*self._functions, function]
        return function

    def _open(self, cleanup: ExitStack) -> Steered:
        run = open_run([self._person], self._settings, self._options, lambda: [_LogView()], cleanup)
        assert isinstance(run, Session)
        cleanup.callback(gc.unfreeze)  # a run exempts what exists at its start from collection
        self._session, run.publisher.beat_listener = run, self._beats.put
        return run

    def _work(self) -> None:
        caller = threading.Thread(target=self._call_functions, name="on_beat", daemon=True)
        caller.start()
        try:
            self._session.run(self._duration)
        finally:
            self._beats.put(None)
            caller.join()
        if self._session.failures:
            raise StreamEcgError(" ".join(self._session.failures))
        if self._session.status.connection in (Connection.STARTING, Connection.SEARCHING):
            raise nothing_came([self._person])

    def _call_functions(self) -> None:
        try:
            while beat := self._beats.get():
                for function in self._functions:
                    function(beat)
        except HasEnded:
            pass  # the function gave a command for one of the last beats
        except BaseException as error:  # it is the user's thread's to raise
            self._fail(error)

    def _wait_for_samples(self) -> None:
        """Waits for the first sample. The time that compiling takes is not counted."""
        session, end = self._session, time.monotonic() + _SOURCE_SECONDS
        while session.status.connection.is_starting and time.monotonic() < end:
            if self.wait(_PAUSE_SECONDS):
                return
            if session.is_starting:
                end = time.monotonic() + _SOURCE_SECONDS
            elif self._options.wait and session.status.connection is Connection.CONNECTED:
                return  # no sample comes until the user's code has connected


def _listed(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return [value] if isinstance(value, int | float | os.PathLike) else [*value]
