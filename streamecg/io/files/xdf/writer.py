"""Writes XDF so that the file is readable at every moment."""

import math
import struct
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamecg.core.stage import Array
from streamecg.core.version import VERSION
from streamecg.io.files.growing_file import GrowingFile
from streamecg.io.files.xdf import chunks as xdf
from streamecg.io.stream_header import FILLED_GAPS, StreamHeader

# Damage costs a reader at most this much of the recording.
_BOUNDARY_SECONDS = 10.0
# pyxdf and MATLAB's reader smooth the stamps across a gap unless it is over both these seconds and these
# samples. Gaps up to a little more are filled.
_SMOOTHED_SECONDS, _SMOOTHED_SAMPLES, _MARGIN = 1.0, 500, 1.02
# A step is a gap if it is this many times as long as those beside it.
_GAP_STEPS = 1.6


@dataclass
class _Stream:
    """A stream's header, and what its footer will say."""

    header: StreamHeader
    key: str
    first: float = 0.0
    last: float = 0.0
    count: int = 0
    step: float = math.inf


def _packed_text(text: str) -> bytes:
    return xdf.pack_length(len(encoded := text.encode())) + encoded


def _fills(stream: _Stream, stamps: Array) -> list[tuple[int, Array]]:
    """Each row that follows a short gap, with the stamps of the samples that it lacks."""
    mean_step = (stamps[-1] - stream.last) / len(stamps)
    is_joined = stream.count and stamps[0] - stream.last < _GAP_STEPS * stream.step
    if is_joined and 0 < mean_step < stream.step * (1 + (_GAP_STEPS - 1) / len(stamps)) < math.inf:
        stream.step = mean_step
        return []
    steps = np.diff(stamps, prepend=stream.last if stream.count else np.nan)
    beside = np.fmax(np.r_[stream.step, steps[:-1]], np.r_[steps[1:], np.nan])
    longest = _MARGIN * max(_SMOOTHED_SECONDS, _SMOOTHED_SAMPLES / stream.header.info.fs)
    is_gap = (steps > _GAP_STEPS * beside) & (beside > 0)
    fills = [
        (
            int(row),
            np.linspace(stamps[row] - steps[row], stamps[row], round(steps[row] / beside[row]) + 1)[
                1:-1
            ],
        )
        for row in np.flatnonzero(is_gap & (steps < longest))
    ]
    if len(usual := steps[~is_gap & (steps > 0)]):
        stream.step = usual[-1]
    return fills


class XdfWriter:
    """Gathers chunks, and writes them whole at each ``commit``; a failed one is taken back."""

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        self.file = GrowingFile(path, overwrite=overwrite)
        self._streams: list[_Stream] = []
        self._pending: list[bytes] = []
        self._started, self._boundary_due = time.time(), -np.inf

    def date_from(self, unix_time: float) -> None:
        """Sets the file's date, which is that of its first sample, before the first ``commit``."""
        self._started = unix_time

    def stream(self, header: StreamHeader, key: str = "") -> int:
        """The number of the stream with this name, layout and key, begun if it is new."""
        for number, stream in enumerate(self._streams, 1):
            if (stream.header.layout, stream.key) == (header.layout, key):
                return number
        self._streams.append(_Stream(header, key))
        self._add(xdf.STREAM_HEADER, len(self._streams), header.to_xml())
        return len(self._streams)

    def write(self, number: int, values: Array | Sequence[Sequence[str]], stamps: Array) -> None:
        """Adds samples to a stream, for the next ``commit``. Short gaps are filled if its header says so."""
        stream, first = self._streams[number - 1], 0
        for row, fill in _fills(stream, stamps) if stream.header.has(FILLED_GAPS) else ():
            if row:
                self._write(number, values[first:row], stamps[first:row])
            kind = np.dtype(xdf.VALUE_TYPES[stream.header.format])
            missing = np.nan if kind.kind == "f" else np.iinfo(kind).min
            self._write(number, np.array(missing, kind), fill, is_fill=True)
            first = row
        self._write(number, values[first:], stamps[first:])

    def _write(
        self,
        number: int,
        values: Array | Sequence[Sequence[str]],
        stamps: Array,
        *,
        is_fill: bool = False,
    ) -> None:
        stream = self._streams[number - 1]
        if stream.header.format == "string":
            body = b"".join(
                struct.pack("<Bd", 8, stamp) + b"".join(map(_packed_text, row))
                for stamp, row in zip(stamps, values)
            )
        else:
            layout = xdf.stamped_rows(stream.header.format, stream.header.info.channels)
            rows = np.empty(len(stamps), layout)
            rows["size"], rows["stamp"], rows["values"] = 8, stamps, values
            body = rows.tobytes()
        if not stream.count:
            stream.first = float(stamps[0])
            # Stamps are in this machine's clock already, but readers expect the file to say so.
            self._add(xdf.CLOCK_OFFSET, number, struct.pack("<dd", stamps[0], 0.0))
        stream.last = float(stamps[-1])
        stream.count += len(stamps)
        count = (
            struct.pack("<BQ", xdf.FILL_MARK, len(stamps))
            if is_fill
            else xdf.pack_length(len(stamps))
        )
        self._add(xdf.SAMPLES, number, count + body)
        if stream.last >= self._boundary_due:
            self._boundary_due = stream.last + _BOUNDARY_SECONDS
            self._pending.append(xdf.pack_chunk(xdf.BOUNDARY, xdf.BOUNDARY_MARK))

    def commit(self) -> None:
        chunks, self._pending = self._pending, []
        if chunks:
            self.file.append(b"".join(chunks if self.file.size else [self._file_header(), *chunks]))

    def close(self) -> None:
        for number, stream in enumerate(self._streams, 1):
            footer = (
                f"<info><first_timestamp>{stream.first!r}</first_timestamp><last_timestamp>"
                f"{stream.last!r}</last_timestamp><sample_count>{stream.count}</sample_count></info>"
            )
            self._add(xdf.FOOTER, number, footer.encode())
        self.commit()
        self.file.close()

    def _file_header(self) -> bytes:
        date = time.strftime("%Y-%m-%dT%H:%M:%S%z", time.localtime(self._started))
        info = f"<version>1.0</version><datetime>{date}</datetime><streamecg>{VERSION}</streamecg>"
        return xdf.MAGIC + xdf.pack_chunk(xdf.FILE_HEADER, f"<info>{info}</info>".encode())

    def _add(self, tag: int, number: int, body: bytes) -> None:
        self._pending.append(xdf.pack_chunk(tag, struct.pack("<I", number) + body))
