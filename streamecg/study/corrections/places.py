"""Where a recording's corrections may be: beside it, in ``--out``, or where ``view`` put them."""

import json
import os
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from streamecg.core.errors import StreamEcgError
from streamecg.io.files.digest import DIGEST_PATTERN
from streamecg.study.corrections.edit_file import (
    ENDING,
    holds_edits,
    read_corrections,
    stored_edits,
)
from streamecg.study.jobs.stems import own_stem
from streamecg.system.folders import user_settings

# A recording is known by this many parts of its path, which outlast the move of a study's folder.
_PATH_PARTS = 3


def short_path(recording: Path) -> str:
    return "/".join(recording.resolve().parts[1:][-_PATH_PARTS:])


class FolderIndex(NamedTuple):
    """One folder's files of edits, by each digest and each path that they name; and its other ones."""

    by_digest: dict[str, list[Path]]
    by_file: dict[str, list[Path]]
    others: list[Path]


class Candidates(NamedTuple):
    """The folders in which one recording's corrections are sought, its own first."""

    recording: Path
    folders: list[FolderIndex]

    def files(self, digest: Callable[[], str]) -> list[Path]:
        """Those that hold its digest, or else seem to be meant for it."""
        name, found = own_stem(self.recording) + ENDING, []
        for folder in self.folders:
            found += [path for path in folder.others if path.name == name]
            if folder.by_digest:
                found += folder.by_digest.get(digest(), [])
                found += folder.by_file.get(short_path(self.recording), [])
        beside = self.recording.resolve().with_name(name)
        return list(
            dict.fromkeys([*found, *([beside] if self.folders and beside.is_file() else [])])
        )


class Places:
    """Reads each folder once, however many recordings ask."""

    def __init__(self, out: Path | None) -> None:
        self._out = [out] if out else []
        self._indices: dict[Path, FolderIndex] = {}
        self._remembered = _remembered()

    def candidates(self, recording: Path) -> Candidates:
        home = recording.resolve().parent
        ways = self._remembered.get(recording.name, {})
        folders = [home, *self._out, *(home / way for way in ways)]
        for folder in (unique := list(dict.fromkeys(folder.resolve() for folder in folders))):
            if folder not in self._indices:
                self._indices[folder] = _index(folder)
        return Candidates(recording, [self._indices[folder] for folder in unique])


def _index(folder: Path) -> FolderIndex:
    index = FolderIndex({}, {}, [])
    for path in filter(Path.is_file, sorted(folder.glob(f"*{ENDING}"))):
        try:
            sheet = read_corrections(path)
            origins = (
                {stored.origin for stored in stored_edits(sheet)} if holds_edits(sheet) else None
            )
        except StreamEcgError:  # it is said for the recording that it names, if that can be told
            origins = None
            _index_damaged(path, index)
        if origins is None or "" in {origin.digest for origin in origins}:
            index.others.append(path)
        for origin in origins or ():
            index.by_digest.setdefault(origin.digest, []).append(path)
            index.by_file.setdefault(origin.file, []).append(path)
    return index


def _index_damaged(path: Path, index: FolderIndex) -> None:
    with suppress(OSError):
        for digest in set(DIGEST_PATTERN.findall(path.read_text("latin-1").replace("\0", ""))):
            index.by_digest.setdefault(digest, []).append(path)


def _list_of_folders() -> Path:
    return user_settings() / "corrections-folders.jsonl"


def remember(recording: Path, corrections: Path) -> None:
    """Notes the way from a recording to its corrections, so that they are found without ``--out``.

    It is relative, and so holds when a study's whole folder is moved.
    """
    home, folder = recording.resolve().parent, corrections.resolve().parent
    way = os.path.relpath(folder, home) if folder.drive == home.drive else str(folder)
    if folder == home or way in _remembered().get(recording.name, {}):
        return
    with suppress(OSError):
        _list_of_folders().parent.mkdir(parents=True, exist_ok=True)
        with _list_of_folders().open("a", encoding="utf-8") as file:
            file.write(
                json.dumps({"version": 1, "recording": recording.name, "folder": way}) + "\n"
            )


def _remembered() -> dict[str, dict[str, None]]:
    """The ways, in order, by a recording's name."""
    found: dict[str, dict[str, None]] = defaultdict(dict)
    with suppress(OSError):
        for line in _list_of_folders().read_text("utf-8", "replace").splitlines():
            with suppress(ValueError, KeyError, TypeError):
                entry = json.loads(line)
                found[entry["recording"]][str(entry["folder"])] = None
    return found
