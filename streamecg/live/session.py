"""The loop of a run: it gives each part its turn until it is stopped."""

import math
import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

from streamecg.control.commands import CommandQueue, CommandTable
from streamecg.control.replay_state import Replay
from streamecg.core.stage import Stage
from streamecg.io.lsl.discovery import RESOLVE_SECONDS
from streamecg.io.lsl.library import pylsl
from streamecg.live.experiment import Experiment
from streamecg.live.membership import Alone, Membership
from streamecg.live.messages import Connection, Status
from streamecg.live.pipeline_manager import PipelineManager
from streamecg.live.publisher import Publisher
from streamecg.live.pulses import TRIGGER
from streamecg.live.recorder import Recorder
from streamecg.live.reporter import Reporter
from streamecg.live.run_status import person_status
from streamecg.live.source import SourceSearch
from streamecg.live.source_link import IDLE_SECONDS, SourceLink
from streamecg.live.views import View
from streamecg.pipeline.tracks import CLEAN
from streamecg.settings import Settings

# How often commands and status are dealt with, and how long the loop sleeps with nothing to do.
_TICK_SECONDS, _PAUSE_SECONDS = 0.1, 0.01


class Session:
    """One person's live run, from the search for its source to the closing of its sinks.

    With ``wait``, no sample is pulled until someone receives the cleaned signal. ``offsets`` are those
    of the pulses, in ms. One that ``starts_early`` takes samples while its kernels still compile.

    A session in a ``group`` shares its ``recorder`` with the others, and the group looks after that.
    ``replay`` is the source if this process plays it, and ``stages`` are the user's own.
    Other threads give their ``commands`` to ``queue``.
    """

    def __init__(
        self,
        search: SourceSearch,
        settings: Settings,
        views: Sequence[View],
        *,
        wait: bool = False,
        offsets: Sequence[float] = (),
        starts_early: bool = False,
        recorder: Recorder | None = None,
        group: Membership | None = None,
        replay: Replay | None = None,
        stages: Sequence[Stage] = (),
    ) -> None:
        self._search = search
        self._views = views
        self._wait, self._replay = wait, replay
        self._now = pylsl().local_clock
        self._is_alone, self._group = group is None, group or Alone()
        self.stopping, self.recorder = threading.Event(), recorder or Recorder()
        self.publisher = Publisher(self.recorder.sinks, self._group.source_key)
        self.status = Status(search.prefix or search.wanted or "", Connection.SEARCHING)
        self._reporter = Reporter(views, self.publisher, self.status)
        if offsets:
            asked = ["auto"] if settings.measure == "auto" else list(settings.measure)
            settings = settings.changed({"measure": [*asked, TRIGGER]})
        self._manager = PipelineManager(
            settings, search.prefix, self.publisher, self._reporter, offsets, self.stopping, stages
        )
        self._manager.may_start_early, self._manager.draws_spectra = starts_early, self._is_alone
        annotations = replay.subscribe() if replay and self._reporter.is_drawn else deque()
        self._experiment = Experiment(
            self.recorder.subscribe(), offsets, self.publisher, self._reporter, annotations
        )
        self._link = SourceLink(search, self._manager, self.publisher, self._reporter, self._group)
        self.has_connected, self._ticked = False, -math.inf
        self.queue = CommandQueue("run")
        self._errors: deque[str] = deque()  # of the views' commands
        functions: dict[str, Any] = {
            "status": self.snapshot,
            "settings": self._manager.request,
            "set": self._set,
            "reset": self._manager.reset,
        }
        if self._is_alone:
            played = replay.commands.forwarded_to(replay.queue) if replay else {}
            recording = self.recorder.commands(self._manager.start_afresh)
            functions = {**played, **functions, **recording, "quit": self.stopping.set}
        else:
            functions |= {"draw": self._manager.draw, "afresh": self._manager.start_afresh}
        self.commands = CommandTable(functions)

    @property
    def failures(self) -> list[str]:
        """What was lost, once it has run."""
        return self.recorder.sinks.failures

    def snapshot(self) -> dict[str, Any]:
        """The answer to ``status``. Any thread may call it."""
        own = person_status(self.status, self.publisher, self._now() - self._ticked)
        if not self._is_alone:
            return own
        played = self._replay.state.as_status() if self._replay else {}
        return own | self.recorder.snapshot() | played

    def note_refusal(self, name: str, reason: str) -> None:
        self.recorder.note_refusal(name, reason)

    def check_setting(self, name: str, value: str) -> None:
        """Raises if ``set`` would refuse this. Any thread may call it."""
        self._manager.changes_for(name, value)

    @property
    def is_preparing(self) -> bool:
        """Whether it has found its source, and is making its stages ready."""
        return self.status.connection is Connection.COMPILING

    @property
    def is_starting(self) -> bool:
        """Whether it is waiting for its device or its kernels, for which there is no time limit here."""
        return self._search.is_held or self.is_preparing

    def run(self, duration: float | None = None) -> None:
        """Runs until stopped, or for ``duration`` from the first connection, which is also the
        longest wait for one.
        """
        self._duration = duration or math.inf
        self._deadline = self._now() + max(self._duration, 2 * RESOLVE_SECONDS)
        tick = 0.0
        try:
            self._search.start()
            self._experiment.start()
            if self._is_alone:
                self.recorder.start()
            while not self.stopping.is_set() and (now := self._now()) < self._deadline:
                if self._search.is_held:  # a device has its own limit on how long it may take
                    self._deadline = now + max(self._duration, 2 * RESOLVE_SECONDS)
                reader = self._link.reader
                is_idle = reader is None or now > reader.arrived + IDLE_SECONDS
                if now >= tick and (is_idle or now > tick + _TICK_SECONDS):
                    tick = now + _TICK_SECONDS * min(self._group.patience, 2)
                    self._tick()
                if self.queue.waiting:
                    self.queue.run_waiting(self.commands)
                self._step()
        finally:
            self._close()

    def _step(self) -> None:
        """Processes one block, or else takes one step towards a connection."""
        reader = self._link.reader
        if reader and reader.is_open:
            self.has_connected = True
            self._link.pump()
            return
        is_wanted = not self._wait or CLEAN in self.publisher.outlets.received()
        if reader and is_wanted and self._group.may_begin and self._link.may_open:
            self._link.open()
        elif reader or not self._link.connect():
            self.stopping.wait(_PAUSE_SECONDS)
            return
        self.recorder.note_source(self._manager.source_name)
        if self._is_alone and (clean := self.publisher.streams.get(CLEAN)):
            self.recorder.name = clean.prefix
        if not self.has_connected:  # time spent on compiling is not counted
            self._deadline = self._now() + self._duration

    def _tick(self) -> None:
        """The work that is done several times a second."""
        for view in self._views:
            for command in view.commands():
                self.queue.submit(command).add_done_callback(self._tell_of_error)
        self.queue.run_waiting(self.commands)
        self._pass_on_notices()
        self._manager.apply_requests()
        self._link.supervise()
        while self._errors:
            self._reporter.say(self._errors.popleft(), is_error=True)
            self._manager.lay_out_again()
        if self._is_alone:
            self.recorder.tick(self._reporter)
        self.recorder.describe(self.status)
        self.status.replay = self._replay.state if self._replay else None
        self._experiment.tick(self._manager.runner, self._link.reader)
        self._manager.update_status()
        self._reporter.send_status()
        self._ticked = self._now()

    def _pass_on_notices(self) -> None:
        while self._search.notices:
            self._reporter.say(self._search.notices.popleft())

    def _set(self, name: str, value: str) -> Future[None]:
        return self._manager.request(self._manager.changes_for(name, value))

    def _tell_of_error(self, answer: Future[Any]) -> None:
        if error := answer.exception():
            self._errors.append(str(error))

    def _close(self) -> None:
        try:
            self._pass_on_notices()
            self._link.close()
        finally:
            self._experiment.stop()
            if self._is_alone:
                self.recorder.close(self._reporter)
                self.recorder.describe(self.status)
            self.queue.close()
            self.publisher.close_outlets()
            self._search.stop()
