"""Corrections to a recording's beats. Each can be undone, and each is saved at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamecg.core.beat_row import BeatRow, Reason
from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.heart.beat_table import ROW, BeatTable

# An added beat is joined to a neighbour within this many usual intervals, going by this many beats.
_LONGEST_JOINED, _NEAR_BEATS = 1.6, 8

Stretches = tuple[tuple[float, float], ...]


class _Change(NamedTuple):
    """``replaced`` beats from the index ``first`` give way to ``rows``. ``time`` is where it happens."""

    first: int
    replaced: int
    rows: Array
    excluded: Stretches
    time: float


class Editor:
    """Edits a beat table, and gives ``save`` each new state.

    Beats are no nearer to each other than ``closest`` seconds.
    """

    def __init__(self, table: BeatTable, save: Callable[[BeatTable], None], closest: float) -> None:
        self.table, self._save, self._closest = table, save, closest
        self._undoing: list[_Change] = []
        self._redoing: list[_Change] = []

    def add(self, time: float) -> int:
        """Returns the new beat's index."""
        beats = self.table.rows
        index = int(np.searchsorted(beats["time"], time))
        self._check_room(time, beats[max(index - 1, 0) : index + 1])
        times, following = beats["time"], beats[index : index + 1].copy()
        near = times[max(index - _NEAR_BEATS, 0) : index + _NEAR_BEATS]
        longest = _LONGEST_JOINED * np.median(np.diff(near)) if len(near) > 1 else np.inf
        # The detector marks a break where it misses a beat, so the beat that fills it mends it.
        is_joined = index > 0 and time - times[index - 1] < longest
        is_joined |= bool((following["break_before"] == Reason.NONE).any())
        following["break_before"][following["time"] - time < longest] = Reason.NONE
        new = BeatRow(time, break_before=Reason.NONE if is_joined else Reason.GAP, corrected=True)
        rows = np.concatenate((np.array([new], ROW), following))
        self._make(_Change(index, len(following), rows, self.table.excluded, time))
        return index

    def delete(self, index: int) -> None:
        beat = self.table.rows[index]
        following = self.table.rows[index + 1 : index + 2].copy()
        if beat["break_before"]:
            following["break_before"] = beat["break_before"]
        self._make(_Change(index, 1 + len(following), following, self.table.excluded, beat["time"]))

    def move(self, index: int, time: float) -> None:
        beats = self.table.rows
        before, after = beats[max(index - 1, 0) : index], beats[index + 1 : index + 2]
        if (before["time"] > time).any() or (after["time"] < time).any():
            raise StreamEcgError("A beat cannot pass its neighbour; delete it, and add one there.")
        self._check_room(time, np.concatenate((before, after)))
        self._set(index, time=time)

    def relabel(self, index: int, label: str) -> None:
        self._set(index, label=label, doubt=Reason.NONE, quality=1.0, gives_rate=True)

    def exclude(self, start: float, end: float) -> None:
        """Or takes back the exclusions that this stretch touches, if it lies within one."""
        touched = [span for span in self.table.excluded if span[0] < end and start < span[1]]
        others = [span for span in self.table.excluded if span not in touched]
        if not any(low <= start and end <= high for low, high in touched):
            others.append(
                (min([start, *(s[0] for s in touched)]), max([end, *(s[1] for s in touched)]))
            )
        self._make(_Change(0, 0, np.empty(0, ROW), tuple(sorted(others)), start))

    def undo(self) -> float | None:
        """Returns the time of what was undone, if anything was."""
        return self._step(self._undoing, self._redoing)

    def redo(self) -> float | None:
        return self._step(self._redoing, self._undoing)

    def _check_room(self, time: float, neighbours: Array) -> None:
        if (np.abs(neighbours["time"] - time) < self._closest).any():
            raise StreamEcgError(
                f"There is a beat within {1000 * self._closest:.0f} ms; move that one instead."
            )

    def _set(self, index: int, **fields: object) -> None:
        row = self.table.rows[index : index + 1].copy()
        # The user has looked at this beat, and vouches for its time.
        for name, value in (fields | {"corrected": True, "timing_error": 0, "template": 0}).items():
            row[name] = value
        self._make(_Change(index, 1, row, self.table.excluded, row["time"][0]))

    def _make(self, change: _Change) -> None:
        self._redoing.clear()
        self._step([change], self._undoing)

    def _step(self, source: list[_Change], target: list[_Change]) -> float | None:
        """Makes the last change of ``source``, and puts its reverse on ``target``."""
        if not source:
            return None
        first, count, rows, excluded, time = source.pop()
        beats = self.table.rows
        target.append(
            _Change(
                first, len(rows), beats[first : first + count].copy(), self.table.excluded, time
            )
        )
        self.table = BeatTable(
            np.concatenate((beats[:first], rows, beats[first + count :])), excluded
        )
        self._save(self.table)
        return float(time)
