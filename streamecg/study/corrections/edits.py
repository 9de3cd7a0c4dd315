"""An edit, and what it does to whatever beats were detected."""

from bisect import bisect_left
from collections.abc import Iterable
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from streamecg.core.beat_row import BeatRow, Reason
from streamecg.heart.beat_table import ROW, BeatTable

KINDS = ("add", "delete", "move", "label", "exclude", "include", "distrust", "break")
# These concern the whole recording. Each has its value in ``label``, and the last of a kind holds.
CHOICES = ("checked", "lead", "species")
# A stretch that the user named, in ``label``. Like a choice, it changes no beat.
CONDITION = "condition"
# In seconds of a human heart: the least between two beats, and how far from an edit its beat may be.
CLOSEST, _REACH = 0.15, 0.1
# An added beat is joined to a neighbour within this many usual intervals, going by this many beats.
_LONGEST_JOINED, _NEAR_BEATS = 1.6, 8
# A row as plain bytes, which numpy moves many times faster than field by field.
_BYTES = np.dtype((np.void, ROW.itemsize))


class Edit(NamedTuple):
    """An edit of one of the ``KINDS``, at a time in seconds.

    ``to`` is where a beat goes, or where a stretch ends.

    Edits apply by their ``order``. One that is not the user's keeps what an earlier model had found.
    """

    kind: str
    at: float
    to: float | None = None
    label: str = ""
    is_users: bool = True
    order: int = 0

    @property
    def span(self) -> tuple[float, float]:
        """The times that it concerns."""
        end = self.at if self.to is None else self.to
        return end if self.kind == "move" else self.at, end

    def __str__(self) -> str:
        to = f" to {self.to:.2f} s" if self.to is not None else ""
        label = f" as {self.label}" if self.label else ""
        return f"{self.kind} {self.at:.2f} s{to}{label}"


class EditedBeats:
    """Detected beats with edits applied. ``unplaced`` are the edits whose beat is not among them."""

    def __init__(self, detected: BeatTable, time_scale: float, edits: Iterable[Edit] = ()) -> None:
        self._rows, self._excluded = detected.rows.copy(), list(detected.excluded)
        self._closest, self._reach = CLOSEST / time_scale, _REACH / time_scale
        self.applied: list[Edit] = []
        self.unplaced: list[Edit] = []
        for edit in edits:
            self.apply(edit)

    @property
    def table(self) -> BeatTable:
        return BeatTable(self._rows.copy(), tuple(sorted(self._excluded)))

    def apply(self, edit: Edit) -> None:
        index = self._nearest(edit.at, self._reach)
        if edit.kind in ("exclude", "include"):
            self._change_exclusion(edit)
        elif edit.kind in ("add", "move"):
            self._place(edit, index if edit.kind == "move" else None)
        elif edit.kind == "delete":
            if index is not None:  # or else this detector did not make that mistake
                self._delete(index)
        elif index is None:
            self.unplaced.append(edit)
            return
        else:
            self._mark(edit, index)
        self.applied.append(edit)

    def _index_of(self, time: float) -> int:
        return bisect_left(self._rows, time, key=itemgetter("time"))

    def _nearest(self, time: float, reach: float) -> int | None:
        after = self._index_of(time)
        near = [i for i in (after - 1, after) if 0 <= i < len(self._rows)]
        distance, index = min(
            ((abs(self._rows[i]["time"] - time), i) for i in near), default=(reach, 0)
        )
        return index if distance < reach else None

    def _set(self, index: int, edit: Edit, **fields: Any) -> None:
        if edit.is_users:  # who has looked at this beat, and vouches for its time
            fields |= {"corrected": True, "timing_error": 0.0, "template": 0}
        for name, value in fields.items():
            self._rows[name][index] = value

    def _mark(self, edit: Edit, index: int) -> None:
        if edit.kind == "distrust":
            self._set(index, edit, doubt=Reason.UNTRUSTED)
        elif edit.kind == "break":
            self._set(index, edit, break_before=Reason.GAP)
        elif edit.is_users:
            self._set(
                index, edit, label=edit.label, doubt=Reason.NONE, quality=1.0, gives_rate=True
            )
        else:
            self._set(index, edit, label=edit.label)

    def _place(self, edit: Edit, moved: int | None) -> None:
        """Makes sure that a beat is at the edit's time: the moved one, one that is there, or a new one."""
        time = edit.at if edit.to is None else edit.to
        if moved is not None and self._has_room(moved, time):
            self._set(moved, edit, time=time)
            return
        if moved is not None:
            self._delete(moved)
        there = self._nearest(time, self._closest)
        if there is None:
            self._add(time, edit)
        elif edit.kind == "move":
            self._set(there, edit, time=time)
        else:
            self._set(there, edit)

    def _has_room(self, index: int, time: float) -> bool:
        times = self._rows["time"]
        rooms = [*(time - times[max(index - 1, 0) : index]), *(times[index + 1 : index + 2] - time)]
        return all(room >= self._closest for room in rooms)

    def _add(self, time: float, edit: Edit) -> None:
        index = self._index_of(time)
        times, leads, breaks = (self._rows[name] for name in ("time", "lead", "break_before"))
        near = times[max(index - _NEAR_BEATS, 0) : index + _NEAR_BEATS]
        longest = _LONGEST_JOINED * np.median(np.diff(near)) if len(near) > 1 else np.inf
        is_joined = index > 0 and time - times[index - 1] < longest
        lead = leads[min(index, len(leads) - 1)] if len(leads) else 0
        is_in_silence = index < len(times) and breaks[index] == Reason.PAUSE
        if index < len(times):
            is_joined |= not breaks[index]
            # The detector marks a break where it misses a beat, so the beat that fills it mends it.
            if times[index] - time < longest:
                breaks[index] = Reason.NONE
        gap = Reason.PAUSE if is_in_silence else Reason.NONE if is_joined else Reason.GAP
        row = BeatRow(time, lead=lead, break_before=gap, corrected=edit.is_users)
        self._rows = np.insert(
            self._rows.view(_BYTES), index, np.array(row, ROW).view(_BYTES)
        ).view(ROW)

    def _delete(self, index: int) -> None:
        breaks = self._rows["break_before"]
        later = breaks[index + 1 : index + 2]
        if breaks[index] and not (breaks[index] == Reason.PAUSE and later.any()):
            later[:] = breaks[index]
        self._rows = np.delete(self._rows.view(_BYTES), index).view(ROW)

    def _change_exclusion(self, edit: Edit) -> None:
        start, end = edit.at, edit.to
        assert end is not None
        touched = [(low, high) for low, high in self._excluded if low < end and start < high]
        self._excluded = [span for span in self._excluded if span not in touched]
        lowest = min([start, *(low for low, _ in touched)])
        highest = max([end, *(high for _, high in touched)])
        kept = [(lowest, highest)] if edit.kind == "exclude" else [(lowest, start), (end, highest)]
        self._excluded += [(low, high) for low, high in kept if low < high]
