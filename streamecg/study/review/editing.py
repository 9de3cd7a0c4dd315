"""A window's corrections to a recording's beats. Each can be undone, and each is saved at once."""

import time
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.heart.intervals import CLEAN_TIMING_ERROR
from streamecg.study.corrections.edits import CLOSEST, Edit, EditedBeats
from streamecg.study.corrections.own import Detected
from streamecg.study.corrections.store import CorrectionStore
from streamecg.study.review.analysis import Analysis


class Editor:
    """Edits a recording's beats, and saves each edit at once.

    ``table`` is the ``detected`` one with every edit: those that are stored, by this window or another,
    and those that could not be. ``failure`` says why not, and ``warnings`` what is not used.

    New edits are of the channel ``lead``, which ``is_named`` if the user chose it.
    """

    def __init__(
        self, detected: Detected, store: CorrectionStore, lead: int, is_named: bool
    ) -> None:
        self._detected, self._store, self._lead = detected, store, (lead, is_named)
        self._closest = CLOSEST / detected.time_scale
        # Each step has the edits that one action made.
        self._undoing: list[list[Edit]] = []
        self._redoing: list[list[Edit]] = []
        self._to_add: list[Edit] = []
        self._to_remove: list[Edit] = []
        self._stored: list[Edit] = []
        self.edits: list[Edit] = []
        self.table, self.failure, self.warnings = detected.table, "", list[str]()
        self._edited = EditedBeats(detected.table, detected.time_scale)
        self.synchronise()

    @classmethod
    def of(cls, analysis: Analysis, store: CorrectionStore) -> "Editor":
        """Makes the editor for a finished analysis."""
        plan = analysis.plan
        detected = Detected(analysis.table, plan.leads, plan.heart_scale)
        return cls(detected, store, analysis.lead, len(plan.settings.lead) == 1)

    @property
    def fingerprint(self) -> tuple[object, ...]:
        """A value that changes whenever something is stored that a table could depend on."""
        return self.edits, [note for note in self._store.own.notes if note.kind != "checked"]

    @property
    def is_checked(self) -> bool:
        return self._store.own.choices.get("checked") == "yes"

    @property
    def of_other_leads(self) -> list[Edit]:
        """The stored edits that do not apply to these beats."""
        return self._store.own.of_other_leads(self._detected)

    def add(self, at: float) -> float:
        """Adds a beat, and returns its time as it is stored."""
        index = int(np.searchsorted(self.table.rows["time"], at))
        self._check_room(at, self.table.rows[max(index - 1, 0) : index + 1])
        return self._make("add", at).at

    def delete(self, index: int) -> None:
        self._make("delete", self.table.rows["time"][index])

    def move(self, index: int, to: float) -> float:
        """Moves a beat, and returns its new time as it is stored."""
        beats = self.table.rows
        before, after = beats[max(index - 1, 0) : index], beats[index + 1 : index + 2]
        if (before["time"] > to).any() or (after["time"] < to).any():
            raise StreamEcgError("A beat cannot pass its neighbour; delete it, and add one there.")
        self._check_room(to, np.concatenate((before, after)))
        return self._make("move", beats["time"][index], to).to or 0.0

    def relabel(self, index: int, label: str) -> None:
        self.relabel_all([index], label)

    def relabel_all(self, indices: Iterable[int], label: str) -> None:
        """Relabels several beats as one step for ``undo``."""
        times = self.table.rows["time"]
        self._redoing.clear()
        self._take([_edit("label", times[index], label=label) for index in indices])

    def accept(self, start: float, end: float) -> int:
        """Vouches for the normal beats of a span whose time or shape is in doubt; returns their number."""
        rows = self.table.rows
        is_doubted = (rows["timing_error"] * self._detected.time_scale > CLEAN_TIMING_ERROR) | (
            rows["doubt"] > 0
        )
        is_within = (rows["time"] >= start) & (rows["time"] <= end)
        indices = np.flatnonzero(is_doubted & is_within & (rows["label"] == "N"))
        if not len(indices):
            raise StreamEcgError("No normal beat of this span is in doubt.")
        self.relabel_all(indices, "N")
        return len(indices)

    def exclude(self, start: float, end: float) -> None:
        """Excludes a stretch, or takes back the exclusion that it lies within."""
        start, end = round(start, 6), round(end, 6)
        around = [(low, high) for low, high in self.table.excluded if low <= start and end <= high]
        if around:
            self._make("include", *around[0])
        elif start < end:
            self._make("exclude", start, end)

    def undo(self) -> float | None:
        """Takes back this window's last edit. Returns its time, if there was one."""
        if not self._undoing:
            return None
        self._redoing.append(edits := self._undoing.pop())
        unsaved, undone = set(self._to_add), set(edits)
        self._to_add = [edit for edit in self._to_add if edit not in undone]
        self._to_remove += [edit for edit in edits if edit not in unsaved]
        self.synchronise()
        return edits[0].at

    def redo(self) -> float | None:
        return self._take(self._redoing.pop())[0].at if self._redoing else None

    def note(self, new: Sequence[Edit], outdated: Collection[Edit] = ()) -> None:
        """Stores choices and conditions, which change no beat and are not undone."""
        try:
            self._store.note(new, outdated, self._detected, self._lead[0])
        except OSError as error:
            raise StreamEcgError(
                f"Cannot write {self._store.target}: {error.strerror}. Make its folder writable, or use --out."
            ) from None
        self.synchronise()

    def synchronise(self) -> None:
        """Saves what is not saved yet, and takes in what others have."""
        try:
            if self._to_add or self._to_remove:
                self._store.save(self._to_add, {*self._to_remove}, self._detected, *self._lead)
                self._stored, self._to_add, self._to_remove = self._wanted(), [], []
            self.failure = ""
            self._stored, _, self.warnings = self._store.load(self._detected)
        except (OSError, StreamEcgError) as error:
            said = getattr(error, "strerror", None) or str(error)
            if self._to_add or self._to_remove:
                self.failure = said
            else:
                self.warnings = [said]
        self._show(self._wanted())

    def _wanted(self) -> list[Edit]:
        undone = set(self._to_remove)
        return [edit for edit in self._stored if edit not in undone] + self._to_add

    def _show(self, edits: list[Edit]) -> None:
        if edits == self.edits:
            return
        if edits[: len(self.edits)] != self.edits:
            self._edited, self.edits = (
                EditedBeats(self._detected.table, self._detected.time_scale),
                [],
            )
        for edit in edits[len(self.edits) :]:
            self._edited.apply(edit)
        self.edits, self.table = edits, self._edited.table

    def _check_room(self, at: float, neighbours: Array) -> None:
        if (np.abs(neighbours["time"] - at) < self._closest).any():
            raise StreamEcgError(
                f"There is a beat within {1000 * self._closest:.0f} ms; move that one instead."
            )

    def _make(self, kind: str, at: float, to: float | None = None) -> Edit:
        self._redoing.clear()
        return self._take([_edit(kind, at, to)])[0]

    def _take(self, edits: list[Edit]) -> list[Edit]:
        latest = max((other.order for other in self.edits), default=0)
        first = max(time.time_ns() // 1000, latest + 1)
        if edits := [edit._replace(order=order) for order, edit in enumerate(edits, first)]:
            self._undoing.append(edits)
            self._to_add += edits
            self.synchronise()
        return edits


def _edit(kind: str, at: float, to: float | None = None, label: str = "") -> Edit:
    """Makes an edit with its times rounded as in the file, so that the window's numbers match ``process``."""
    return Edit(kind, round(float(at), 6), None if to is None else round(float(to), 6), label)
