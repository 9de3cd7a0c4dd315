"""Reads the streams of an XDF file and their samples, also if the file is gzipped."""

import gzip
import math
import re
import struct
import tempfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import decoded
from streamecg.core.stage import PIECE_VALUES, Array
from streamecg.io.files.unpacked import GZIP, gunzip
from streamecg.io.files.xdf import chunks as xdf
from streamecg.io.files.xdf.chunks import MAGIC
from streamecg.io.stream_header import FILLED_GAPS, StreamHeader, is_plausible, parse_header
from streamecg.timing.recorded_offsets import ClockOffsets
from streamecg.timing.stamp_format import unit_of
from streamecg.timing.stamps import LARGEST_STAMP, typical_step

# A stream shows within these seconds whether its stamps are rounded.
_FIRST_SECONDS = 5


class XdfStreams:
    """An opened XDF file. ``headers`` has the streams with samples, by number; ``faults`` tells of
    damage. ``uids`` are LSL's ids of the outlets, where the recorder has kept them. ``fills`` has the
    length of each filled gap, and ``units`` the seconds of a stamp's unit, once a stream has been read.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.start: datetime | None = None
        self.faults: list[str] = []
        self.uids: dict[int, str] = {}
        self.fills: dict[int, list[int]] = defaultdict(list)
        self.units: dict[int, float] = {}
        self._offsets: dict[int, list[tuple[float, float]]] = defaultdict(list)
        headers, filled = {}, set()
        for tag, body in self._chunks(self.faults):
            stream = int.from_bytes(body[:4], "little")
            if tag == xdf.FILE_HEADER:
                self.start = _date_in(decoded(body))
            elif tag == xdf.STREAM_HEADER:
                try:
                    headers[stream] = parse_header(decoded(body[4:]))
                except StreamEcgError as error:
                    self.faults.append(f"Stream {stream} is left out. {error}")
                if uid := re.search(rb"<uid>([\w-]+)</uid>", body):
                    self.uids[stream] = uid[1].decode()
            elif tag == xdf.CLOCK_OFFSET and len(body) == 20:
                self._offsets[stream].append(struct.unpack("<dd", body[4:]))
            elif tag == xdf.SAMPLES and any(body[5 : 5 + body[4:5].ljust(1)[0]]):
                filled.add(stream)
                if stream in headers and _is_fill(body, headers[stream]):
                    self.fills[stream].append(int.from_bytes(body[5:13], "little"))
        self.headers = {
            n: header for n, header in headers.items() if n in filled and header.info.channels
        }

    def samples(self, stream: int, *, with_fill: bool = False) -> Iterator[tuple[Array, Array]]:
        """Stamps in the recorder's clock, and values, in pieces of a useful size.

        The rows with which our recorder has filled short gaps are left out, or ``with_fill`` are NaN.
        """
        clock, header = ClockOffsets(self._offsets[stream]), self.headers[stream]
        parts = list[tuple[Array, Array]]()
        last, size = 0.0, 0
        for body in self._sample_chunks(stream):
            is_fill = _is_fill(body, header)
            if is_fill and not with_fill:
                continue
            stamps, values = self._decoded(body[4:], header, last)
            parts.append((stamps, values * np.nan if is_fill else values))
            last = stamps[-1] if len(stamps) else last
            size += values.size
            if size > PIECE_VALUES:
                yield self._joined(stream, parts, clock)
                parts, size = [], 0
        if size:
            yield self._joined(stream, parts, clock)

    def has_whole_seconds(self, stream: int) -> bool:
        """Whether some of the stream's first stamps are whole numbers, in its own clock."""
        header, seen = self.headers[stream], 0
        for body in self._sample_chunks(stream):
            stamps, _ = self._decoded(body[4:], header, math.nan)
            if np.any(stamps == np.rint(stamps)):
                return True
            if (seen := seen + len(stamps)) > _FIRST_SECONDS * header.info.fs:
                break
        return False

    def _joined(
        self, stream: int, parts: list[tuple[Array, Array]], clock: ClockOffsets
    ) -> tuple[Array, Array]:
        stamps, values = map(np.concatenate, zip(*parts))
        if stream not in self.units:
            header = self.headers[stream]
            ratio = typical_step(stamps) * header.info.fs * header.replay_speed
            self.units[stream] = unit_of(ratio) if is_plausible(header) else 1.0
        stamps *= self.units[stream]
        return clock.corrected(np.where(np.abs(stamps) < LARGEST_STAMP, stamps, np.nan)), values

    def _chunks(self, faults: list[str] | None = None) -> Iterator[tuple[int, bytes]]:
        with self._path.open("rb") as file:
            yield from xdf.read_chunks(file, self._path.stat().st_size, faults)

    def _sample_chunks(self, stream: int) -> Iterator[bytes]:
        for tag, body in self._chunks():
            if tag == xdf.SAMPLES and int.from_bytes(body[:4], "little") == stream:
                yield body

    def _decoded(self, body: bytes, header: StreamHeader, last: float) -> tuple[Array, Array]:
        try:
            with np.errstate(invalid="ignore"):
                return _decode(body, header, last)
        except (ValueError, LookupError, struct.error) as error:
            raise StreamEcgError(
                f"{self._path} is a damaged XDF file ({error}); copy it again."
            ) from None


def _is_fill(body: bytes, header: StreamHeader) -> bool:
    return header.has(FILLED_GAPS) and body[4:5] == bytes([xdf.FILL_MARK])


def _date_in(xml: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(xml.partition("<datetime>")[2].partition("<")[0].strip())
    return None


def _decode(body: bytes, header: StreamHeader, last: float) -> tuple[Array, Array]:
    """A chunk's stamps and values. A sample with no stamp follows ``last`` by the period."""
    count, at = xdf.unpack_length(body, 0)
    channels, is_text = header.info.channels, header.format == "string"
    if count * (channels + 1) > len(body):
        raise ValueError("a chunk holds fewer samples than it says")
    if not is_text:
        layout = xdf.stamped_rows(header.format, channels)
        if len(body) - at == count * layout.itemsize:
            rows = np.frombuffer(body, layout, count, at)
            if (rows["size"] == 8).all():
                return rows["stamp"].copy(), rows["values"].astype(np.float64)
    stamps, values = np.empty(count), np.empty((count, channels), object if is_text else float)
    for i in range(count):
        if body[at]:
            last = struct.unpack_from("<d", body, at + 1)[0]
        elif header.info.fs:
            last += 1 / header.info.fs
        stamps[i], at = last, at + 1 + body[at]
        if is_text:
            for c in range(channels):
                size, at = xdf.unpack_length(body, at)
                values[i, c] = decoded(body[at : at + size])
                at += size
        else:
            values[i] = np.frombuffer(body, xdf.VALUE_TYPES[header.format], channels, at)
            at += layout["values"].itemsize
    return stamps, values


@contextmanager
def streams_if_xdf(path: Path) -> Iterator[XdfStreams | None]:
    with path.open("rb") as file:
        start = file.read(len(MAGIC))
    if is_packed := start.startswith(GZIP):
        with suppress(OSError, EOFError, zlib.error), gzip.open(path) as packed:
            start = packed.read(len(MAGIC))
    if start != MAGIC or not is_packed:
        yield XdfStreams(path) if start == MAGIC else None
        return
    with tempfile.TemporaryDirectory(prefix="streamecg-") as folder:
        notes = gunzip(path, copy := Path(folder, "unpacked.xdf"))
        streams = XdfStreams(copy)
        streams.faults[:0] = notes
        yield streams
