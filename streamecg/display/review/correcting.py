"""The keys and the mouse that correct beats."""

from collections.abc import Callable
from functools import partial

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.display.common.annotations import LABEL_NAMES
from streamecg.display.review.recording_window import RecordingWindow
from streamecg.display.review.shape_dialog import ShapeDialog
from streamecg.live.messages import Notice
from streamecg.study.review.editing import Editor

# In seconds of a human heart: how far from a click its peak may be.
_PEAK_REACH = 0.06


class Correcting:
    """Fills the window's Correct menu."""

    def __init__(self, window: RecordingWindow) -> None:
        self._window, self._traces = window, window.traces
        window.traces.added.connect(lambda time: window.edit(partial(self._add, time)))
        window.traces.moved.connect(lambda time: self._edit_chosen(partial(self._move, time)))
        for name, key, step in (("Undo", "Ctrl+Z", Editor.undo), ("Redo", "Ctrl+Y", Editor.redo)):
            window.add_action(
                "Correct", name, key, partial(window.edit, partial(self._show_step, step))
            )
        window.menus["Correct"].addSeparator()
        changes: list[tuple[str, str, Callable[[Editor, int], None]]] = [
            *(
                (f"Label {label}, {name}", label, partial(self._relabel, label))
                for label, name in LABEL_NAMES.items()
            ),
            ("Label all beats of this shape…", "A", self._offer_shape),
            ("Delete the beat", "Delete Backspace", self._delete),
            ("Move it a sample earlier", "Ctrl+Left", partial(self._nudge, -1)),
            ("Move it a sample later", "Ctrl+Right", partial(self._nudge, 1)),
        ]
        for name, keys, change in changes:
            window.add_action("Correct", name, keys, partial(self._edit_chosen, change))
        window.menus["Correct"].addSeparator()
        window.add_action(
            "Correct", "Exclude the span, or take it back", "X", partial(window.edit, self._exclude)
        )
        window.add_action(
            "Correct",
            "Discard corrections of other leads…",
            "",
            partial(window.edit, self._discard),
        )
        window.add_action("Correct", "Select nothing", "Escape", partial(window.select, None))

    def _edit_chosen(self, change: Callable[[Editor, int], None]) -> None:
        def on_chosen(editor: Editor) -> None:
            (start, end), chosen = self._window.overview.seen, self._traces.chosen
            found = np.flatnonzero(editor.table.rows["time"] == chosen)
            if chosen is None or not len(found) or not start <= chosen <= end:
                raise StreamEcgError("Click a beat first.")
            change(editor, int(found[0]))

        self._window.edit(on_chosen)

    def _add(self, time: float, editor: Editor) -> None:
        recording = self._window.recording
        self._traces.chosen = editor.add(
            recording.peak_near(time, _PEAK_REACH / recording.analysis.plan.heart_scale)
        )

    def _move(self, time: float, editor: Editor, index: int) -> None:
        self._traces.chosen = editor.move(index, min(max(time, 0.0), self._window.recording.newest))

    def _nudge(self, samples: int, editor: Editor, index: int) -> None:
        self._move(
            editor.table.rows["time"][index] + samples / self._window.recording.info.fs,
            editor,
            index,
        )

    def _relabel(self, label: str, editor: Editor, index: int) -> None:
        editor.relabel(index, label)

    def _offer_shape(self, editor: Editor, index: int) -> None:
        def relabel(times: Array, label: str) -> None:
            # By their times, since another window may have added beats meanwhile.
            indices = np.flatnonzero(np.isin(editor.table.rows["time"], times))
            self._window.notify(
                Notice(f"{len(indices)} beats are now {label}. Ctrl+Z takes all back.")
            )
            self._window.edit(lambda editor: editor.relabel_all(indices, label))

        ShapeDialog(self._window, self._window.recording, index, relabel).open()

    def _delete(self, editor: Editor, index: int) -> None:
        self._window.last_place, self._traces.chosen = editor.table.rows["time"][index], None
        editor.delete(index)

    def _exclude(self, editor: Editor) -> None:
        editor.exclude(*self._window.selected_span())

    def _discard(self, editor: Editor) -> None:
        if not (unused := editor.of_other_leads):
            raise StreamEcgError("All of this recording's corrections are in use.")
        if self._window.confirms(
            f"Discard {len(unused)} corrections that were made on another lead, for good?"
        ):
            editor.note([], unused)

    def _show_step(self, step: Callable[[Editor], float | None], editor: Editor) -> None:
        time, (start, end) = step(editor), self._window.overview.seen
        self._traces.chosen = None
        if time is not None and not start <= time <= end:
            self._window.go_to(time)
