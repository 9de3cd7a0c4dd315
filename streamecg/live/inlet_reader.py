"""One connection to a source: from its inlet to samples with even stamps in our clock."""

import math
import pickle
import tempfile
from collections import deque
from collections.abc import Sequence
from time import sleep
from typing import IO, NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.io.lsl.inlet import Inlet
from streamecg.io.lsl.library import pylsl
from streamecg.timing.repeats import Repeat
from streamecg.timing.source_timing import SourceTiming
from streamecg.timing.stamp_format import SAME_BUNCH_SECONDS
from streamecg.timing.timeline import Chunk
from streamecg.timing.true_rate import TrueRate

# A source has stalled once it is silent for this many seconds, and this many of its bursts.
_STALL_SECONDS, _STALL_BURSTS = 1.5, 3
# The usual wait between two chunks is the median of this many.
_WAITS = 15
# A longer wait is a silence, and no chunk takes longer to arrive.
_SILENCE_SECONDS = 0.3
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

    @property
    def in_memory(self) -> Sequence[Arrival]:
        """The oldest arrivals."""
        return self._arrivals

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
    ``keeps_stamps`` is as ``SourceTiming`` takes it.
    """

    def __init__(self, inlet: Inlet, *, keeps_stamps: bool = False) -> None:
        self.inlet, self._now = inlet, pylsl().local_clock
        self.timing = SourceTiming(
            inlet.rate, spacing=inlet.header.spacing, keeps_stamps=keeps_stamps
        )
        self.timeline = self.timing.timeline
        self.true_rate = TrueRate(inlet.header.info, inlet.header.replay_speed, self.timeline)
        self._backlog = Backlog(_REPLAY_DISK_BYTES if inlet.header.replay_speed > 1 else 0)
        self._waits: deque[float] = deque(maxlen=_WAITS)
        self.is_open, self.arrived = False, self._now()
        # The first samples may wait while their stamps are watched, which is no silence of the source.
        self._watched_until = -math.inf
        # The last silence: its length, its end, and the samples that have come since.
        self._silence, self._silence_end, self._since_silence = 0.0, -math.inf, 0
        for samples, stamps, time in inlet.take_first_chunks():
            self.keep(samples, stamps, time)

    @property
    def offset(self) -> float:
        """What moves a stamp in seconds from the source's clock into ours."""
        return self.inlet.clock.lsl_offset + self.timeline.clock.shift

    @property
    def is_over(self) -> bool:
        """Whether the source has closed and all its samples are taken."""
        return self.inlet.is_lost and not self._backlog.samples

    @property
    def unprocessed(self) -> int:
        """The samples that have arrived and are not yet taken."""
        return self._backlog.samples + self.inlet.available

    @property
    def seconds_behind(self) -> float:
        """The seconds of samples that wait for us, and not because their stamps were being watched."""
        if not self.timing.format:
            return 0.0
        return min(self.unprocessed / self.inlet.rate, self._now() - self._watched_until)

    @property
    def is_stalled(self) -> bool:
        # A source that has sent a silence's samples at once, and then no more, will do so again.
        was_one_chunk = self.arrived - self._silence_end < _SILENCE_SECONDS
        gathered = (
            min(self._since_silence / self.inlet.rate, self._silence) if was_one_chunk else 0.0
        )
        timeout = max(_STALL_SECONDS, _STALL_BURSTS * self.timeline.burst_seconds, 2 * gathered)
        return (
            self._now() - max(self.arrived, self._watched_until) > timeout and not self.unprocessed
        )

    @property
    def chunk_seconds(self) -> float:
        """How long the source usually gathers samples before it sends them."""
        waits = sorted(self._waits)
        return waits[(len(waits) - 1) // 2] if len(waits) > 2 else 0.0

    @property
    def is_steady(self) -> bool:
        """Whether nothing waits or is in doubt, so that another may pull and stamp ordinary blocks."""
        return not (self._backlog.samples or self.inlet.is_lost) and self.timing.is_steady

    def steady(self) -> Array:
        """The state with which ``stamp_if_steady`` can stamp the next blocks."""
        return self.timing.steady(self.inlet.clock.lsl_offset)

    def note_steady(self, steady: Array, samples: Array, stamps: Array, arrival: float) -> None:
        """Takes the blocks that were stamped with that state. ``stamps`` are the source's own."""
        self._note_arrival(arrival, len(stamps))
        self.timing.note_steady(steady, samples, stamps, arrival)

    def open(self) -> None:
        self.inlet.open()
        self.is_open, self.arrived = True, self._now()

    def receive(self, timeout: float, *, is_last: bool = False) -> list[Chunk | Repeat] | None:
        """Returns the chunks and repeats of the next block, or None if none came within ``timeout`` seconds.

        The first samples wait until their stamps are understood, or until the call that ``is_last``.
        """
        self._pull(0.0 if self._backlog.samples and self.timing.format else timeout)
        if not self._backlog.samples:
            return None
        if not (self.timing.format or self._learn_format(is_last)):
            if self.inlet.is_lost or self._backlog.is_full:  # so the pull has not waited
                sleep(timeout)
            return None
        enough = self.inlet.block_size
        if self.timeline.is_young:  # the line must follow a backlog from its start
            enough = 1
            self.timeline.refit()
        return self.timing.feed(*self._backlog.pop(enough), self.inlet.clock.lsl_offset)

    def close(self) -> None:
        self.inlet.close()
        self._backlog.close()

    def _learn_format(self, is_last: bool) -> bool:
        clock, (_, stamps, time) = self.inlet.clock, self._backlog.first
        now = math.inf if is_last or self.inlet.is_lost else self._now()
        if not clock.is_settled(stamps[-1], time, now):
            return False
        self._watched_until = self._now()
        _, parts, times = zip(*self._backlog.in_memory)
        return self.timing.learn(parts, times, now, None if clock.is_guessed else clock.lsl_offset)

    def _pull(self, timeout: float) -> None:
        while not self.inlet.is_lost and not self._backlog.is_full:
            samples, stamps = self.inlet.pull(timeout)
            self.keep(samples, stamps)
            if len(stamps) < self.inlet.block_size:
                return
            timeout = 0.0

    def _note_arrival(self, time: float, count: int) -> None:
        earlier, self.arrived = self.arrived, time
        if time - earlier > SAME_BUNCH_SECONDS:
            self._waits.append(time - earlier)
        if time - earlier > _SILENCE_SECONDS:
            self._silence, self._silence_end, self._since_silence = time - earlier, time, 0
        self._since_silence += count

    def keep(self, samples: Array, stamps: Array, time: float | None = None) -> None:
        """Puts samples in the backlog that came at this ``time``, or just now."""
        if not len(stamps):
            return
        self._note_arrival(time or self._now(), len(stamps))
        size = len(stamps)
        if self.timeline.is_young:
            size = math.ceil(_YOUNG_BLOCK_SECONDS * self.inlet.rate)
        for first in range(0, len(stamps), size):
            part = slice(first, first + size)
            self._backlog.append(Arrival(samples[part], stamps[part], self.arrived))
