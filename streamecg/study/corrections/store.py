"""Saves a window's edits among any that another window has saved."""

import errno
import itertools
import shutil
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from streamecg.io.files.recording import Recording
from streamecg.study.corrections.edit_file import (
    ENDING,
    Origin,
    StoredEdit,
    holds_edits,
    read_corrections,
    stored_edits,
    write_edits,
)
from streamecg.study.corrections.edits import CHOICES, Edit
from streamecg.study.corrections.own import Applicable, Detected, OwnCorrections
from streamecg.study.corrections.search_path import SearchPath, remember
from streamecg.study.jobs.result_names import own_stem, safe_stem
from streamecg.system.atomic_write import replacing

# In seconds. The system frees the lock of a process that has died, so a longer wait is for a slow disk.
_LONGEST_WAIT = 30.0


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Holds the lock of a hidden file beside ``path``. Raises OSError if another window keeps it."""
    from filelock import FileLock, Timeout

    try:
        with FileLock(path.with_name(f".{path.name}.lock"), _LONGEST_WAIT):
            yield
    except Timeout:
        raise OSError(errno.EBUSY, "another window is still saving it") from None


class CorrectionStore:
    """Reads a recording's corrections wherever they are.

    New ones go into ``out`` if that is given, or else to those that there are, or else into ``home``.
    """

    def __init__(
        self, recording: Recording, path: Path, stream: str, out: Path | None, home: Path
    ) -> None:
        self._recording, self.path, self._stream, self._out = recording, path, stream, out
        self._folder = (out or home).resolve()
        self._files = self._find()
        self.own = self._read(self._files)
        self.target = next(self._names())
        self._seen = self._marks()

    @property
    def has_changed(self) -> bool:
        """Whether a file has been written since ``load``."""
        return self._marks() != self._seen

    def load(self, detected: Detected) -> Applicable:
        self._files = self._find()
        self._seen, self.own = self._marks(), self._read(self._files)
        found = self.own.applicable(detected)
        existing = [file for file in found.files if not self._out or file.parent == self._folder]
        self.target = existing[0] if existing else self.target
        return found

    def save(
        self,
        new: Sequence[Edit],
        undone: Collection[Edit],
        detected: Detected,
        lead: int,
        is_named: bool,
    ) -> None:
        """Adds and removes these edits, which are of the channel ``lead``. Raises OSError."""
        label = self._recording.info.labels[lead]
        origin = self.own.origin._replace(channel=lead, lead=label, is_named=is_named)
        self.target.parent.mkdir(parents=True, exist_ok=True)
        for target in itertools.chain([self.target], self._names()):
            with _locked(target):
                if (held := self._held_in(target, detected, origin)) is None:
                    continue
                kept = [stored for stored in held if stored.edit not in undone]
                with replacing(target) as partial:
                    write_edits(partial, [*kept, *(StoredEdit(edit, origin) for edit in new)])
            self.target = target
            remember(self.path, target)
            return

    def note(
        self, new: Sequence[Edit], outdated: Collection[Edit], detected: Detected, lead: int
    ) -> None:
        """Adds and removes rows that change no beat. A choice replaces the earlier one. Raises OSError."""
        earlier, kinds = self._read(self._find()).notes, {note.kind for note in new} & {*CHOICES}
        order = max([time.time_ns() // 1000, *(note.order + 1 for note in earlier)])
        outdated = {*outdated, *(note for note in earlier if note.kind in kinds)}
        self.save([note._replace(order=order) for note in new], outdated, detected, lead, False)
        self.load(detected)

    def _held_in(self, file: Path, detected: Detected, origin: Origin) -> list[StoredEdit] | None:
        """The rows that a new version of the file must keep; None if it is another recording's."""
        if not file.is_file():
            return []
        if holds_edits(sheet := read_corrections(file)):
            edits, own = stored_edits(sheet), self._read([file])
            return None if edits and own.is_empty and not own.notes else edits
        if not (migrated := self._read([file]).applicable(detected)).files:
            return None
        shutil.copy2(file, file.with_name(f"{file.name}.v1"))
        return [StoredEdit(edit, origin) for edit in migrated.edits]

    def _find(self) -> list[Path]:
        candidates = SearchPath(self._folder).candidates(self.path)
        return candidates.files(self._recording.digest, may_share_name=True)

    def _read(self, files: Sequence[Path]) -> OwnCorrections:
        return OwnCorrections(self._recording, self.path, self._stream, files)

    def _names(self) -> Iterator[Path]:
        """Yields the usual file name, and then others for when a recording of the same name has taken it."""
        stem, parent = own_stem(self.path), self.path.resolve().parent.name
        other = f"{stem}_{self._stream}" if self._stream else f"{parent}_{stem}"
        if self._recording.participant and (self._recording.others_channels or self._stream):
            stem = f"{stem}_{self._recording.participant}"
            other = f"{parent}_{stem}"
        numbered = (f"{other}_{number}" for number in itertools.count(2))
        names = itertools.chain([stem, other], numbered)
        return (self._folder / (safe_stem(name) + ENDING) for name in names)

    def _marks(self) -> list[tuple[int, int] | None]:
        """What changes when one of the files is written, or another appears in their folder."""
        paths = [*self._files, self._folder]
        return [(p.stat().st_mtime_ns, p.stat().st_ino) if p.exists() else None for p in paths]
