"""Tells whether a job's earlier analysis still holds, by digests of all that went into it and came out."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]


def of_files(paths: Iterable[Path]) -> list[list[str]]:
    """The name and a digest of each that exists, as JSON keeps them."""
    found = []
    for path in filter(Path.is_file, paths):
        with path.open("rb") as file:
            found.append([path.name, hashlib.file_digest(file, "sha256").hexdigest()])
    return found


@cache
def of_streamecg() -> str:
    """Of its code and models, since results can change while the version does not."""
    files = sorted(path for path in _PACKAGE.rglob("*") if path.suffix in (".py", ".npz"))
    return hashlib.sha256(repr(of_files(files)).encode()).hexdigest()
