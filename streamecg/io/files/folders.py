"""Finds the recordings in a folder."""

from pathlib import Path

from streamecg.io.files.companions import files_of
from streamecg.io.files.formats import FOLDER_SUFFIXES, FORMATS
from streamecg.io.files.unpacked import inner_name


def recordings_in(folder: Path) -> list[Path]:
    """Each recording once, by the file that describes it; in subfolders too, but nothing hidden."""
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
