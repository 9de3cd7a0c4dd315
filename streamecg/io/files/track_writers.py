"""Writes a track's rows to its result files as they come."""

from pathlib import Path
from typing import Protocol

import numpy as np

from streamecg.core.tracks import Content, Rows, Track
from streamecg.io.files.wfdb.annotations import AnnotationFile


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
            row = "%.5f" + ",%.7g" * len(rows.fields) + "\n"
            table = np.column_stack((rows.times, rows.values))
            file.write(row * len(table) % tuple(table.ravel().tolist()))

    def close(self) -> None:
        """Each ``append`` leaves the file whole."""


class BeatFiles:
    """``base.csv``, and the same beats as WFDB annotations in ``base.qrs``."""

    def __init__(self, base: Path, fs: float) -> None:
        self._table = Path(f"{base}.csv")
        self._marks = AnnotationFile(Path(f"{base}.qrs"), fs)
        self._table.write_text("sample,time,rr,hr,quality,delay,label\n")

    def append(self, rows: Rows) -> None:
        self._marks.append((beat.sample, beat.label, "") for beat in rows.beats)
        with self._table.open("a") as file:
            row = "%d,%.5f,%.5f,%.2f,%.3f,%.4f,%s\n"
            file.write("".join([row % (*beat[:5], beat.delay, beat.label) for beat in rows.beats]))

    def close(self) -> None:
        self._marks.close()


def writer_for(track: Track, base: Path, fs: float) -> TrackWriter:
    return BeatFiles(base, fs) if track.content is Content.BEATS else TableFile(base, track)
