"""What a run has once, however many people it has: its sinks, and the streams that go into them unprocessed."""

import math
import time
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from streamecg.control.commands import Functions, all_of, answered
from streamecg.control.file_names import FileNames
from streamecg.core.errors import SettingsError
from streamecg.core.signal import plain_text
from streamecg.io.lsl.library import pylsl
from streamecg.io.sinks import make_sink
from streamecg.io.sinks.base import Sink
from streamecg.io.sinks.sink_set import SinkSet
from streamecg.live.messages import MarkerStream, Status
from streamecg.live.stream_watch import ALSO, MARKERS, Markers, StreamWatch, own_marker

_PAUSE_SECONDS = 0.01
# A marker that a script sends through LSL just after ``start`` may be stamped this long before it arrives.
_COMMAND_SECONDS = 0.02


class Announcer(Protocol):
    """Tells the user something. An event also goes to the receivers."""

    def say(self, text: str, *, is_error: bool = False) -> None: ...

    def event(
        self, kind: str, detail: str = "", stamp: float = math.nan, *, is_error: bool = False
    ) -> None: ...


class Recorder:
    """Keeps the sinks, and gives them the ``markers`` and the streams that are ``also`` recorded.

    One thread calls it. ``name`` is the run's, once it has a signal; the user's own markers need it.
    Any thread may add to ``notices``, with whether each is an error.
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
        self._own: deque[tuple[str, float]] = deque()
        self.notices: deque[tuple[str, bool]] = deque(maxlen=100)
        self._file_names = FileNames()
        # Whether a script takes every marker stream; None until it uses LabRecorder's commands.
        self._selects_all: bool | None = False if markers else None
        self._selection = answered()
        self._recent: deque[Markers] = deque(maxlen=200)
        # The markers of each stream in that recording.
        self._counts: Counter[str] = Counter()
        self._counted: Sink | None = None
        self._marker_streams: tuple[MarkerStream, ...] = ()

    def commands(self, start_afresh: Callable[[], None]) -> Functions:
        """Its part of the command table. ``start_afresh`` makes the run forget the last participant."""
        return {
            "record": self._record,
            "mark": self._mark,
            "markers": self._markers.follow,
            "update": self._update,
            "select": self._select,
            "filename": self._set_file_name,
            "start": partial(self._start, start_afresh),
            "stop": self._stop,
        }

    def listen_to_all(self) -> None:
        """Connects to every marker stream now, so that none of its markers is missed if a script selects it."""
        self._markers.listen_to_all()

    def note_source(self, name: str) -> None:
        """Notes the name of a stream that the run reads."""
        self._markers.sources.add(name)

    def note_refusal(self, name: str, reason: str) -> None:
        """Tells the user of a command from a script that has failed. Any thread may call it."""
        self.notices.append((f"A command was refused. {reason}", True))
        if name == "filename":
            self._file_names.note_refusal()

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
        while self.notices:
            text, is_error = self.notices.popleft()
            announcer.say(text, is_error=is_error)
        while self._own:
            announcer.event("marker", *self._own.popleft())
        for watch in (self._markers, self._also):
            while watch.notices:
                announcer.say(watch.notices.popleft())
        self._store_arrived()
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

    def snapshot(self) -> dict[str, Any]:
        """Its part of the answer to ``status``. Any thread may call it."""
        sink = self.sinks.recording
        return {
            "recording": str(sink.path) if sink else None,
            "recorded": sink.seconds if sink else 0.0,
            "markers": {s.name: s.received for s in self._marker_streams if s.is_connected},
        }

    def close(self, announcer: Announcer) -> None:
        """Takes in the last rows, and waits until every sink has finished."""
        self._markers.stop()
        self._also.stop()
        self.tick(announcer)
        self.sinks.end()
        while self.sinks.queues:
            time.sleep(_PAUSE_SECONDS)
            self._tell_of_sinks(announcer)

    def _store_arrived(self) -> None:
        for watch in (self._markers, self._also):
            while watch.arrived:
                markers = watch.arrived.popleft()
                if watch is self._markers:
                    self._recent.append(markers)
                if not watch.wants(markers):
                    continue
                self.sinks.store(markers.stream, markers.rows, markers.stamps)
                self._counts[markers.asked_as] += len(markers.stamps)
                for inbox in self._inboxes if watch is self._markers else ():
                    inbox.append(markers)

    def _tell_of_sinks(self, announcer: Announcer) -> None:
        for kind, detail, is_error in self.sinks.news():
            if kind:
                announcer.event(kind, detail, is_error=is_error)
            else:
                announcer.say(detail)

    def _record(self, path: Path) -> None:
        """Records to this file from now on. The window has asked before it names a file that exists."""
        self._stop(stamp=math.nan)
        self.sinks.add(make_sink(f"xdf:{path}", overwrite=True))

    def _mark(self, text: str, *, stamp: float) -> None:
        """Adds a marker at the moment at which it was asked for. Only a script's commands have a stamp."""
        if not self.name:
            raise SettingsError("There is no signal yet to put a marker on; wait until it comes.")
        text, by_script, stamp = plain_text(text), not math.isnan(stamp), _or_now(stamp)
        if not text:
            raise SettingsError("The marker has no text; write mark TEXT.")
        self._markers.arrived.append(own_marker(self.name, text, stamp, by_script=by_script))
        self._own.append((text, stamp))
        self._store_arrived()

    def _update(self) -> Future[None]:
        """Looks for new marker streams."""
        return self._select("none" if self._selects_all is False else "all")

    def _select(self, which: str) -> Future[None]:
        """Chooses whether every marker stream is recorded, or only those that ``--markers`` names."""
        if which not in ("all", "none"):
            raise SettingsError(f"select has {which[:40]!r}; write 'select all' or 'select none'.")
        self._selects_all = self._markers.selects_all = which == "all"
        self._selection = self._markers.listen_to_all() if self._selects_all else answered()
        return self._selection

    def _set_file_name(self, fields: str) -> None:
        self._file_names.change(fields)
        if self._selects_all is None:  # so that the markers are there when the recording starts
            self._update()

    def _start(self, start_afresh: Callable[[], None], *, stamp: float) -> Future[None]:
        """Begins a recording under the name that ``filename`` has set, or a free one beside it."""
        if recording := self.sinks.recording:
            raise SettingsError(f"{recording.path} is being recorded; send stop first.")
        path = self._file_names.free_path([q.sink.path for q in self.sinks.queues if q.sink.path])
        sink = make_sink(f"xdf:{path}")
        sink.prepare()
        if self._file_names.is_stale:
            self.notices.append(
                (f"The last filename was refused, so this recording is {path}; rename it.", True)
            )
        self._file_names.note_use()
        self._store_arrived()
        start_afresh()
        selection = self._update() if self._selects_all is None else self._selection
        queue, since = self.sinks.add(sink), _or_now(stamp) - _COMMAND_SECONDS
        for stream, rows, stamps, asked_as in filter(self._markers.wants, self._recent):
            if asked_as and (first := bisect_left(stamps, since)) < len(stamps):
                queue.add(stream, rows[first:], stamps[first:])
        self.notices.append((f"Recording {path}.", False))
        return selection

    def _stop(self, *, stamp: float) -> Future[None]:
        """Ends the recording at the moment at which that was asked for. The answer waits for the file."""
        return all_of(self.sinks.stop_recording(_or_now(stamp)))


def _or_now(stamp: float) -> float:
    return float(pylsl().local_clock()) if math.isnan(stamp) else stamp
