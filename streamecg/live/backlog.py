"""Samples that have been pulled and are not yet processed."""

import pickle
import tempfile
from collections import deque
from typing import IO, NamedTuple

import numpy as np

from streamecg.core.stage import Array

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
