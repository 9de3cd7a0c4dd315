"""Hands rows to the outlets and the other sinks, which outlive any one connection to the source."""

import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from streamecg.core.results import Beat
from streamecg.core.stage import Array
from streamecg.io.lsl.library import pylsl
from streamecg.io.lsl.outlet import LINGER_SECONDS
from streamecg.io.sinks.base import SOURCE, Stream
from streamecg.io.sinks.outlets import Outlets
from streamecg.io.sinks.sink_set import SinkSet
from streamecg.pipeline.tracks import EVENTS


class Publisher:
    """One person's outlets, and the way to the run's ``sinks``. ``listeners`` hear of a track's rows at once.

    ``source_key`` tells their input from other people's. ``newest`` has each track's last rows, and the
    stamp of the very last. ``beat_listener`` hears of each beat, with its stamp for its time.
    """

    def __init__(self, sinks: SinkSet, source_key: str = "") -> None:
        self.outlets, self.sinks, self._source_key = Outlets(), sinks, source_key
        self.streams: dict[str, Stream] = {}
        self.listeners: dict[str, Callable[[Array, Sequence[float]], None]] = {}
        self.newest: dict[str, tuple[Array, float]] = {}
        self.beat_listener: Callable[[Beat], None] | None = None
        self._lock = threading.RLock()

    def arrange(self, streams: Mapping[str, Stream]) -> None:
        """Publishes these streams from now on, keeping the outlets that still fit."""
        with self._lock:
            self.outlets.arrange({name: s.header for name, s in streams.items() if name != SOURCE})
            self.newest = {
                name: rows
                for name, rows in self.newest.items()
                if name in streams and streams[name].track == self.streams[name].track
            }
            self.streams = dict(streams)
            for name, outlet in self.outlets.by_track.items():
                # A kept outlet still states its first settings, but a recording needs the present ones.
                header = replace(streams[name].header, source_id=outlet.header.source_id)
                self.streams[name] = streams[name]._replace(header=header)
            if SOURCE in streams:
                self.streams[SOURCE] = streams[SOURCE]._replace(key=self._source_key)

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
                self.newest[track] = rows, stamps[-1]
            if self.sinks.queues:
                self.sinks.store(self.streams[track], rows, stamps, is_late=is_late)
        if track in self.listeners:
            self.listeners[track](rows, stamps)

    def push_event(self, text: str, stamp: float = math.nan) -> None:
        """Sends an event, stamped now unless ``stamp`` is given, if there are outlets yet."""
        with self._lock:
            if EVENTS.name in self.streams:
                stamp = pylsl().local_clock() if math.isnan(stamp) else stamp
                self.push(EVENTS.name, np.array([[text]], object), [stamp])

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
