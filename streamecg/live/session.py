"""The loop of a run: it gives each part its turn until it is stopped."""

import math
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from streamecg.core.errors import StreamEcgError
from streamecg.io.lsl.discovery import RESOLVE_SECONDS
from streamecg.io.lsl.library import pylsl
from streamecg.io.sinks import make_sink
from streamecg.live.commands import Command, CommandTable
from streamecg.live.experiment import Experiment
from streamecg.live.markers import own_marker
from streamecg.live.messages import Connection, Status
from streamecg.live.pipeline_manager import PipelineManager
from streamecg.live.publisher import Publisher
from streamecg.live.pulses import TRIGGER
from streamecg.live.reporter import Reporter
from streamecg.live.source import SourceSearch
from streamecg.live.source_link import IDLE_SECONDS, SourceLink
from streamecg.live.views import View
from streamecg.pipeline.tracks import CLEAN
from streamecg.settings import Settings

# How often commands and status are dealt with, and how long the loop sleeps with nothing to do.
_TICK_SECONDS, _PAUSE_SECONDS = 0.1, 0.01


class Session:
    """One live run, from the search for its source to the closing of its sinks.

    With ``wait``, no sample is pulled until someone receives the cleaned signal. ``markers`` are
    the marker streams to take in, and ``offsets`` are those of the pulses, in ms. One that
    ``starts_early`` takes samples while its kernels still compile.
    """

    def __init__(
        self,
        search: SourceSearch,
        settings: Settings,
        views: Sequence[View],
        *,
        wait: bool = False,
        markers: Sequence[str] = (),
        offsets: Sequence[float] = (),
        starts_early: bool = False,
    ) -> None:
        self._search = search
        self._views = views
        self._wait = wait
        self._now = pylsl().local_clock
        self.stopping = threading.Event()
        self.publisher = Publisher()
        self.status = Status(search.prefix or search.wanted or "", Connection.SEARCHING)
        self._reporter = Reporter(views, self.publisher, self.status)
        if offsets:
            asked = ["auto"] if settings.measure == "auto" else list(settings.measure)
            settings = settings.changed({"measure": [*asked, TRIGGER]})
        self._manager = PipelineManager(
            settings, search.prefix, self.publisher, self._reporter, offsets, self.stopping
        )
        self._manager.may_start_early = starts_early
        self._experiment = Experiment(markers, offsets, self.publisher, self._reporter)
        self._link = SourceLink(search, self._manager, self.publisher, self._reporter)
        self.has_connected = False
        self.commands = CommandTable(
            {
                "settings": self._manager.request,
                "reset": self._manager.reset,
                "record": self._record,
                "stop": self.publisher.stop_recording,
                "mark": self._mark,
                "markers": self._experiment.follow,
                "quit": self.stopping.set,
            }
        )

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
            while not self.stopping.is_set() and (now := self._now()) < self._deadline:
                if self._search.is_held:  # a device has its own limit on how long it may take
                    self._deadline = now + max(self._duration, 2 * RESOLVE_SECONDS)
                reader = self._link.reader
                is_idle = reader is None or now > reader.arrived + IDLE_SECONDS
                if now >= tick and (is_idle or now > tick + _TICK_SECONDS):
                    tick = now + _TICK_SECONDS
                    self._tick()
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
        if reader and not (self._wait and CLEAN not in self.publisher.outlets.received()):
            self._link.open()
        elif reader or not self._link.connect():
            self.stopping.wait(_PAUSE_SECONDS)
            return
        if not self.has_connected:  # time spent on compiling is not counted
            self._deadline = self._now() + self._duration

    def _tick(self) -> None:
        """The work that is done several times a second."""
        for view in self._views:
            for command in view.commands():
                self._run_command(command)
        self._pass_on_notices()
        self._manager.apply_requests()
        self._link.supervise()
        self._experiment.tick(self._manager.runner, self._link.reader)
        self._reporter.tell_of_sinks()
        self._manager.update_status()
        self._reporter.send_status()

    def _pass_on_notices(self) -> None:
        while self._search.notices:
            self._reporter.say(self._search.notices.popleft())

    def _run_command(self, command: Command) -> None:
        try:
            self.commands.run(command)
        except StreamEcgError as error:
            self._reporter.say(str(error), is_error=True)

    def _record(self, path: Path) -> None:
        """Records to this file from now on. The window has asked before it names a file that exists."""
        self.publisher.stop_recording()
        self.publisher.add(make_sink(f"xdf:{path}", overwrite=True))

    def _mark(self, text: str) -> None:
        """Adds a marker at the present moment, once there is a signal to put it on."""
        if CLEAN in self.publisher.streams:
            self._experiment.add(own_marker(self.publisher.streams[CLEAN].prefix, text))
            self._reporter.event("marker", text)

    def _close(self) -> None:
        try:
            self._pass_on_notices()
            self._link.close()
        finally:
            self._experiment.stop()
            for queue in self.publisher.queues:
                queue.end()
            while self.publisher.queues:
                time.sleep(_PAUSE_SECONDS)
                self._reporter.tell_of_sinks()
            self.publisher.close_outlets()
            self._search.stop()
