"""Runs a sink on a thread of its own, behind a bounded queue, so that it holds up nothing."""

import math
import threading
import time
from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.io.sinks.base import Sink, Stream

# Beyond this much in the queue, rows are dropped.
_MOST_BYTES = 256 << 20
# What Python spends on each entry and stamp, beside the rows.
_ENTRY_BYTES, _STAMP_BYTES = 300, 32
# A sink that takes nothing for this long has stalled.
_STALL_SECONDS = 5.0
# After a stop, the samples and markers from before it get this long to arrive.
_STRAGGLER_SECONDS = 0.6


class News(NamedTuple):
    """An event's kind and detail. With no kind, it is only for the user to read."""

    kind: str
    detail: str
    is_error: bool = False


class QueuedSink:
    """A sink behind its queue. If rows were lost, ``failure`` says why, and what was kept.

    ``outcome`` is ready once it is over.
    """

    def __init__(self, sink: Sink, most_bytes: int = _MOST_BYTES) -> None:
        self.sink, self._most_bytes = sink, most_bytes
        self.failure, self.is_ending = "", False
        self.outcome: Future[None] = Future()
        self._last_stamp = self._ends_at = math.inf
        self._queue: deque[tuple[Stream, Array, Sequence[float], int]] = deque()
        # Each counter has one writing thread, so that none needs a lock.
        self._bytes_added = self._bytes_done = self._dropped = 0
        self._fault = self._closing_note = self._said_trouble = ""
        self._moved, self._moved_at = (0, 0), time.monotonic()
        self._said_stalled = self._said_dropping = self.is_over = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name=sink.title, daemon=True)
        self._thread.start()

    def add(self, stream: Stream, rows: Array, stamps: Sequence[float]) -> None:
        """Queues rows, or drops them if the queue is full. It never waits."""
        if self.is_ending or self._fault or not self.sink.wants(stream.track):
            return
        if self._last_stamp < math.inf:
            if not (count := bisect_right(stamps, self._last_stamp)):
                return
            rows, stamps = rows[:count], stamps[:count]
        size = rows.nbytes + _STAMP_BYTES * len(stamps) + _ENTRY_BYTES
        if self._bytes_added - self._bytes_done + size > self._most_bytes:
            self._dropped += len(stamps)
            return
        # A copy, because a view would keep all of a larger block alive.
        self._queue.append((stream, rows.copy(), stamps, size))
        self._bytes_added += size
        if not self.sink.interval:
            self._wake.set()

    @property
    def is_open(self) -> bool:
        """Whether it takes rows of the present."""
        return not self.is_ending and self._last_stamp == math.inf

    def end_at(self, stamp: float) -> None:
        """Ends soon. Until then it takes the rows up to this stamp that are still on their way."""
        if self.is_open:
            self._last_stamp, self._ends_at = stamp, time.monotonic() + _STRAGGLER_SECONDS

    def end(self) -> None:
        """Takes no more rows. ``news`` tells when it ``is_over``."""
        self.is_ending = True
        self._wake.set()

    def news(self) -> list[News]:
        """What has happened since the last call. It never waits."""
        if time.monotonic() > self._ends_at:
            self.end()
        title, is_stalled = self.sink.title, self._is_stalled()
        if not self._thread.is_alive() or (self.is_ending and is_stalled):
            return self._last_news()
        news = []
        if is_stalled != self._said_stalled:
            self._said_stalled = is_stalled
            held = f"{self.sink.address} takes nothing; rows are held in memory"
            news.append(
                News(f"{title} stalled", held, True) if is_stalled else News(f"{title} resumed", "")
            )
        if (trouble := self.sink.trouble) != self._said_trouble:
            self._said_trouble = trouble
            news.append(
                News(f"{title} failing", trouble, True) if trouble else News(f"{title} resumed", "")
            )
        if self._dropped and not self._said_dropping:
            self._said_dropping = True
            news.append(News(f"{title} drops rows", f"{self.sink.address} is too slow", True))
        return news

    def _is_stalled(self) -> bool:
        moved = (self._bytes_done, self.sink.progress)
        now = time.monotonic()
        is_idle = self._bytes_done == self._bytes_added and not self.is_ending
        if moved != self._moved or is_idle:
            self._moved, self._moved_at = moved, now
        return now - self._moved_at > _STALL_SECONDS

    def _last_news(self) -> list[News]:
        """Marks the sink as over, and says how it ended."""
        self.is_over = True
        if self._thread.is_alive():
            self._fault = f"nothing could be written for {_STALL_SECONDS:g} s"
        elif self._dropped and not self._fault:
            self._fault = f"it was too slow, and {self._dropped} rows were dropped"
        if not self._fault:
            self.outcome.set_result(None)
            return [News("", self._closing_note)] if self._closing_note else []
        detail = f"{self._fault.rstrip('.')}. {self.sink.aftermath()}"
        self.failure = f"{self.sink.title.capitalize()} failed: {detail}"
        self.outcome.set_exception(StreamEcgError(self.failure))
        return [News(f"{self.sink.title} stopped", detail, True)]

    def _run(self) -> None:
        try:
            self.sink.prepare()
            is_last = False
            while not is_last:
                self._wake.wait(self.sink.interval or None)
                self._wake.clear()
                is_last = self.is_ending
                self._write_queue()
            self._closing_note = self.sink.close()
        except OSError as error:
            self._fault = error.strerror or str(error)
        except Exception as error:  # whatever it is, the rows were not delivered
            self._fault = str(error) if isinstance(error, StreamEcgError) else repr(error)

    def _write_queue(self) -> None:
        """Gives the sink each stream's waiting rows in one piece."""
        entries = [self._queue.popleft() for _ in range(len(self._queue))]
        batches: dict[int, tuple[Stream, list[Array], list[float]]] = {}
        for stream, rows, stamps, _ in entries:
            _, parts, all_stamps = batches.setdefault(id(stream), (stream, [], []))
            parts.append(rows)
            all_stamps.extend(stamps)
        for stream, parts, all_stamps in batches.values():
            self.sink.write(stream, np.concatenate(parts), all_stamps)
        self.sink.flush()
        self._bytes_done += sum(size for *_, size in entries)
