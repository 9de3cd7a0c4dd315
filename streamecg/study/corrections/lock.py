"""Lets one process at a time read and rewrite a file, also on a network drive."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# A lock that is held for this many seconds was left by a process that has died.
_STALE_SECONDS, _PAUSE_SECONDS = 3.0, 0.01


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Holds a hidden file beside ``path``, which only one process can make."""
    lock, deadline = path.with_name(f".{path.name}.lock"), time.monotonic() + _STALE_SECONDS
    while True:
        try:
            lock.touch(exist_ok=time.monotonic() > deadline)
            break
        except FileExistsError:
            time.sleep(_PAUSE_SECONDS)
    try:
        yield
    finally:
        lock.unlink(missing_ok=True)
