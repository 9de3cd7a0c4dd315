"""The queued sinks of a run, which all of its people share."""

import threading
from collections.abc import Sequence
from concurrent.futures import Future

from streamecg.core.stage import Array
from streamecg.io.sinks.base import Sink, Stream
from streamecg.io.sinks.queued import News, QueuedSink


class SinkSet:
    """Gives rows to every sink. Any thread may call it, and none has to wait for a sink.

    ``failures`` tells of each sink that has lost rows.
    """

    def __init__(self) -> None:
        self.queues: list[QueuedSink] = []
        self.failures: list[str] = []
        self._lock = threading.Lock()

    @property
    def recording(self) -> Sink | None:
        """The sink that is writing a file, if any."""
        return next((q.sink for q in self.queues if q.sink.path and q.is_open), None)

    def add(self, sink: Sink) -> QueuedSink:
        """Gives a further sink all rows from now on."""
        queue = QueuedSink(sink)
        with self._lock:
            self.queues = [*self.queues, queue]
        return queue

    def store(
        self, stream: Stream, rows: Array, stamps: Sequence[float], *, is_late: bool = False
    ) -> None:
        """Queues (stamps, fields) rows. Those that are late do not go to the sinks that act at once."""
        with self._lock:
            for queue in self.queues:
                if not (is_late and queue.sink.acts_at_once):
                    queue.add(stream, rows, stamps)

    def stop_recording(self, stamp: float) -> list[Future[None]]:
        """Ends each recording at this stamp, and returns the outcome of each."""
        recordings = [queue for queue in self.queues if queue.sink.path]
        for queue in recordings:
            queue.end_at(stamp)
        return [queue.outcome for queue in recordings]

    def end(self) -> None:
        """Lets every sink finish. ``news`` tells when each is over."""
        for queue in self.queues:
            queue.end()

    def news(self) -> list[News]:
        """Returns what has happened to the sinks. Those that are over are let go."""
        news = [item for queue in self.queues for item in queue.news()]
        self.failures += [queue.failure for queue in self.queues if queue.failure]
        with self._lock:
            self.queues = [queue for queue in self.queues if not queue.is_over]
        return news
