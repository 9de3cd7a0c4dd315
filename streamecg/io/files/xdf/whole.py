"""Opens all of an XDF file's streams, also if it is gzipped."""

import gzip
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from streamecg.io.files.unpacked import GZIP, gunzip
from streamecg.io.files.xdf.chunks import MAGIC
from streamecg.io.files.xdf.streams import XdfStreams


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
