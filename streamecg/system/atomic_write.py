"""Writes files so that a fault leaves either the old ones or the whole new ones."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from streamecg.core.errors import StreamEcgError


class LockedFile(StreamEcgError, PermissionError):
    """A file that is in the way cannot be moved or replaced."""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a hidden name to write to, which takes the place of ``path`` if nothing is raised."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield partial
        _move(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def move_all_or_none(moves: Iterable[tuple[Path, Path]]) -> None:
    """Moves each file to its new place. If one cannot be moved, the others go back."""
    done = []
    try:
        for source, target in moves:
            _move(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise


def _move(source: Path, target: Path) -> None:
    """Windows lets no file be moved or replaced while a program such as Excel has it open."""
    try:
        source.replace(target)
    except PermissionError:
        locked = target if target.exists() else source
        raise LockedFile(
            f"{locked} cannot be replaced, so nothing was. Close it in the program that has it "
            "open, or check its permissions, and try again."
        ) from None
