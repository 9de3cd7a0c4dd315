"""Brings a GDF file into the form that MNE reads rightly.

MNE insists on the suffix, and fails on the optional third header. From version 2.21 on, a record's
length is a double, which it takes for a fraction, and so gives a wrong rate.
"""

import shutil
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

# Headers come in blocks of this many bytes. These fields are in the first.
_BLOCK, _VERSION, _SIZE_AT, _RECORD_SECONDS_AT, _CHANNELS_AT = 256, slice(4, 8), 184, 244, 252
_LAST_WITH_FRACTION = b"2.20"


@contextmanager
def readable_by_mne(path: Path) -> Iterator[Path]:
    """The file itself, or a copy that lasts as long as the block."""
    with path.open("rb") as file, tempfile.TemporaryDirectory() as folder:
        original = file.read(_BLOCK)
        header = bytearray(original)
        form, unit = ("<q", 1) if header.startswith(b"GDF 1") else ("<H", _BLOCK)
        stated = struct.unpack_from(form, header, _SIZE_AT)[0] * unit
        needed = _BLOCK * (1 + struct.unpack_from("<H", header, _CHANNELS_AT)[0])
        struct.pack_into(form, header, _SIZE_AT, needed // unit)
        if header[_VERSION] > _LAST_WITH_FRACTION:
            (seconds,) = struct.unpack_from("<d", header, _RECORD_SECONDS_AT)
            fraction = Fraction(seconds).limit_denominator(10**6)
            struct.pack_into("<2I", header, _RECORD_SECONDS_AT, *fraction.as_integer_ratio())
            header[_VERSION] = _LAST_WITH_FRACTION
        if header == original and path.suffix.lower() == ".gdf":
            yield path
            return
        with (plain := Path(folder, f"{path.stem}.gdf")).open("wb") as copy:
            copy.write(header + file.read(needed - _BLOCK))
            file.seek(stated)
            shutil.copyfileobj(file, copy)
        yield plain
