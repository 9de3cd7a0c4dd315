"""Where a recording's corrections may be: beside it, in ``--out``, or where ``view`` put them."""

import json
import os
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from streamecg.core.errors import StreamEcgError
from streamecg.io.files.recording import DIGEST_PATTERN
from streamecg.study.corrections.edit_file import (
    ENDING,
    read_corrections,
    stored_edits,
)
from streamecg.study.jobs.result_names import own_stem
from streamecg.system.folders import user_settings

# A recording is known by this many parts of its path, which outlast the move of a study's folder.
_PATH_PARTS = 3


def short_path(recording: Path) -> str:
    return "/".join(recording.resolve().parts[1:][-_PATH_PARTS:])


class FolderIndex(NamedTuple):
    """One folder's files of corrections: by name, and by each digest and each path that they hold.

    Those that are ``unnamed`` hold no digest.
    """

    by_name: dict[str, Path]
    by_digest: dict[str, list[Path]]
    by_file: dict[str, list[Path]]
    unnamed: set[Path]


class Candidates(NamedTuple):
    """The folders in which one recording's corrections are sought, its own first."""

    recording: Path
    folders: list[FolderIndex]

    def files(self, digest: Callable[[], str], *, may_share_name: bool) -> list[Path]:
        """Returns the files that hold the recording's digest, or else those that seem to be meant for it."""
        own, others = [], []
        for folder in self.folders:
            named = folder.by_name.get(own_stem(self.recording) + ENDING)
            if named in folder.unnamed:
                own.append(named)
            elif named and (folder is self.folders[0] or not may_share_name):
                others.append(named)
            if folder.by_digest:
                own += folder.by_digest.get(digest(), [])
                others += folder.by_file.get(short_path(self.recording), [])
        return list(dict.fromkeys(own or others))


class SearchPath:
    """The folders in which corrections are sought. Each is read once, however many recordings ask."""

    def __init__(self, out: Path | None) -> None:
        self._out = [out] if out else []
        self._indices: dict[Path, FolderIndex] = {}
        self._remembered = _remembered()

    def candidates(self, recording: Path) -> Candidates:
        home = recording.resolve().parent
        paths = self._remembered.get(recording.name, {})
        folders = [home, *self._out, *(home / relative for relative in paths)]
        for folder in (unique := list(dict.fromkeys(folder.resolve() for folder in folders))):
            if folder not in self._indices:
                self._indices[folder] = _index(folder)
        return Candidates(recording, [self._indices[folder] for folder in unique])


def _index(folder: Path) -> FolderIndex:
    index = FolderIndex({}, {}, {}, set())
    for path in filter(Path.is_file, sorted(folder.glob(f"*{ENDING}"))):
        index.by_name[path.name], digests = path, set()
        # By the text alone, so that a damaged file too is reported for its own recording.
        with suppress(OSError):
            digests = set(DIGEST_PATTERN.findall(path.read_text("latin-1").replace("\0", "")))
        for digest in digests:
            index.by_digest.setdefault(digest, []).append(path)
        if not digests:
            index.unnamed.add(path)
            continue
        with suppress(StreamEcgError):
            for file in {stored.origin.file for stored in stored_edits(read_corrections(path))}:
                index.by_file.setdefault(file, []).append(path)
    return index


def _list_of_folders() -> Path:
    return user_settings() / "corrections-folders.jsonl"


def remember(recording: Path, corrections: Path) -> None:
    """Notes the path from a recording to its corrections, so that they are found without ``--out``.

    It is relative, and so holds when a study's whole folder is moved.
    """
    home, folder = recording.resolve().parent, corrections.resolve().parent
    relative = os.path.relpath(folder, home) if folder.drive == home.drive else str(folder)
    if folder == home or relative in _remembered().get(recording.name, {}):
        return
    with suppress(OSError):
        _list_of_folders().parent.mkdir(parents=True, exist_ok=True)
        with _list_of_folders().open("a", encoding="utf-8") as file:
            file.write(
                json.dumps({"version": 1, "recording": recording.name, "folder": relative}) + "\n"
            )


def _remembered() -> dict[str, dict[str, None]]:
    """Returns the remembered paths to corrections, in order, by a recording's name."""
    found: dict[str, dict[str, None]] = defaultdict(dict)
    with suppress(OSError):
        for line in _list_of_folders().read_text("utf-8", "replace").splitlines():
            with suppress(ValueError, KeyError, TypeError):
                entry = json.loads(line)
                found[entry["recording"]][str(entry["folder"])] = None
    return found
