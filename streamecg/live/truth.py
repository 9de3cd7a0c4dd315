"""Receives a source's truth outlet, and puts its samples on the views' time axis."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from typing import NamedTuple

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.io.lsl.discovery import RESOLVE_SECONDS, ResolvedStream, Resolver
from streamecg.io.lsl.inlet import Inlet, SourceLost
from streamecg.io.stream_header import TRUTH_PREFIX, StreamHeader
from streamecg.live.messages import Truth
from streamecg.live.reporter import Reporter

# The thread sleeps between pulls, so that it seldom competes with the source for the interpreter.
_PULL_SECONDS = 0.04
# A search takes up ports that outlets need, so one that has failed is repeated only this often.
_RETRY_SECONDS = 4.0
# Stamps this close are the same but for rounding. Those within a burst are five times as far apart.
_SAME_STAMP = 2e-7
# The most values that wait for their counterpart in the other stream.
_MOST_VALUES = 4_000_000


class TruthMatcher:
    """Pairs a truth's samples with the source's by their stamps, whichever of them comes first.

    Both streams have the same order, and either may lack samples. Stamps need not rise.
    """

    def __init__(self, channels: int) -> None:
        capacity = _MOST_VALUES // (channels + 1)
        # Each row is a stamp, and then an index on the time axis or the channels' values.
        self._source = RingBuffer(2, capacity=capacity)
        self._truth = RingBuffer(channels + 1, capacity=capacity)

    def add_source(self, start: int, stamps: Array) -> None:
        """Takes the source's own stamps of the samples from index ``start`` on."""
        self._source.append(np.column_stack((stamps, start + np.arange(len(stamps)))))

    def add_truth(self, samples: Array, stamps: Array) -> None:
        self._truth.append(np.column_stack((stamps, samples)))

    def take(self) -> list[Truth]:
        """Returns each new unbroken run of pairs, and forgets what can no longer be paired."""
        source, truth = self._source.rows, self._truth.rows
        if not (len(source) and len(truth)):
            return []
        order = np.argsort(truth[:, 0], kind="stable")
        places = np.searchsorted(truth[order, 0], source[:, 0] - _SAME_STAMP)
        nearest = order[np.minimum(places, len(order) - 1)]
        paired = np.flatnonzero(np.abs(truth[nearest, 0] - source[:, 0]) <= _SAME_STAMP)
        if not len(paired):
            return []
        self._source.take(int(paired[-1]) + 1)
        self._truth.take(int(nearest[paired[-1]]) + 1)
        indices, samples = source[paired, 1], truth[nearest[paired], 1:]
        breaks = np.flatnonzero(np.diff(indices) != 1) + 1
        return [
            Truth(int(indices[first]), run)
            for first, run in zip((0, *breaks), np.split(samples, breaks))
        ]


class _Placed(NamedTuple):
    """The source's own stamps of the samples from ``start``, on a time axis of ``fs`` samples a second."""

    start: int
    stamps: Array
    fs: float


class _Matched(NamedTuple):
    """A run of the truth with all its channels, and what its index and its columns mean."""

    truth: Truth
    fs: float
    key: str
    labels: tuple[str, ...]


class TruthReceiver:
    """Sends the views the truth of the present source, if it has one and a view draws.

    A thread finds the outlet, pulls it and pairs the samples. The session's thread only hands it
    stamps, and sends what is ready, so a ``Truth`` always fits the last ``Layout``.
    """

    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter
        self._source: StreamHeader | None = None
        # While no outlet is found, the oldest stamps are forgotten. This is minutes of chunks.
        self._placed: deque[_Placed] = deque(maxlen=20_000)
        self._matched: deque[_Matched] = deque()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="truth", daemon=True)

    def follow(self, source: StreamHeader) -> bool:
        """Turns to the source of a new connection. Returns whether it wants that one's stamps."""
        self._source = source if source.truth_key and self._reporter.is_drawn else None
        if self._source and self._thread.ident is None:
            self._thread.start()
        return self._source is not None

    def place(self, start: int, stamps: Array, fs: float) -> None:
        """Notes where the source's samples with these stamps of its own lie on the time axis."""
        self._placed.append(_Placed(start, stamps, fs))

    def send(self, drawn: Sequence[int], fs: float) -> None:
        """Sends what has been paired. ``drawn`` are columns of the source, and ``fs`` is the axis's rate."""
        while self._matched:
            truth, its_fs, key, labels = self._matched.popleft()
            if self._source and (its_fs, key) == (fs, self._source.truth_key):
                samples = by_label(truth.samples, labels, self._source.info.labels, drawn)
                self._reporter.send(Truth(truth.start, samples))

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        while not self._stopping.wait(_PULL_SECONDS if self._source is None else 0):
            if not (source := self._source):
                continue
            if found := self._find(source):
                with suppress(SourceLost, StreamEcgError), closing(Inlet(found)) as inlet:
                    inlet.open()
                    self._receive(inlet, source)
            for _ in self._turns(source, _RETRY_SECONDS):
                pass

    def _turns(self, source: StreamHeader, seconds: float = math.inf) -> Iterator[None]:
        """Yields after each short sleep, for this long or until this source is no longer followed."""
        end = time.monotonic() + seconds
        while not self._stopping.wait(_PULL_SECONDS) and time.monotonic() < end:
            if self._source is None or self._source.truth_key != source.truth_key:
                return
            yield

    def _find(self, source: StreamHeader) -> ResolvedStream | None:
        """Searches for the source's own truth outlet. Only an outlet's full header says whose it is."""
        resolver, asked = Resolver(f"{source.info.name}-truth", TRUTH_PREFIX), set()
        for _ in self._turns(source, RESOLVE_SECONDS):
            for stream in resolver.streams():
                if stream.source_id == TRUTH_PREFIX + source.source_id and stream.uid not in asked:
                    asked.add(stream.uid)
                    with suppress(StreamEcgError):
                        header = stream.full_header()
                        if isinstance(header, StreamHeader) and header.is_truth_of(source):
                            return stream
        return None

    def _receive(self, inlet: Inlet, source: StreamHeader) -> None:
        """Pulls and pairs samples until the outlet closes, or the source is no longer followed."""
        info, fs = inlet.header.info, math.nan
        matcher = TruthMatcher(info.channels)

        def hand_over() -> None:
            for truth in matcher.take():
                self._matched.append(_Matched(truth, fs, source.truth_key, info.labels))

        for _ in self._turns(source):
            for _ in range(math.ceil(inlet.available / inlet.block_size) or 1):
                matcher.add_truth(*inlet.pull(0.0))
            for _ in range(len(self._placed)):
                placed = self._placed.popleft()
                if placed.fs != fs:  # the stages have restarted at another rate
                    hand_over()
                    fs = placed.fs
                matcher.add_source(placed.start, placed.stamps)
            hand_over()
            if inlet.is_lost:
                return


def by_label(
    samples: Array, labels: Sequence[str], source_labels: Sequence[str], wanted: Sequence[int]
) -> Array:
    """Returns the columns that have the labels of these columns of the source, and NaN for the others.

    Channels that share a label are paired in their order.
    """
    if tuple(source_labels[: len(labels)]) == tuple(labels) and max(wanted) < len(labels):
        return samples[:, wanted]
    picked = np.full((len(samples), len(wanted)), np.nan)
    for place, column in enumerate(wanted):
        label = source_labels[column]
        columns = [c for c, own in enumerate(labels) if own == label]
        if (earlier := source_labels[:column].count(label)) < len(columns):
            picked[:, place] = samples[:, columns[earlier]]
    return picked
