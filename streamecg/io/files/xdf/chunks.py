"""The chunks of an XDF file."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

MAGIC = b"XDF:"
# The body of a boundary chunk, which lets a reader find its way again after damage.
BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, FOOTER = range(1, 7)
# Our recorder writes a chunk's number of samples in this many bytes if they only fill a gap.
FILL_MARK = 8
VALUE_TYPES = {
    "int8": "<i1", "int16": "<i2", "int32": "<i4", "int64": "<i8", "float32": "<f4",
    "double64": "<f8",
}  # fmt: skip


def stamped_rows(format: str, channels: int) -> np.dtype:
    """The layout of samples that each carry a stamp."""
    return np.dtype(
        [("size", "u1"), ("stamp", "<f8"), ("values", VALUE_TYPES[format], (channels,))]
    )


def pack_length(value: int) -> bytes:
    return struct.pack("<BI", 4, value)


def unpack_length(data: bytes, at: int) -> tuple[int, int]:
    """The variable-length integer at ``at``, and where the next field starts."""
    if data[at] not in (1, 4, 8):
        raise ValueError("a length has no valid size")
    end = at + 1 + data[at]
    return int.from_bytes(data[at + 1 : end], "little"), end


def pack_chunk(tag: int, body: bytes) -> bytes:
    return pack_length(len(body) + 2) + struct.pack("<H", tag) + body


def read_chunks(
    file: BinaryIO, size: int, faults: list[str] | None = None
) -> Iterator[tuple[int, bytes]]:
    """Yields each chunk's tag and body.

    Damage is skipped up to the next boundary, and reported in ``faults``.
    """
    position = len(MAGIC)
    while position < size:
        file.seek(position)
        head = file.read(9)
        length, start = unpack_length(head, 0) if head[0] in (1, 4, 8) else (0, 0)
        if 2 <= length <= size - position - start:
            file.seek(position + start)
            chunk = file.read(length)
            position += start + length
            yield int.from_bytes(chunk[:2], "little"), chunk[2:]
            continue
        resumed = _after_next_boundary(file, position)
        if faults is not None and resumed:
            faults.append(f"Bytes {position} to {resumed} are damaged, and are left out.")
        elif faults is not None:
            faults.append(
                f"The file is truncated or damaged from byte {position} on; everything before that is read."
            )
        position = resumed or size


def _after_next_boundary(file: BinaryIO, position: int) -> int | None:
    step = 1 << 16
    while True:
        file.seek(position)
        data = file.read(step + len(BOUNDARY_MARK))
        if (at := data.find(BOUNDARY_MARK)) >= 0:
            return position + at + len(BOUNDARY_MARK)
        if len(data) <= step:
            return None
        position += step
