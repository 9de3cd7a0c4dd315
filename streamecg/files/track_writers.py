"""Writes a track's rows to its result files as they come."""

from pathlib import Path
from typing import Protocol

import numpy as np

from streamecg.core.tracks import Content, Rows, Track
from streamecg.files.beat_writers import BeatFiles


class TrackWriter(Protocol):
    def append(self, rows: Rows) -> None: ...

    def close(self) -> None: ...


class TableFile:
    """``base.csv``: the time in seconds of signal, then each field."""

    def __init__(self, base: Path, track: Track) -> None:
        self._path = Path(f"{base}.csv")
        self._path.write_text(",".join(["time", *track.fields]) + "\n", "utf-8")

    def append(self, rows: Rows) -> None:
        with self._path.open("a") as file:
            formats = ["%.5f", *["%.7g"] * len(rows.fields)]
            np.savetxt(file, np.column_stack((rows.times, rows.values)), formats, ",")

    def close(self) -> None:
        """Each ``append`` leaves the file whole."""


def writer_for(track: Track, base: Path, fs: float) -> TrackWriter:
    return BeatFiles(base, fs) if track.content is Content.BEATS else TableFile(base, track)
