"""A file that is written over hours, and that replaces no other file unless asked to."""

import os
import shutil
import sys
import tempfile
from contextlib import suppress
from io import FileIO
from itertools import count
from pathlib import Path

from streamecg.core.errors import StreamEcgError

# Small enough that progress shows on a slow disk.
_WRITE_BYTES = 1 << 16
# On Windows nobody else can read what is locked, so the lock lies beyond the end of any recording.
_LOCKED_BYTE = 1 << 42


class GrowingFile:
    """A file that is appended to. Nothing is made or replaced until the first ``append`` succeeds.

    ``overwrite`` covers only the file that is there now. If another has taken its place by then, as
    a second run's would, ``path`` changes to a free name beside it.
    """

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        self.path, self.size = path, 0
        self._file: FileIO | None = None
        try:
            self._is_device = path.is_char_device() or path.is_fifo()
            self._replaceable = _version_of(path)
            if not self._is_device:
                self._check(overwrite)
        except OSError as error:
            raise StreamEcgError(
                f"Cannot record to {path}: {error.strerror}. Choose another place."
            ) from None

    def append(self, data: bytes) -> None:
        """Appends all of the data, or raises OSError and leaves the file as it was."""
        if self._file is None and not self._is_device:
            self._create(data)
            return
        self._file = self._file or FileIO(self.path, "w")
        start = self.size
        try:
            self._write(self._file, data)
        except OSError:
            with suppress(OSError):
                self._file.truncate(start)
            self._file.close()
            raise

    def close(self) -> None:
        """Closes the file, and returns once the disk has it.

        A file that was deleted meanwhile is written again.
        """
        if self._file is None:
            return
        with self._file as file:
            if self._is_device:
                return
            os.fsync(file.fileno())
            if os.fstat(file.fileno()).st_nlink == 0:
                file.seek(0)
                self.path.parent.mkdir(parents=True, exist_ok=True)
                with self._claim_free_name().open("wb") as copy:
                    shutil.copyfileobj(file, copy)

    def _check(self, overwrite: bool) -> None:
        """Fails now if the file could not be written later."""
        if self._replaceable and not overwrite:
            raise StreamEcgError(f"{self.path} exists; choose another name, or add --overwrite.")
        if self._replaceable:
            with FileIO(self.path, "r+") as old:
                if not _lock(old):
                    raise StreamEcgError(
                        f"Another run is recording to {self.path}; choose another name."
                    )
        self.path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=self.path.resolve().parent).close()

    def _create(self, data: bytes) -> None:
        partial = self.path.resolve().with_name(f".{self.path.name}.{os.getpid()}.partial")
        try:
            with FileIO(partial, "w") as file:
                self._write(file, data)
            if not self._replaceable or _version_of(self.path) != self._replaceable:
                self._claim_free_name()
            partial.replace(self.path.resolve())
        except OSError:
            self.size = 0
            partial.unlink(missing_ok=True)
            raise
        self._file = FileIO(self.path, "a+")
        _lock(self._file)

    def _claim_free_name(self) -> Path:
        """Makes an empty file at ``path``, or at the first numbered name that is free."""
        wanted = self.path
        for number in count(2):
            with suppress(FileExistsError):
                self.path.resolve().touch(exist_ok=False)
                break
            self.path = wanted.with_stem(f"{wanted.stem}-{number}")
        return self.path

    def _write(self, file: FileIO, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            written = file.write(rest[:_WRITE_BYTES])
            rest, self.size = rest[written:], self.size + written


def _version_of(path: Path) -> tuple[int, int] | None:
    """Returns what distinguishes a file from another that takes its name, or None if there is no file."""
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None


def _lock(file: FileIO) -> bool:
    """Locks a file until it is closed; False if another process holds it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            position = file.tell()
            file.seek(_LOCKED_BYTE)
            try:
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            finally:
                file.seek(position)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:  # not every network drive has locks
        pass
    return True
