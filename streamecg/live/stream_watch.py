"""Takes in the markers and other streams that were asked for, and points out markers that were not."""

import math
import queue
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.core.tracks import Content, Track
from streamecg.io.lsl.discovery import RESOLVE_SECONDS, ResolvedStream, Resolver, without_stale
from streamecg.io.lsl.inlet import SourceLost
from streamecg.io.lsl.library import pylsl
from streamecg.io.lsl.marker_inlet import MarkerInlet
from streamecg.io.lsl.passive_inlet import PassiveInlet, open_for_recording
from streamecg.io.sinks.base import Stream
from streamecg.io.stream_header import MARKER_FACTS, OWN_PREFIX, StreamHeader
from streamecg.live.messages import MarkerStream

# The pause between two looks during a search, and between two checks of whether one is needed.
_PAUSE_SECONDS, _IDLE_SECONDS = 0.02, 0.2
# With no stream missing, a search of this length runs this often, to point out unrecorded ones.
_SEARCH_SECONDS, _POLL_SECONDS = 1.0, 5.0
# A match is taken only after this long, so that a second one of the same name is seen.
_SETTLE_SECONDS = 0.4
# A stream that has been up beside ours for this long is no restart of it.
_BESIDE_SECONDS = 3.0


class Markers(NamedTuple):
    """Rows of one stream, with their stamps in our clock, and the name that it was asked for by."""

    stream: Stream
    rows: Array
    stamps: list[float]
    asked_as: str = ""


class Purpose(NamedTuple):
    """What streams are taken in for: how each is opened, what sinks see in it, and the words for the user."""

    open: Callable[[ResolvedStream], MarkerInlet | PassiveInlet]
    content: Content
    noun: str
    taking: str
    remedy: str


MARKERS = Purpose(
    MarkerInlet, Content.EVENTS, "marker stream", "Taking markers from", "start the experiment"
)
ALSO = Purpose(open_for_recording, Content.SIGNAL, "stream", "Also recording", "start its program")


def _stream(header: StreamHeader, content: Content = Content.EVENTS, key: str = "") -> Stream:
    # A track that is called "source" would pass for the input.
    return Stream(
        Track(f"other {header.info.name}", header.info.labels, content=content), header, key=key
    )


def own_marker(prefix: str, text: str) -> Markers:
    """A marker that the user sets now. It is recorded as ``PREFIX-markers``."""
    info = SignalInfo(0.0, ("marker",), name=f"{prefix}-markers", kind=Content.EVENTS.value)
    header = StreamHeader(info, "string", OWN_PREFIX + info.name, MARKER_FACTS)
    return Markers(_stream(header), np.array([[text]], object), [pylsl().local_clock()])


class StreamWatch:
    """Follows the streams with the names or ids in ``wanted``.

    One thread finds them, which can take seconds, and another pulls them. The recorder takes from
    ``arrived`` and ``notices``. While it sets ``is_recording``, marker streams are pointed out that are
    neither wanted nor recorded ``beside`` these.
    """

    def __init__(self, wanted: Sequence[str], purpose: Purpose, beside: Sequence[str] = ()) -> None:
        self._wanted, self._now = [*wanted], pylsl().local_clock
        self._purpose, self._beside = purpose, beside
        self.is_recording = False
        self.arrived: deque[Markers] = deque()
        self.notices: deque[str] = deque()
        self._connected: dict[str, str] = {}
        self._new: queue.SimpleQueue[tuple[str, MarkerInlet | PassiveInlet]] = queue.SimpleQueue()
        self._first_seen: dict[str, float] = {}
        self._other_sources: set[str] = set()
        self._said: set[str] = set()
        self._stopping = threading.Event()
        self._left_out: list[str] = []
        self._threads = [
            threading.Thread(target=job, name="markers", daemon=True)
            for job in (self._search, self._pull)
        ]

    @property
    def streams(self) -> list[MarkerStream]:
        wanted = [MarkerStream(name, True, name in self._connected) for name in self._wanted]
        return wanted + [
            MarkerStream(name, False) for name in self._left_out if name not in self._wanted
        ]

    def start(self) -> None:
        for thread in self._threads[: 2 if self._wanted else int(self._purpose is MARKERS)]:
            thread.start()

    def follow(self, name: str) -> None:
        """Takes the markers of one more stream."""
        if not self._wanted:
            self._threads[1].start()
        self._wanted = [*dict.fromkeys([*self._wanted, name])]

    def stop(self) -> None:
        self._stopping.set()
        for thread in filter(threading.Thread.is_alive, self._threads):
            thread.join()

    def _search(self) -> None:
        """Looks for the streams.

        A search takes up ports, so with nothing missing it runs only now and then.
        """
        resolver, poll_due = None, -math.inf
        while not self._stopping.wait(_PAUSE_SECONDS if resolver else _IDLE_SECONDS):
            missing = [name for name in self._wanted if name not in self._connected]
            if not missing and not (self.is_recording and self._now() > poll_due):
                resolver = None
                continue
            resolver = resolver or Resolver()
            streams = resolver.streams()
            self._first_seen = {s.uid: self._first_seen.get(s.uid, self._now()) for s in streams}
            for name in missing:
                self._connect(name, streams, resolver.age)
            if resolver.age > _SEARCH_SECONDS:
                poll_due = self._now() + _POLL_SECONDS
                self._point_out(streams)

    def _connect(self, name: str, streams: list[ResolvedStream], waited: float) -> None:
        matches = without_stale(
            [s for s in streams if s.is_called(name) and s.uid not in self._other_sources]
        )
        if len(matches) > 1:
            ids = ", ".join(stream.distinct_id(streams) for stream in matches)
            self._say_once(
                f"Several {self._purpose.noun}s are called {name}, so none is taken; give one of {ids}."
            )
        elif not matches and waited > RESOLVE_SECONDS:
            self._say_once(
                f"Waiting for the {self._purpose.noun} {name!r}; {self._purpose.remedy}."
            )
        elif (
            matches and waited > _SETTLE_SECONDS and matches[0].uid not in self._connected.values()
        ):
            with suppress(SourceLost):
                inlet = self._purpose.open(matches[0])
                self._connected[name] = matches[0].uid
                self._new.put((name, inlet))
                self.notices.append(f"{self._purpose.taking} {matches[0].name}.")

    def _point_out(self, streams: list[ResolvedStream]) -> None:
        """Notes other experiments' streams, and tells of marker streams that are not recorded."""
        left_out = []
        for stream in streams:
            for name, uid in list(self._connected.items()):
                # One that is up beside ours belongs to another experiment.
                is_beside = uid != stream.uid and uid in self._first_seen and stream.is_called(name)
                if is_beside and self._now() - self._first_seen[stream.uid] > _BESIDE_SECONDS:
                    self._other_sources.add(stream.uid)
            is_taken = any(stream.is_called(name) for name in (*self._wanted, *self._beside))
            if self.is_recording and stream.header.holds_markers and not is_taken:
                left_out.append(stream.name)
                self._say_once(
                    f"The marker stream {stream.name} is not being recorded; to record it, add "
                    f"--markers {stream.name}."
                )
        self._left_out = left_out

    def _say_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.notices.append(text)

    def _pull(self) -> None:
        inlets: dict[str, tuple[MarkerInlet | PassiveInlet, Stream]] = {}
        is_last = False
        while not is_last:
            is_last = self._stopping.wait(_PAUSE_SECONDS / 4)
            while not self._new.empty():
                name, inlet = self._new.get()
                inlets[name] = inlet, _stream(inlet.header, self._purpose.content, key=name)
            for name, (inlet, stream) in list(inlets.items()):
                rows, stamps = inlet.pull()
                if stamps:
                    self.arrived.append(Markers(stream, rows, stamps, name))
                if inlet.is_over or is_last:
                    inlet.close()
                    del inlets[name], self._connected[name]
                if inlet.is_over:
                    self.notices.append(
                        f"The {self._purpose.noun} {name} has gone; waiting for it."
                    )
