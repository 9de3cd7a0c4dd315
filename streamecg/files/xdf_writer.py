"""Writes XDF so that the file is readable at every moment."""

import os
import struct
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from streamecg.core.metadata import StreamHeader
from streamecg.core.stage import Array
from streamecg.core.version import VERSION
from streamecg.files import xdf_format as xdf


class XdfWriter:
    """Chunks are gathered and go out whole in one ``commit``; a failed one is taken back."""

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        self._file = path.open("wb" if overwrite else "xb", buffering=0)
        self._headers: list[StreamHeader] = []
        self._extents: list[list[float]] = []
        self._size = 0
        info = f"<info><version>1.0</version><streamecg>{VERSION}</streamecg></info>"
        self._pending = [xdf.MAGIC, xdf.pack_chunk(xdf.FILE_HEADER, info.encode())]

    def stream(self, header: StreamHeader) -> int:
        """The stream with this header, begun if it is new."""
        if header not in self._headers:
            self._headers.append(header)
            self._extents.append([0.0, 0.0, 0])
            self._add(xdf.STREAM_HEADER, len(self._headers), header.to_xml())
        return self._headers.index(header) + 1

    def write(self, stream: int, values: Array | Sequence[Sequence[str]], stamps: Array) -> None:
        header, extent = self._headers[stream - 1], self._extents[stream - 1]
        if header.format == "string":
            texts = (row[0].encode() for row in values)
            body = b"".join(
                struct.pack("<Bd", 8, stamp) + xdf.pack_length(len(text)) + text
                for stamp, text in zip(stamps, texts)
            )
        else:
            rows = np.empty(len(stamps), xdf.stamped_rows(header.format, header.info.channels))
            rows["size"], rows["stamp"], rows["values"] = 8, stamps, values
            body = rows.tobytes()
        if not extent[2]:
            extent[0] = float(stamps[0])
            # Stamps are in this machine's clock already, but readers expect to be told so.
            self._add(xdf.CLOCK_OFFSET, stream, struct.pack("<dd", stamps[0], 0.0))
        extent[1:] = float(stamps[-1]), extent[2] + len(stamps)
        self._add(xdf.SAMPLES, stream, xdf.pack_length(len(stamps)) + body)

    def commit(self) -> None:
        data, self._pending = b"".join(self._pending), []
        try:
            done = 0
            while done < len(data):
                done += self._file.write(data[done:])
        except OSError:
            with suppress(OSError):
                os.ftruncate(self._file.fileno(), self._size)
            self._file.close()
            raise
        self._size += len(data)

    def close(self) -> None:
        for stream, (first, last, count) in enumerate(self._extents, 1):
            footer = (
                f"<info><first_timestamp>{first!r}</first_timestamp><last_timestamp>{last!r}"
                f"</last_timestamp><sample_count>{count}</sample_count></info>"
            )
            self._add(xdf.FOOTER, stream, footer.encode())
        self.commit()
        self._file.close()

    def _add(self, tag: int, stream: int, body: bytes) -> None:
        self._pending.append(xdf.pack_chunk(tag, struct.pack("<I", stream) + body))
