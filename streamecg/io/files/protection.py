"""Keeps outputs from replacing inputs, whatever ``--overwrite`` says."""

import os
from collections.abc import Iterable
from pathlib import Path

from streamecg.core.errors import StreamEcgError

FileId = tuple[int, int] | str


def identify(paths: Iterable[Path]) -> dict[FileId, Path]:
    """The files that exist, each by what all of its links and spellings share."""
    return {_id_of(path): path for path in paths if path.is_file()}


def _id_of(path: Path) -> FileId:
    """The device and inode; or the whole path, on a network drive that gives every file inode 0."""
    stat = path.stat()
    return (stat.st_dev, stat.st_ino) if stat.st_ino else os.path.normcase(path.resolve())


def refuse_to_replace_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    known = identify(inputs)
    for file_id, output in identify(outputs).items():
        if file_id in known:
            raise StreamEcgError(
                f"{output} is an input, and is never replaced; write somewhere else."
            )


def require_empty_folder(folder: Path) -> None:
    """Raises unless the folder is empty or does not exist yet."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise StreamEcgError(f"{folder} is not an empty folder; name a new one.")
