"""Publishes a stream."""

import re
import weakref
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.io.lsl.discovery import data_ports_of, xml_of
from streamecg.io.lsl.library import buffer_seconds, pylsl
from streamecg.io.lsl.sockets import hang_up
from streamecg.io.stream_header import StreamHeader

# An outlet sends nothing more once it is destroyed, so the last samples need this long.
LINGER_SECONDS = 0.5
# What a stalled consumer may make us hold, though never less than this many seconds.
_BUFFERED_VALUES, _LEAST_SECONDS = 4_000_000, 5
# liblsl spends about as much memory on each sample as on this many further values.
SAMPLE_OVERHEAD = 8
# The rate by which liblsl sizes the buffer of an irregular stream.
_IRREGULAR_RATE = 100
_FIRST_CHANCE_PORT = 32768


class Outlet:
    """An LSL outlet, which keeps at least ``buffered`` samples for each consumer that lags."""

    def __init__(self, header: StreamHeader, *, buffered: int = 0) -> None:
        lsl, info = pylsl(), header.info
        self.header = header
        self._period = 1 / info.fs if info.fs else 0.0
        stream = lsl.StreamInfo(
            info.name, info.kind, info.channels, info.fs, header.format, header.source_id
        )
        _copy_xml(header.description(), stream.desc())
        samples = max(_BUFFERED_VALUES / (info.channels + SAMPLE_OVERHEAD), buffered)
        room = samples / (info.fs or _IRREGULAR_RATE)
        seconds = buffer_seconds(room, header.replay_speed, _LEAST_SECONDS)
        try:
            self._outlet = lsl.StreamOutlet(stream, max_buffered=seconds)
        except RuntimeError:
            raise StreamEcgError(
                f"LSL could not open the outlet {info.name}; close other outlets, or check that "
                "the network's loopback interface is up."
            ) from None
        opened = self._outlet.get_info()
        self.uid: str = opened.uid()
        port = re.search(r"<v4service_port>(\d+)", xml_of(opened))
        # When its own range is used up, liblsl lets the system choose one.
        self.has_chance_port = bool(port and int(port[1]) >= _FIRST_CHANCE_PORT)
        self.address = int(self._outlet.obj.value)
        # This runs before the outlet itself is destroyed.
        weakref.finalize(self, hang_up, data_ports_of(opened))

    def push(self, rows: Array | Sequence[Sequence[Any]], stamps: Sequence[float]) -> None:
        if not stamps:
            return
        # One stamp is quicker, and enough when liblsl would derive the same others from it.
        derived = abs(stamps[-1] - stamps[0] - (len(stamps) - 1) * self._period) < 1e-7
        self._outlet.push_chunk(rows, stamps[-1] if derived else stamps)

    def has_consumers(self) -> bool:
        return bool(self._outlet.have_consumers())


def _copy_xml(source: Element, target: Any) -> None:
    for child in source:
        if len(child):
            _copy_xml(child, target.append_child(child.tag))
        else:
            target.append_child_value(child.tag, child.text or "")
