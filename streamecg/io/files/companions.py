"""Recordings that are several files: which one to name, and which others are read with it."""

import re
from pathlib import Path

from streamecg.io.files.wfdb.header import record_files

# For a file that holds only part of a recording, the ending of the one that describes it.
_DESCRIBED_BY = {
    ".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set",
    "_physio.json": "_physio.tsv.gz",
}  # fmt: skip
_READ_WITH = {
    ".set": (".fdt",), ".lay": (".dat",), ".dap": (".dat", ".rs3"), ".cdt": (".cdt.dpa",),
    ".data": (".head",), ".ahdr": (".eeg", ".amrk"),
}  # fmt: skip


def describing_file(path: Path) -> Path | None:
    """The header beside a file that holds only part of a recording, if there is one."""
    for ending, other in _DESCRIBED_BY.items():
        sibling = path.with_name(path.name[: -len(ending)] + other)
        if path.name.lower().endswith(ending) and sibling.is_file():
            return sibling
    return None


def inherited_files(path: Path, stem: str, ending: str) -> list[Path]:
    """The files that apply to this one by BIDS's inheritance principle, the most general first."""
    entities, found = set(stem.split("_")), list[Path]()
    for folder in path.absolute().parents[:4]:
        here = [
            p
            for p in folder.glob(f"*{ending}")
            if set(p.name.removesuffix(ending).split("_")) - {""} <= entities
        ]
        found[:0] = sorted(here, key=lambda other: len(other.name))
        if (folder / "dataset_description.json").exists():
            return found
    return [other for other in found if other.parent == path.absolute().parent]


def files_of(path: Path) -> list[Path]:
    """The file and those that may be read with it, found without reading a sample."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return [path, *sorted(filter(Path.is_file, path.rglob("*")))]
    if suffix == ".hea":
        return record_files(path)
    if suffix == ".vhdr":
        named = re.findall(
            r"^(?:Data|Marker)File=(.+?)\s*$", path.read_text("utf-8", "replace"), re.M
        )
        return [path, *(path.parent / name for name in named)]
    if "_physio.tsv" in path.name:
        stem = path.name.rpartition("_physio.tsv")[0]
        endings = "physio.json", "events.tsv"
        return [path, *(file for ending in endings for file in inherited_files(path, stem, ending))]
    return [path, *(path.with_suffix(other) for other in _READ_WITH.get(suffix, ()))]
