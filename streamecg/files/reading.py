"""Opens a recording of any supported kind, going by its content."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.files.recording import ReadOptions, Recording

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")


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
    own_format = path.suffix.lower() in (*_TEXT_SUFFIXES, ".edf", ".bdf", ".xdf")
    header = path.with_suffix(".hea")
    return header if not own_format and header.is_file() else path


def open_recording(path: Path, options: ReadOptions = ReadOptions()) -> Recording:  # noqa: B008
    with path.open("rb") as file:
        start = file.read(256)
    suffix = path.suffix.lower()
    if not start:
        raise StreamEcgError(f"{path} is empty; copy or export it again.")
    if suffix == ".hea":
        from streamecg.files.wfdb_reader import open_wfdb

        recording = open_wfdb(path)
    elif start.startswith(b"XDF:"):
        from streamecg.files.xdf_reader import open_xdf

        recording = open_xdf(path, options.stream)
    elif start.startswith(b"\xffBIOSEMI") or (
        start.startswith(b"0       ")
        and (suffix == ".edf" or re.match(rb"\d\d.\d\d.", start[168:]))
    ):
        from streamecg.files.edf_reader import open_edf

        recording = open_edf(path)
    elif suffix in (".edf", ".bdf", ".xdf"):
        raise StreamEcgError(
            f"{path} does not start as {suffix[1:].upper()} files do; export it again, or give it "
            "the extension of what it is."
        )
    else:
        from streamecg.files.text.reader import open_text

        recording = open_text(path, options)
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
