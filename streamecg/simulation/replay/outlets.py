"""A replay's outlets, which stay open from one recording to the next where they still fit."""

import hashlib
import math
import uuid
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from streamecg.core.signal import SignalInfo, plain_text
from streamecg.core.stage import Array
from streamecg.io.files.xdf.chunks import VALUE_TYPES
from streamecg.io.lsl.outlet import SAMPLE_OVERHEAD, Outlet
from streamecg.io.stream_header import (
    JUMPS_KEY,
    JUMPS_PREFIX,
    TRUTH_KEY,
    TRUTH_OF,
    StreamHeader,
)

# The most that a fast replay keeps for a slow consumer.
BUFFERED_VALUES = 40_000_000


class ReplayOutlets:
    """The outlets by key. If the replay ``can_jump``, ``NAME-jumps`` tells of each jump.

    ``values_sent`` counts what liblsl has had to carry.
    """

    def __init__(self, name: str, *, can_jump: bool) -> None:
        self.headers: dict[str, StreamHeader] = {}
        self.values_sent, self._key = 0, uuid.uuid4().hex
        self._open: dict[str, Outlet] = {}
        self._first_layouts: dict[str, object] = {}
        self._buffered_seconds = 0.0
        info = SignalInfo(0, ("jump",), name=f"{name}-jumps", kind="Markers")
        header = StreamHeader(info, "string", JUMPS_PREFIX + self._key)
        self._jumps = Outlet(header) if can_jump else None

    @property
    def received(self) -> set[str]:
        """The keys of the outlets that have a consumer."""
        return {key for key, outlet in self._open.items() if outlet.has_consumers()}

    def replaces(self, headers: Mapping[str, StreamHeader], speed: float) -> set[str]:
        """The keys of the open outlets that ``arrange`` would close."""
        wanted = self._completed(headers, speed)
        return {
            key
            for key, outlet in self._open.items()
            if key not in wanted or wanted[key].layout != outlet.header.layout
        }

    def arrange(self, headers: Mapping[str, StreamHeader], speed: float, seconds: float) -> None:
        """Publishes these streams of a recording that lasts ``seconds``.

        An outlet states its speed, so it is opened again when that changes.
        """
        for key in self.replaces(headers, speed):
            del self._open[key]
        self.headers = self._completed(headers, speed)
        self._buffered_seconds = seconds if speed > 1 else 0.0
        for key, header in headers.items():
            self._first_layouts.setdefault(key, (header.info, header.format))
        self.connect()

    def connect(self) -> None:
        """Opens each outlet that is closed, with room for a fast replay to get far ahead of the network."""
        for key, header in self.headers.items():
            if key not in self._open:
                most = BUFFERED_VALUES // (header.info.channels + SAMPLE_OVERHEAD)
                buffered = min(math.ceil(self._buffered_seconds * header.info.fs), most)
                self._open[key] = Outlet(header, buffered=buffered)

    def disconnect(self) -> None:
        """Closes the outlets of the signals. A truth stays open."""
        self._open = {
            key: outlet
            for key, outlet in self._open.items()
            if outlet.header.is_truth or not outlet.header.is_signal
        }

    def push(self, key: str, rows: Array, stamps: Array) -> None:
        outlet = self._open[key]
        self.values_sent += len(rows) * (rows.shape[1] + SAMPLE_OVERHEAD)
        if rows.dtype.kind == "O":
            outlet.push(rows.tolist(), stamps.tolist())
            return
        kind = np.dtype(VALUE_TYPES[outlet.header.format])
        if kind.kind == "i":  # added noise must not wrap around
            limits = np.iinfo(kind)
            rows = np.clip(np.rint(rows), limits.min, np.nextafter(limits.max + 1.0, 0))
        outlet.push(np.ascontiguousarray(rows, kind), stamps.tolist())

    def tell(self, text: str, stamp: float) -> None:
        """Sends a row on ``NAME-jumps``."""
        if self._jumps:
            self._jumps.push([[plain_text(text)]], [stamp])

    def close(self) -> None:
        self._open, self._jumps = {}, None

    def _completed(
        self, headers: Mapping[str, StreamHeader], speed: float
    ) -> dict[str, StreamHeader]:
        """Adds the facts of this playing.

        liblsl would reconnect a receiver to an outlet of the same id at any rate, so another layout
        gets another id.
        """
        completed = {}
        for key, header in headers.items():
            facts, source_id = dict(header.facts), header.source_id
            if header.is_signal:
                facts["speed"] = repr(header.replay_speed * speed)
                facts[JUMPS_KEY] = self._key if self._jumps else ""
            if header.truth_key:
                facts[TRUTH_KEY] += self._key
            layout = header.info, header.format
            if self._first_layouts.get(key, layout) != layout:
                suffix = "#" + hashlib.sha256(repr(header.info.fs).encode()).hexdigest()[:6]
                source_id += suffix
                facts[TRUTH_OF] = facts[TRUTH_OF] + suffix if header.is_truth else ""
            completed[key] = replace(header, source_id=source_id, facts=facts)
        return completed
