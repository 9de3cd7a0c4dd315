"""Turns the files and folders of a call into recordings."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from streamecg.core.errors import StreamEcgError
from streamecg.io.files.companions import files_of
from streamecg.io.files.formats import FOLDER_SUFFIXES, FORMATS, readable_titles
from streamecg.io.files.reading import locate
from streamecg.io.files.unpacked import inner_name
from streamecg.io.files.unsupported_formats import refuse_if_known
from streamecg.study.corrections.edit_file import ENDING
from streamecg.study.jobs.result_names import SUMMARY, owners
from streamecg.system.folders import typed_path

# Files that lie among recordings, and are none.
_NOT_RECORDINGS = (
    "_events.tsv", "_channels.tsv", "_electrodes.tsv", "_scans.tsv", "_sessions.tsv", "_beh.tsv",
    "participants.tsv", ENDING,
)  # fmt: skip
# A file with one of these names is a note, unless it has this many rows of numbers.
_NOTES, _FEWEST_ROWS = ("readme", "license", "licence", "changes", "notes", "sha256sums"), 50
_TABLE_START = b"file,marker,start,end,"


def _recordings_in(folder: Path) -> list[Path]:
    """Finds each recording in a folder once, by the file that describes it.

    Subfolders count, but nothing hidden.
    """
    found = [
        path
        for path in sorted(folder.rglob("*"))
        if (path.is_file() or path.suffix.lower() in FOLDER_SUFFIXES)
        and not any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
        and any(
            format.reader and (format.claims(path) or format.claims(Path(inner_name(path))))
            for format in FORMATS.values()
        )
    ]
    parts = {part for path in found for part in files_of(path) if part != path}
    return [path for path in found if path not in parts]


def gather(names: Sequence[str]) -> tuple[dict[Path, str], dict[str, StreamEcgError]]:
    """Returns each recording once, with its name in the table, and the errors of the other names."""
    found: dict[Path, tuple[Path, str]] = {}
    errors = {}
    for name in names:
        try:
            for path, title in named_by(name):
                found.setdefault(path.resolve(), (path, title))
        except StreamEcgError as error:
            errors[name] = error
    return dict(found.values()), errors


def is_our_table(path: Path) -> bool:
    if path.is_dir():
        return False
    with path.open("rb") as file:
        return file.read(len(_TABLE_START)) == _TABLE_START


def named_by(name: str) -> list[tuple[Path, str]]:
    given = typed_path(name)
    if (
        not given.is_dir()
        or given.suffix.lower() in FOLDER_SUFFIXES
        or (given / f"{given.name}.hea").is_file()
        or Path(f"{given}.hea").is_file()
    ):
        path = locate(name)
        # A pattern such as a.* also names a recording's other files.
        is_companion = given.is_file() and not given.samefile(path)
        return [(path, str(path) if is_companion else name)]
    refuse_if_known(given, b"", by_suffix=True)
    paths = [path for path in _recordings_in(given) if not _is_beside_the_point(path)]
    if not paths:
        raise StreamEcgError(
            f"{name} holds no recording that is known by its extension ({readable_titles()}); name "
            "the files themselves."
        )
    return [(path, path.relative_to(given).as_posix()) for path in paths]


def _is_beside_the_point(path: Path) -> bool:
    """Whether a file is one of our own results, or a note that goes with recordings."""
    for stem in owners(path.name):
        with suppress(OSError, ValueError, TypeError):
            if "format_version" in json.loads(path.with_name(stem + SUMMARY).read_text("utf-8")):
                return True
    is_note = path.stem.lower() in _NOTES and not _holds_samples(path)
    return is_note or path.name.endswith(_NOT_RECORDINGS) or is_our_table(path)


def _holds_samples(path: Path) -> bool:
    """Whether a file is in a binary format, or has many lines that are mostly numbers."""
    if path.is_dir() or not FORMATS["csv"].claims(path):
        return True
    with path.open("rb") as file:
        lines = file.read(1 << 16).replace(b"\0", b"").splitlines()
    numeric = [
        line
        for line in lines
        if 3 * len(re.findall(rb"[A-Za-z]", line)) < len(re.findall(rb"\d", line))
    ]
    return len(numeric) > max(_FEWEST_ROWS, len(lines) / 2)
