"""Our beats as marks in a signal's file. Days of them stay on disk until it is written."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streamecg.core.results import BEAT_PREFIX
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows
from streamecg.io.files.spool import Spool

# Marks are turned into Python objects this many at a time, to bound memory.
_AT_ONCE = 4096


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
