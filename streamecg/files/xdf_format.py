"""The chunks of an XDF file."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

MAGIC = b"XDF:"
# The body of a boundary chunk, which lets a reader find its way again after damage.
BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, FOOTER = range(1, 7)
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
    """The value, and where the next field starts."""
    if data[at] not in (1, 4, 8):
        raise ValueError("a length has no valid size")
    end = at + 1 + data[at]
    return int.from_bytes(data[at + 1 : end], "little"), end


def pack_chunk(tag: int, body: bytes) -> bytes:
    return pack_length(len(body) + 2) + struct.pack("<H", tag) + body


def read_chunks(file: BinaryIO, size: int) -> Iterator[tuple[int, bytes]]:
    """Raises EOFError at a chunk that was cut off."""
    position = len(MAGIC)
    while position < size:
        file.seek(position)
        length, start = unpack_length(file.read(9), 0)
        if position + start + max(length, 2) > size:
            raise EOFError
        file.seek(position + start)
        chunk = file.read(length)
        position += start + length
        yield int.from_bytes(chunk[:2], "little"), chunk[2:]
