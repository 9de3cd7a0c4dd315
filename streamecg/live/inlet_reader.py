"""One connection to a source: from its inlet to samples with even stamps in our clock."""

import math
import pickle
import tempfile
from collections import deque
from collections.abc import Iterable
from time import sleep
from typing import IO, NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.io.lsl.inlet import Inlet
from streamecg.io.lsl.library import pylsl
from streamecg.timing.repeats import RawChunk, Repeat, RepeatFilter
from streamecg.timing.timeline import STEADY, Chunk, Timeline
from streamecg.timing.true_rate import TrueRate

# A source has stalled once it is silent for this many seconds, and this many of its bursts.
_STALL_SECONDS, _STALL_BURSTS = 1.5, 3
# Pulls this close together are parts of one chunk. The usual wait is the median of this many.
_SAME_CHUNK_SECONDS, _WAITS = 0.002, 15
# The first samples are taken this many seconds at a time, so that a wrong rate shows as early in a
# backlog as in a steady stream.
_YOUNG_BLOCK_SECONDS = 0.08
# A fast replay may outrun us for good, but it ends. A device is never kept waiting on disk.
_REPLAY_DISK_BYTES = 8 << 30
# Minutes of any usual stream.
_MEMORY_BYTES = 64 << 20


class Arrival(NamedTuple):
    """One pulled chunk. ``stamps`` are the source's own, and ``time`` is when it came, in our clock."""

    samples: Array
    stamps: Array
    time: float


class Backlog:
    """A queue of arrivals. Up to ``disk_bytes`` that do not fit in memory go to a temporary file."""

    def __init__(self, disk_bytes: int = 0, memory_bytes: int = _MEMORY_BYTES) -> None:
        self._memory_bytes, self._disk_bytes = memory_bytes, disk_bytes
        self._arrivals: deque[Arrival] = deque()
        self._file: IO[bytes] | None = None
        self.samples = self._bytes = self._read_at = self._write_at = 0

    @property
    def is_full(self) -> bool:
        return (
            self._write_at >= self._disk_bytes
            if self._disk_bytes
            else self._bytes >= self._memory_bytes
        )

    @property
    def first(self) -> Arrival:
        """The oldest arrival, which stays in the queue."""
        if not self._arrivals:
            assert self._file
            self._file.seek(self._read_at)
            self._keep(pickle.load(self._file))
            self._read_at = self._file.tell()
            if self._read_at == self._write_at:
                self._read_at = self._write_at = 0
        return self._arrivals[0]

    def append(self, arrival: Arrival) -> None:
        self.samples += len(arrival.stamps)
        if not self._disk_bytes or (self._bytes < self._memory_bytes and not self._write_at):
            self._keep(arrival)
            return
        self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
        self._file.seek(self._write_at)
        pickle.dump(arrival, self._file)
        self._write_at = self._file.tell()

    def pop(self, enough: int) -> Arrival:
        """The oldest arrivals as one, until it has ``enough`` samples; its time is the last one's."""
        parts, before = [self._pop_one()], self.samples
        while self.samples and before - self.samples + len(parts[0].stamps) < enough:
            parts.append(self._pop_one())
        if len(parts) == 1:
            return parts[0]
        samples, stamps, times = zip(*parts)
        return Arrival(np.concatenate(samples), np.concatenate(stamps), times[-1])

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _pop_one(self) -> Arrival:
        arrival = self.first
        self._arrivals.popleft()
        self.samples -= len(arrival.stamps)
        self._bytes -= arrival.samples.nbytes + arrival.stamps.nbytes
        return arrival

    def _keep(self, arrival: Arrival) -> None:
        self._arrivals.append(arrival)
        self._bytes += arrival.samples.nbytes + arrival.stamps.nbytes


class InletReader:
    """Pulls an inlet's samples into a backlog, and turns them into chunks.

    It pulls as soon as they come, however far behind processing is, because liblsl withholds what
    it still has when the source closes. ``arrived`` is when the last came.

    With ``keeps_stamps``, ``own_stamps`` is a queue of the stamps that the source gave to the samples
    of each chunk. Whoever takes a chunk takes as many from it.
    """

    def __init__(self, inlet: Inlet, *, keeps_stamps: bool = False) -> None:
        self.own_stamps = RingBuffer() if keeps_stamps else None
        self._offset = 0.0
        self.inlet, self._now = inlet, pylsl().local_clock
        self.timeline = Timeline(inlet.rate, is_even=inlet.header.has_even_stamps)
        self.true_rate = TrueRate(inlet.header.info, inlet.header.replay_speed, self.timeline)
        self._repeats = RepeatFilter(self.timeline)
        self._backlog = Backlog(_REPLAY_DISK_BYTES if inlet.header.replay_speed > 1 else 0)
        self._waits: deque[float] = deque(maxlen=_WAITS)
        self.is_open, self.arrived = False, self._now()

    @property
    def is_over(self) -> bool:
        """Whether the source has closed and all its samples are taken."""
        return self.inlet.is_lost and not self._backlog.samples

    @property
    def unprocessed(self) -> int:
        """The samples that have arrived and are not yet taken."""
        return self._backlog.samples + self.inlet.available

    @property
    def is_stalled(self) -> bool:
        timeout = max(_STALL_SECONDS, _STALL_BURSTS * self.timeline.burst_seconds)
        return self._now() - self.arrived > timeout and not self.unprocessed

    @property
    def chunk_seconds(self) -> float:
        """How long the source usually gathers samples before it sends them."""
        waits = sorted(self._waits)
        return waits[len(waits) // 2] if len(waits) > 1 else 0.0

    @property
    def is_steady(self) -> bool:
        """Whether nothing waits or is in doubt, so that another may pull and stamp ordinary blocks."""
        is_idle = not (self._backlog.samples or self.inlet.is_lost)
        return is_idle and self.timeline.is_steady and self._repeats.is_steady

    def steady(self) -> Array:
        """The state with which ``stamp_if_steady`` can stamp the next blocks."""
        offset = self.inlet.clock.present_offset
        return np.array([(offset, *self._repeats.steady(), *self.timeline.steady())], STEADY)

    def note_steady(self, steady: Array, samples: Array, stamps: Array, arrival: float) -> None:
        """Takes the blocks that were stamped with that state. ``stamps`` are the source's own."""
        offset, *_, last_even = steady.item()
        self._note_arrival(arrival)
        if self.own_stamps:
            self.own_stamps.append(stamps)
        self._repeats.note_steady(samples, stamps := stamps + offset)
        self.timeline.note_steady(stamps, last_even, arrival)

    def open(self) -> None:
        self.inlet.open()
        self.is_open, self.arrived = True, self._now()

    def receive(self, timeout: float) -> list[Chunk | Repeat] | None:
        """Returns the chunks and repeats of the next block, or None if none came within ``timeout`` seconds."""
        self._pull(0.0 if self._backlog.samples else timeout)
        if not self._backlog.samples:
            return None
        _, stamps, time = self._backlog.first
        offset = self.inlet.clock.offset(stamps[-1], time, self._now())
        if offset is None:
            sleep(timeout)
            return None
        self._offset = offset
        enough = 1 if self.timeline.is_young else self.inlet.block_size
        samples, stamps, time = self._backlog.pop(enough)
        return self._place(
            self._repeats.process(samples, stamps + offset if offset else stamps), time
        )

    def release(self) -> list[Chunk | Repeat]:
        """The samples that were held until later ones would explain their stamps."""
        parts = [*self._place(self._repeats.release(), self.arrived), *self.timeline.release()]
        if self.own_stamps:  # the timeline may have dropped the last sample
            count = sum(len(part.stamps) for part in parts if isinstance(part, Chunk))
            kept, self.own_stamps = self.own_stamps.take(count), RingBuffer()
            self.own_stamps.append(kept)
        return parts

    def close(self) -> None:
        self.inlet.close()
        self._backlog.close()

    def _pull(self, timeout: float) -> None:
        while not self.inlet.is_lost and not self._backlog.is_full:
            samples, stamps = self.inlet.pull(timeout)
            self.keep(samples, stamps)
            if len(stamps) < self.inlet.block_size:
                return
            timeout = 0.0

    def _note_arrival(self, time: float) -> None:
        earlier, self.arrived = self.arrived, time
        if time - earlier > _SAME_CHUNK_SECONDS:
            self._waits.append(time - earlier)

    def keep(self, samples: Array, stamps: Array) -> None:
        """Puts samples that have just been pulled in the backlog."""
        if not len(stamps):
            return
        self._note_arrival(self._now())
        size = len(stamps)
        if self.timeline.is_young:
            size = math.ceil(_YOUNG_BLOCK_SECONDS * self.inlet.rate)
        for first in range(0, len(stamps), size):
            part = slice(first, first + size)
            self._backlog.append(Arrival(samples[part], stamps[part], self.arrived))

    def _place(self, parts: Iterable[RawChunk | Repeat], arrival: float) -> list[Chunk | Repeat]:
        """Passes chunks through the timeline, and keeps repeats in their place among the chunks."""
        placed: list[Chunk | Repeat] = []
        for part in parts:
            if isinstance(part, Repeat):
                self.timeline.take_back(part.passed)
                placed.append(part)
            else:
                if self.own_stamps:
                    self.own_stamps.append(part.stamps - self._offset)
                placed += self.timeline.feed(*part, arrival)
        return placed
