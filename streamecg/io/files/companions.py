"""Recordings that are several files: which one to name, and which others are read with it."""

import re
from pathlib import Path

from streamecg.io.files.wfdb.header import record_files

# For a file that holds only part of a recording, the ending of the one that describes it.
_DESCRIBED_BY = {
    ".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set",
    "_physio.json": "_physio.tsv.gz",
}  # fmt: skip


def describing_file(path: Path) -> Path | None:
    """The header beside a file that holds only part of a recording, if there is one."""
    for ending, other in _DESCRIBED_BY.items():
        sibling = path.with_name(path.name[: -len(ending)] + other)
        if path.name.lower().endswith(ending) and sibling.is_file():
            return sibling
    return None


def files_of(path: Path) -> list[Path]:
    """The file and those that may be read with it, found without reading a sample."""
    suffix = path.suffix.lower()
    if suffix == ".hea":
        return record_files(path)
    if suffix == ".vhdr":
        named = re.findall(
            r"^(?:Data|Marker)File=(.+?)\s*$", path.read_text("utf-8", "replace"), re.M
        )
        return [path, *(path.parent / name for name in named)]
    if "_physio.tsv" in path.name:
        stem = path.name.rpartition("_physio.tsv")[0]
        return [path, path.with_name(f"{stem}_physio.json"), path.with_name(f"{stem}_events.tsv")]
    return [path, path.with_suffix(".fdt")] if suffix == ".set" else [path]
