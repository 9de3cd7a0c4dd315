"""What a run has once, however many people it has: its sinks, and the streams that go into them unprocessed."""

import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol

from streamecg.core.errors import SettingsError
from streamecg.io.sinks import make_sink
from streamecg.io.sinks.base import Sink
from streamecg.io.sinks.sink_set import SinkSet
from streamecg.live.messages import MarkerStream, Status
from streamecg.live.stream_watch import ALSO, MARKERS, Markers, StreamWatch, own_marker

_PAUSE_SECONDS = 0.01


class Announcer(Protocol):
    """Tells the user something. An event also goes to the receivers."""

    def say(self, text: str, *, is_error: bool = False) -> None: ...

    def event(self, kind: str, detail: str = "", *, is_error: bool = False) -> None: ...


class Recorder:
    """Keeps the sinks, and gives them the ``markers`` and the streams that are ``also`` recorded.

    One thread calls it. ``name`` is the run's, once it has a signal; the user's own markers need it.
    """

    def __init__(self, markers: Sequence[str] = (), also: Sequence[str] = ()) -> None:
        if both := {*markers} & {*also}:
            raise SettingsError(
                f"{min(both)} is in both --markers and --also; leave it out of one."
            )
        self.sinks, self.name = SinkSet(), ""
        self._markers, self._also = (
            StreamWatch(markers, MARKERS, beside=also),
            StreamWatch(also, ALSO),
        )
        self._inboxes: list[deque[Markers]] = []
        self._own: deque[str] = deque()
        # The markers of each stream in that recording.
        self._counts: Counter[str] = Counter()
        self._counted: Sink | None = None
        self._marker_streams: tuple[MarkerStream, ...] = ()

    @property
    def commands(self) -> dict[str, Callable[..., Any]]:
        """Its part of the command table."""
        return {
            "record": self._record,
            "stop": self.sinks.stop_recording,
            "mark": self._mark,
            "markers": self._markers.follow,
        }

    def subscribe(self) -> deque[Markers]:
        """A queue that gets every marker from now on."""
        self._inboxes.append(deque(maxlen=1000))
        return self._inboxes[-1]

    def start(self) -> None:
        self._markers.start()
        self._also.start()

    def tick(self, announcer: Announcer) -> None:
        """Passes on what has come in since the last call, and tells how the sinks are doing."""
        self._markers.is_recording = bool(recording := self.sinks.recording)
        if recording is not self._counted:
            self._counted, self._counts = recording, Counter()
        while self._own:
            announcer.event("marker", self._own.popleft())
        for watch in (self._markers, self._also):
            while watch.notices:
                announcer.say(watch.notices.popleft())
            while watch.arrived:
                markers = watch.arrived.popleft()
                self.sinks.store(markers.stream, markers.rows, markers.stamps)
                self._counts[markers.asked_as] += len(markers.stamps)
                for inbox in self._inboxes if watch is self._markers else ():
                    inbox.append(markers)
        self._marker_streams = tuple(
            stream._replace(received=self._counts[stream.name]) for stream in self._markers.streams
        )
        self._tell_of_sinks(announcer)

    def describe(self, status: Status) -> None:
        """Fills in a status with the recording and its markers. Any thread may call it."""
        sink, status.marker_streams = self.sinks.recording, self._marker_streams
        status.recording, status.recorded_seconds = (
            (str(sink.path), sink.seconds) if sink else ("", 0.0)
        )

    def close(self, announcer: Announcer) -> None:
        """Takes in the last rows, and waits until every sink has finished."""
        self._markers.stop()
        self._also.stop()
        self.tick(announcer)
        self.sinks.end()
        while self.sinks.queues:
            time.sleep(_PAUSE_SECONDS)
            self._tell_of_sinks(announcer)

    def _tell_of_sinks(self, announcer: Announcer) -> None:
        for kind, detail, is_error in self.sinks.news():
            if kind:
                announcer.event(kind, detail, is_error=is_error)
            else:
                announcer.say(detail)

    def _record(self, path: Path) -> None:
        """Records to this file from now on. The window has asked before it names a file that exists."""
        self.sinks.stop_recording()
        self.sinks.add(make_sink(f"xdf:{path}", overwrite=True))

    def _mark(self, text: str) -> None:
        """Adds a marker at the present moment, once there is a signal to put it on."""
        if self.name:
            self._markers.arrived.append(own_marker(self.name, text))
            self._own.append(text)
