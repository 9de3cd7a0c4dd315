"""Hands rows to the outlets and the other sinks, which outlive any one connection to the source."""

import time
from collections.abc import Mapping, Sequence

from streamecg.core.stage import Array
from streamecg.lsl.outlet import LINGER_SECONDS
from streamecg.sinks.base import SOURCE, Sink, Stream
from streamecg.sinks.outlets import Outlets
from streamecg.sinks.queued import News, QueuedSink


class Publisher:
    """``failures`` tells of each sink that has lost rows."""

    def __init__(self) -> None:
        self.outlets = Outlets()
        self.streams: dict[str, Stream] = {}
        self.queues: list[QueuedSink] = []
        self.failures: list[str] = []

    @property
    def recording(self) -> str:
        """The file that is being recorded, if any."""
        return next((str(q.sink.path) for q in self.queues if q.sink.path and not q.is_ending), "")

    def arrange(self, streams: Mapping[str, Stream]) -> None:
        self.outlets.arrange({name: s.header for name, s in streams.items() if name != SOURCE})
        self.streams = dict(streams)
        for name, outlet in self.outlets.by_track.items():
            self.streams[name] = streams[name]._replace(header=outlet.header)

    def push(self, track: str, rows: Array, stamps: Sequence[float]) -> None:
        """``rows`` is (stamps, fields). It never waits."""
        if track != SOURCE:
            self.outlets.push(track, rows, stamps)
        for queue in self.queues if stamps else ():
            queue.add(self.streams[track], rows, stamps)

    def add(self, sink: Sink) -> None:
        self.queues.append(QueuedSink(sink))

    def stop_recording(self) -> None:
        for queue in self.queues:
            if queue.sink.path:
                queue.end()

    def news(self) -> list[News]:
        """What has happened to the queued sinks. Those that are over are let go."""
        news = [item for queue in self.queues for item in queue.news()]
        self.failures += [queue.failure for queue in self.queues if queue.failure]
        self.queues = [queue for queue in self.queues if not queue.is_over]
        return news

    def close_outlets(self) -> None:
        if self.outlets.received():
            time.sleep(LINGER_SECONDS)
        self.arrange({})
