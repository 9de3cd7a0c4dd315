"""The cleaned signal and its beats as a writer gets them, and the helpers that writers share."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from streamecg.core.results import BEAT_PREFIX
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows
from streamecg.io.files.recording import Marker
from streamecg.io.files.spool import Spool

# Marks are turned into Python objects this many at a time, to bound memory.
_AT_ONCE = 4096

FORMAT_VERSION = 1


class BeatMarks:
    """Beats as times with a text, such as beat/N; or beat/fetal for the track fetal-beats."""

    def __init__(self, scratch: Path) -> None:
        self._spool = Spool(scratch, 2)
        self._numbers: dict[str, int] = {}

    @property
    def texts(self) -> list[str]:
        return [BEAT_PREFIX + name for name in self._numbers]

    def __len__(self) -> int:
        return self._spool.rows

    def append(self, rows: Rows) -> None:
        kind = rows.track.name.removesuffix("beats").rstrip("-")
        numbers = self._numbers
        names = [beat.label or kind or "unlabelled" for beat in rows.beats]
        marked = [numbers.setdefault(name, len(numbers)) for name in names]
        self._spool.append(np.column_stack((rows.times, marked)))

    def times(self) -> Array:
        return self._spool.whole()[:, 0]

    def __iter__(self) -> Iterator[tuple[float, str]]:
        """Each time and text, in order of time."""
        marks, texts = self._spool.whole(), self.texts
        order = np.argsort(marks[:, 0], kind="stable")
        for first in range(0, len(order), _AT_ONCE):
            times, numbers = marks[order[first : first + _AT_ONCE]].T
            yield from zip(times.tolist(), [texts[n] for n in numbers.astype(int).tolist()])


@dataclass(frozen=True)
class CleanSignal:
    """A cleaned signal to be written. ``markers`` are the input's, in order, and ``beats`` are ours.

    ``kept`` are the columns that were not cleaned, and are to stay as exact as the format allows.
    ``task_time`` is the recording's. ``filters`` says for each cleaned column what it went through, as
    EDF+ words it.
    """

    spool: Spool
    info: SignalInfo
    start: datetime | None
    markers: Sequence[Marker]
    beats: BeatMarks
    kept: Sequence[int] = ()
    task_time: float = 0.0
    filters: Sequence[str] = ()

    @property
    def text_forms(self) -> list[str]:
        """How each column's values are printed."""
        return ["%r" if column in self.kept else "%.9g" for column in range(self.info.channels)]

    @property
    def start_without_zone(self) -> datetime | None:
        """The start for formats that have no zones, which want the local time of the recording."""
        return self.start and self.start.replace(tzinfo=None)


def as_ascii(text: str) -> str:
    """Text without its accents, with u for µ, and with ? for whatever else ASCII lacks."""
    plain = unicodedata.normalize("NFKD", text.replace("µ", "u").replace("μ", "u"))
    return (
        "".join(c for c in plain if not unicodedata.combining(c))
        .encode("ascii", "replace")
        .decode()
    )


def as_inert_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
