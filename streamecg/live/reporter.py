"""Tells the views what a run does, and its receivers what they should know."""

import math
from collections.abc import Sequence
from dataclasses import replace

from streamecg.core.results import Event, Vitals
from streamecg.io.lsl.library import pylsl
from streamecg.live.messages import Connection, Message, Notice, Status
from streamecg.live.publisher import Publisher
from streamecg.live.views import View
from streamecg.system.progress import compiling_text


class Reporter:
    def __init__(self, views: Sequence[View], publisher: Publisher, status: Status) -> None:
        self._views, self._publisher, self.status = views, publisher, status
        self._lost_at = -math.inf

    @property
    def is_drawn(self) -> bool:
        return any(view.draws for view in self._views)

    def send(self, message: Message) -> None:
        for view in self._views:
            view.send(message)

    def say(self, text: str, *, is_error: bool = False) -> None:
        self.send(Notice(text, is_error))

    def event(
        self, kind: str, detail: str = "", stamp: float = math.nan, *, is_error: bool = False
    ) -> None:
        """Goes to the events track as well, stamped now unless ``stamp`` is given."""
        text = str(Event(math.nan, kind, detail))
        self._publisher.push_event(text, stamp)
        self.say(text, is_error=is_error)

    def connection(self, state: Connection, stamp: float = math.nan) -> None:
        """Moves to this state, with an event if the signal is lost or back."""
        before, self.status.connection = self.status.connection, state
        if state is before or state.is_starting:
            return
        if state is Connection.PAUSED:
            self.event("signal lost", state.value)
        elif state is not Connection.RECEIVING:
            self.event("signal lost", f"{state.value}; waiting for it")
        elif not before.is_starting:
            # A backlog's first sample is older than the event that said it was lost.
            self.event("signal back", stamp=stamp if stamp > self._lost_at else math.nan)
        if state is not Connection.RECEIVING:
            self._lost_at = pylsl().local_clock()

    def compiling(self, done: int, total: int) -> None:
        self.status.compiled = (done, total) if done < total else None
        self.say(compiling_text(done, total))
        self.send_status()

    def send_status(self) -> None:
        status = self.status
        if status.connection is not Connection.RECEIVING:
            status.vitals = Vitals(
                reason="starting" if status.connection.is_starting else "missing"
            )
            status.fetal = status.fetal and status.vitals
        self.send(replace(status))
