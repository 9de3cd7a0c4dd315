"""Takes in the markers and other streams that were asked for, and points out markers that were not."""

import math
import queue
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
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
from streamecg.io.stream_header import (
    BEAT_LABELS,
    FROM_A_SCRIPT,
    MARKER_FACTS,
    OWN_PREFIX,
    StreamHeader,
)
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


def own_marker(prefix: str, text: str, stamp: float, *, by_script: bool) -> Markers:
    """A marker that the user sets. It is recorded as ``PREFIX-markers``."""
    info = SignalInfo(0.0, ("marker",), name=f"{prefix}-markers", kind=Content.EVENTS.value)
    facts = MARKER_FACTS | FROM_A_SCRIPT if by_script else MARKER_FACTS
    header = StreamHeader(info, "string", OWN_PREFIX + info.name, facts)
    return Markers(
        _stream(header, key="script" if by_script else ""), np.array([[text]], object), [stamp]
    )


class StreamWatch:
    """Follows the streams with the names or ids in ``wanted``.

    One thread finds them, which can take seconds, and another pulls them. The recorder takes from
    ``arrived`` and ``notices``. While it sets ``is_recording``, marker streams are pointed out that are
    neither wanted nor recorded ``beside`` these. After ``listen_to_all``, they are pulled too, and
    count as wanted while ``selects_all`` is set.
    """

    def __init__(self, wanted: Sequence[str], purpose: Purpose, beside: Sequence[str] = ()) -> None:
        self._wanted, self._now = [*wanted], pylsl().local_clock
        self._purpose, self._beside = purpose, beside
        self.is_recording = False
        self.sources: set[str] = set()  # the names of the run's own
        self.arrived: deque[Markers] = deque()
        self.notices: deque[str] = deque()
        self._connected: dict[str, str] = {}
        self._new: queue.SimpleQueue[tuple[str, MarkerInlet | PassiveInlet]] = queue.SimpleQueue()
        self._first_seen: dict[str, float] = {}
        self._other_sources: set[str] = set()
        self._said: set[str] = set()
        self._stopping = threading.Event()
        self._left_out: list[str] = []
        # The names of the streams that are followed only since all are selected.
        self._selected: list[str] = []
        self._listens_to_all = self.selects_all = False
        self._passed_over: set[str] = set()
        self._looks: deque[tuple[float, Future[None]]] = deque()
        self._wake = threading.Event()
        self._threads = [
            threading.Thread(target=job, name="markers", daemon=True)
            for job in (self._search, self._pull)
        ]

    @property
    def streams(self) -> list[MarkerStream]:
        names = [*dict.fromkeys([*self._wanted, *(self._selected if self.selects_all else ())])]
        followed = [MarkerStream(name, True, name in self._connected) for name in names]
        return followed + [
            MarkerStream(name, False) for name in self._left_out if name not in names
        ]

    def start(self) -> None:
        for thread in self._threads[: 2 if self._wanted else int(self._purpose is MARKERS)]:
            thread.start()

    def follow(self, name: str) -> None:
        """Takes the markers of one more stream."""
        self._start_pulling()
        self._wanted = [*dict.fromkeys([*self._wanted, name])]

    def listen_to_all(self) -> Future[None]:
        """Pulls every marker stream from now on. The answer waits for those that are up."""
        self._start_pulling()
        self._listens_to_all = True
        self._looks.append((self._now() + _SEARCH_SECONDS, answer := Future[None]()))
        self._wake.set()
        return answer

    def wants(self, markers: Markers) -> bool:
        return self.selects_all or markers.asked_as in ("", *self._wanted)

    def stop(self) -> None:
        self._stopping.set()
        self._wake.set()
        for thread in filter(threading.Thread.is_alive, self._threads):
            thread.join()

    def _start_pulling(self) -> None:
        if self._threads[1].ident is None:
            self._threads[1].start()

    def _search(self) -> None:
        """Looks for the streams.

        A search takes up ports, so with nothing missing it runs only now and then.
        """
        resolver, poll_due = None, -math.inf
        while not self._stopping.is_set():
            self._wake.wait(_PAUSE_SECONDS if resolver else _IDLE_SECONDS)
            self._wake.clear()
            missing = [name for name in self._wanted if name not in self._connected]
            is_polling = (self.is_recording or self._listens_to_all) and self._now() > poll_due
            if not (missing or is_polling or self._looks):
                resolver = None
                continue
            resolver = resolver or Resolver()
            streams = resolver.streams()
            self._first_seen = {s.uid: self._first_seen.get(s.uid, self._now()) for s in streams}
            for name in missing:
                self._connect(name, streams, resolver.age)
            if self._listens_to_all:
                self._connect_all(streams)
            while self._looks and self._now() > self._looks[0][0]:
                self._looks.popleft()[1].set_result(None)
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
            self._open(name, matches[0])

    def _connect_all(self, streams: list[ResolvedStream]) -> None:
        """Takes each marker stream that is not taken yet, and tells of the other streams that are not."""
        for stream in streams:
            is_named = any(stream.is_called(name) for name in (*self._wanted, *self._beside))
            if is_named or stream.uid in (*self._connected.values(), *self._passed_over):
                continue
            if stream.header.holds_markers:
                if isinstance(full := stream.full_header(), StreamHeader) and full.has(BEAT_LABELS):
                    self._passed_over.add(stream.uid)
                    continue
                name = stream.short_uid if stream.name in self._connected else stream.name
                if self._open(name, stream):
                    self._selected = [*dict.fromkeys([*self._selected, name])]
            elif self.is_recording and self.selects_all and self._is_another_program(stream):
                self._say_once(
                    f"The stream {stream.name} is not being recorded; to record it, add --also {stream.name}."
                )

    def _is_another_program(self, stream: ResolvedStream) -> bool:
        header = stream.header
        is_of_a_run = header.is_ours or header.is_truth or header.is_jumps
        return not is_of_a_run and stream.name not in self.sources

    def _open(self, name: str, stream: ResolvedStream) -> bool:
        with suppress(SourceLost):
            inlet = self._purpose.open(stream)
            self._connected[name] = stream.uid
            self._new.put((name, inlet))
            if self.selects_all or name in self._wanted:
                self.notices.append(f"{self._purpose.taking} {stream.name}.")
            return True
        return False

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
            is_taken |= self.selects_all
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
                if inlet.is_over and (self.selects_all or name in self._wanted):
                    self.notices.append(
                        f"The {self._purpose.noun} {name} has gone; waiting for it."
                    )
