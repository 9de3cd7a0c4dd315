"""Opens a recording of any supported kind, going by its content."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.files.formats import FORMATS, Format
from streamecg.files.recording import ReadOptions, Recording


def locate(name: str) -> Path:
    """The file that a name stands for: for a WFDB record, its header."""
    if name.startswith("physionet:"):
        from streamecg.files.physionet import fetch

        return fetch(name.removeprefix("physionet:"))
    path = Path(name).expanduser()
    if path.is_dir() and (path / f"{path.name}.hea").is_file():
        return path / f"{path.name}.hea"
    if not path.is_file() and Path(f"{path}.hea").is_file():
        return Path(f"{path}.hea")
    if path.is_dir():
        raise StreamEcgError(f"{name} is a folder; name the recordings in it, as in {path}/*.hea.")
    if not path.is_file():
        raise StreamEcgError(f"There is no file {name}; check the name and the folder.")
    own_format = any(path.suffix.lower() in format.suffixes for format in FORMATS.values())
    header = path.with_suffix(".hea")
    return header if not own_format and header.is_file() else path


def files_of(path: Path) -> list[Path]:
    """The file and those that are read with it, found without reading a sample."""
    if path.suffix.lower() != ".hea":
        return [path]
    from streamecg.files.wfdb_files import record_files

    return record_files(path)


def format_of(path: Path) -> Format:
    """By the first bytes, or else by the suffix. What nothing claims is tried as text."""
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise StreamEcgError(f"{path} is empty; copy or export it again.")
    readable = [format for format in FORMATS.values() if format.reader]
    if recognised := [format for format in readable if format.starts(start)]:
        return recognised[0]
    named = next((f for f in readable if path.suffix.lower() in f.suffixes), FORMATS["csv"])
    if named.signature:
        raise StreamEcgError(
            f"{path} does not start as {named.title} files do; export it again, or give it "
            "the extension of what it is."
        )
    return named


def open_recording(path: Path, options: ReadOptions = ReadOptions()) -> Recording:  # noqa: B008
    recording = format_of(path).open(path, options)
    recording.files = files_of(path)
    if options.fs and options.fs != recording.info.fs:
        recording.notes.append(f"--fs {options.fs:g} replaces the file's {recording.info.fs:g} Hz.")
        recording.info = replace(recording.info, fs=options.fs)
    return recording


def read(
    name: str | os.PathLike[str],
    *,
    fs: float | None = None,
    decimal: str | None = None,
    stream: str | None = None,
) -> tuple[Array, SignalInfo]:
    """A whole recording as (samples, channels), and its description."""
    recording = open_recording(locate(os.fspath(name)), ReadOptions(fs, decimal, stream))
    return np.concatenate(list(recording.blocks())), recording.info
