"""Hands rows to the outlets and the other sinks, which outlive any one connection to the source."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from streamecg.core.stage import Array
from streamecg.io.lsl.outlet import LINGER_SECONDS
from streamecg.io.sinks.base import SOURCE, Sink, Stream
from streamecg.io.sinks.outlets import Outlets
from streamecg.io.sinks.queued import News, QueuedSink


class Publisher:
    """The outlets and the queued sinks of a run.

    ``failures`` tells of each sink that has lost rows. ``listeners`` hear of a track's rows at
    once.
    """

    def __init__(self) -> None:
        self.outlets = Outlets()
        self.streams: dict[str, Stream] = {}
        self.queues: list[QueuedSink] = []
        self.failures: list[str] = []
        self.listeners: dict[str, Callable[[Array, Sequence[float]], None]] = {}
        self._lock = threading.Lock()

    @property
    def recording(self) -> Sink | None:
        """The sink that is writing a file, if any."""
        return next((q.sink for q in self.queues if q.sink.path and not q.is_ending), None)

    def arrange(self, streams: Mapping[str, Stream]) -> None:
        """Publishes these streams from now on, keeping the outlets that still fit."""
        with self._lock:
            self.outlets.arrange({name: s.header for name, s in streams.items() if name != SOURCE})
            self.streams = dict(streams)
            for name, outlet in self.outlets.by_track.items():
                self.streams[name] = streams[name]._replace(header=outlet.header)

    def push(
        self,
        track: str,
        rows: Array,
        stamps: Sequence[float],
        *,
        to_outlet: bool = True,
        is_late: bool = False,
    ) -> None:
        """Sends (stamps, fields) rows to every sink. It never waits, and any thread may call it.

        Rows that are late do not go to the sinks that act at once.
        """
        if not stamps:
            return
        with self._lock:
            if track != SOURCE and to_outlet:
                if (format := self.streams[track].header.format).startswith("int"):
                    rows = _whole_numbers(rows, format)
                self.outlets.push(track, rows, stamps)
            for queue in self.queues:
                if not (is_late and queue.sink.acts_at_once):
                    queue.add(self.streams[track], rows, stamps)
        if track in self.listeners:
            self.listeners[track](rows, stamps)

    def store(self, stream: Stream, rows: Array, stamps: Sequence[float]) -> None:
        """Gives the sinks rows of a stream that is not ours to publish."""
        with self._lock:
            for queue in self.queues:
                queue.add(stream, rows, stamps)

    def add(self, sink: Sink) -> None:
        """Gives a further sink all rows from now on. Any thread may call it."""
        queue = QueuedSink(sink)
        with self._lock:
            self.queues.append(queue)

    def stop_recording(self) -> None:
        for queue in self.queues:
            if queue.sink.path:
                queue.end()

    def news(self) -> list[News]:
        """Returns what has happened to the queued sinks. Those that are over are let go."""
        news = [item for queue in self.queues for item in queue.news()]
        self.failures += [queue.failure for queue in self.queues if queue.failure]
        with self._lock:
            self.queues = [queue for queue in self.queues if not queue.is_over]
        return news

    def close_outlets(self) -> None:
        """Closes them, once their receivers have had time for the last samples."""
        if self.outlets.received():
            time.sleep(LINGER_SECONDS)
        self.arrange({})


def _whole_numbers(rows: Array, format: str) -> Array:
    """Rounded, and kept within the range. Integers have no NaN, so a missing value becomes 0."""
    limits = np.iinfo(format)
    highest = np.nextafter(float(limits.max + 1), 0)
    return np.clip(np.rint(np.nan_to_num(rows)), limits.min, highest).astype(format)
