"""Learns from a replay where it pauses and jumps, so that no interval is measured across those places."""

import math
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from streamecg.io.lsl.discovery import RESOLVE_SECONDS, Resolver
from streamecg.io.lsl.inlet import SourceLost, open_stream
from streamecg.io.lsl.library import make_inlet, pylsl
from streamecg.io.stream_header import (
    JUMP_NOTICE_SECONDS,
    JUMPS_KEY,
    JUMPS_PREFIX,
    PAUSED,
    StreamHeader,
)
from streamecg.timing.timeline import Chunk

_PAUSE_SECONDS = 0.01
# A search takes up ports that outlets need, so one that has failed is repeated only this often.
_RETRY_SECONDS = 4.0


class Jump(NamedTuple):
    """A place between two samples that do not belong together. ``stamp`` is the second one's."""

    stamp: float
    kind: str
    detail: str


class JumpReceiver:
    """Receives ``NAME-jumps`` of the present source, if that is a replay that can jump.

    A thread finds the outlet. The session's thread pulls it, so that it knows of a jump before the samples.
    """

    def __init__(self) -> None:
        self._now = pylsl().local_clock
        self._key = ""
        self._inlet: Any = None
        self._ready_at = self._paused_at = -math.inf
        self._coming: deque[Jump] = deque()
        self._thread: threading.Thread | None = None
        self._stopping = threading.Event()

    @property
    def is_ready(self) -> bool:
        """Whether it will hear of every jump from now on, or has waited for that long enough."""
        return self._now() > self._ready_at

    @property
    def is_expecting(self) -> bool:
        """Whether a jump lies ahead."""
        return bool(self._coming)

    @property
    def is_paused(self) -> bool:
        return self._paused_at > -math.inf

    def follow(self, source: StreamHeader) -> None:
        """Turns to the source of a new connection."""
        if (key := source.facts.get(JUMPS_KEY, "")) == self._key:
            return
        self.stop()
        self._key, self._stopping = key, threading.Event()
        if key:
            self._ready_at = self._now() + RESOLVE_SECONDS
            self._thread = threading.Thread(
                target=self._connect, args=(source.info.name,), name="jumps", daemon=True
            )
            self._thread.start()

    def pull(self, clock_offset: float) -> None:
        """Takes what the replay has told. The offset moves its stamps into our clock."""
        try:
            while self._inlet and self._inlet.samples_available():
                row, stamp = self._inlet.pull_sample(0.0)
                kind, _, detail = row[0].partition(": ") if row else ("", "", "")
                if kind == PAUSED:
                    self._paused_at = stamp + clock_offset
                elif kind:
                    self._paused_at = -math.inf
                    jumps = [*self._coming, Jump(stamp + clock_offset, kind, detail)]
                    self._coming = deque(sorted(jumps))
        except pylsl().util.LostError:
            self._inlet, self._paused_at = None, -math.inf

    def cut(self, chunk: Chunk, rate: float) -> Iterator[Chunk | Jump]:
        """Yields a chunk's pieces, and the jumps before or between them. ``rate`` is that of the stamps."""
        samples, stamps, lost, is_break = chunk
        if stamps[-1] > self._paused_at:
            self._paused_at = -math.inf
        while self._coming:
            # After a gap, jitter may have put the first stamp before the jump's.
            reach = self._coming[0].stamp - (1 + lost) / (2 * rate)
            if (index := int(np.searchsorted(stamps, reach))) == len(stamps):
                break
            if index:
                yield Chunk(samples[:index], stamps[:index], lost, is_break)
                samples, stamps, lost, is_break = samples[index:], stamps[index:], 0, False
            else:
                yield self._coming.popleft()._replace(stamp=float(stamps[0]))
        yield Chunk(samples, stamps, lost, is_break)

    def stop(self) -> None:
        self._stopping.set()
        if self._thread:
            self._thread.join()
        self._inlet, self._ready_at, self._paused_at = None, -math.inf, -math.inf
        self._coming.clear()

    def _connect(self, name: str) -> None:
        wanted = JUMPS_PREFIX + self._key
        while not self._stopping.is_set():
            resolver: Resolver | None = Resolver(f"{name}-jumps", wanted)
            while resolver and not self._stopping.wait(_PAUSE_SECONDS):
                for stream in (s for s in resolver.streams() if s.source_id == wanted):
                    with suppress(SourceLost):
                        open_stream(inlet := make_inlet(stream.handle), stream)
                        self._inlet, self._ready_at = inlet, self._now() + JUMP_NOTICE_SECONDS
                        return
                resolver = resolver if resolver.age < RESOLVE_SECONDS else None
            self._stopping.wait(_RETRY_SECONDS)
