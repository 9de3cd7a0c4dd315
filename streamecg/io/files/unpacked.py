"""Files that are read through a temporary copy: gzipped ones, and spreadsheets."""

import gzip
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.io.files.checks import check_unpacked_size
from streamecg.io.files.recording import Recording

GZIP = b"\x1f\x8b"


def inner_name(path: Path) -> str:
    """What the file is called once it is unpacked."""
    if path.suffix.lower() == ".xdfz":
        return f"{path.stem}.xdf"
    return path.stem if path.suffix.lower() == ".gz" else path.name


def through_copy(
    path: Path, name: str, make: Callable[[Path], list[str]], open_copy: Callable[[Path], Recording]
) -> Recording:
    """Opens a temporary copy called ``name``, though errors still name ``path``.

    ``make`` writes the copy and returns its notes.
    """
    folder = tempfile.TemporaryDirectory(prefix="streamecg-")
    copy = Path(folder.name, name)
    try:
        notes = make(copy)
        recording = open_copy(copy)
    except StreamEcgError as error:
        folder.cleanup()
        raise type(error)(str(error).replace(str(copy), str(path)), *error.args[1:]) from None
    read_blocks = recording.blocks

    def blocks(kept: object = folder) -> Iterator[Array]:  # the copy lasts as long as this does
        yield from read_blocks()

    recording.blocks, recording.notes = blocks, notes + recording.notes
    return recording


def through_gunzip(path: Path, open_copy: Callable[[Path], Recording]) -> Recording:
    """Opens an unpacked copy of a gzip file."""
    return through_copy(path, inner_name(path), lambda copy: gunzip(path, copy), open_copy)


def gunzip(path: Path, copy: Path) -> list[str]:
    """Unpacks a gzip file into ``copy``, and returns any notes."""
    with gzip.open(path) as packed, copy.open("wb") as plain:
        try:
            while data := packed.read1(1 << 20):
                plain.write(data)
                check_unpacked_size(path, plain.tell())
        except EOFError:
            return ["The gzip file is truncated; everything before the cut is read."]
        except (gzip.BadGzipFile, zlib.error) as error:
            raise StreamEcgError(
                f"{path} is a damaged gzip file ({error}); copy it again."
            ) from None
    return []
