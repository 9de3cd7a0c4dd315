"""The window of ``streamecg view``: go anywhere in a recording, and correct its beats."""

from collections.abc import Callable
from functools import partial

import numpy as np
from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.display.common.annotations import LABEL_NAMES
from streamecg.display.common.paper_window import PaperWindow
from streamecg.display.common.viewport import clock_text
from streamecg.display.review.editable_traces import EditableTraces
from streamecg.display.review.overview_bar import OverviewBar
from streamecg.display.review.span_panel import SpanPanel
from streamecg.display.review.whole_recording import WholeRecording
from streamecg.live.messages import Notice
from streamecg.study.corrections.own import Detected
from streamecg.study.corrections.store import CorrectionStore
from streamecg.study.review.analysis import Analysis
from streamecg.study.review.editing import Editor

# In seconds of a human heart: how far from a click its peak may be.
_PEAK_REACH = 0.06
_PLACES = {"ectopic beat": "E", "doubtful beat": "D", "marker": "M", "unusable stretch": "U"}


class ReviewWindow(PaperWindow):
    """Corrections go to the ``store``. Any that are there, or come from another window, are taken up."""

    hint = (
        "Click a beat, then press N, S, V, F, Q or Delete; drag its label to move it. Double-click adds one. "
        "Drag to select a span; X excludes it. Research use only."
    )
    traces: EditableTraces

    def __init__(self, analysis: Analysis, store: CorrectionStore, title: str) -> None:
        super().__init__(EditableTraces)
        self.recording = WholeRecording(analysis)
        self.store = store
        self.overview = OverviewBar(self.view, self.recording)
        self.span_panel = SpanPanel(self.recording, self.plots)
        self._shown_progress, self._last_place = (-1, -1), np.nan
        self.view.frozen = True
        settings = analysis.plan.settings
        self.plots.canvas.hides_heart = settings.preset == "fetal" and settings.keep == "fetus"
        self.main_column.insertWidget(0, self.overview)
        for widget in (self.span_panel, self.plots):
            self.side_column.addWidget(widget)
        self.side_column.addStretch()
        self.overview.clicked.connect(self.go_to)
        self.overview.selected.connect(lambda *span: self._select(span))
        self.traces.spanned.connect(self._select_between_calipers)
        self.traces.added.connect(lambda time: self._edit(partial(self._add, time)))
        self.traces.moved.connect(lambda time: self._edit_chosen(partial(self._move, time)))
        self._add_actions()
        self.show_signal(self.recording, title, is_eeg=analysis.plan.settings.preset == "eeg")
        self.show_spectra(self.recording, analysis.plan.settings.spectrum)
        self.remember("review", {})
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.follow_analysis)
        self._timer.start(300)

    def _add_actions(self) -> None:
        go, edit = self._add_menu("Go to"), self._add_menu("Correct")
        for place, key in _PLACES.items():
            self.add_action(f"Next {place}", key, partial(self.step_to, place, 1), go)
            self.add_action(
                f"Previous {place}", f"Shift+{key}", partial(self.step_to, place, -1), go
            )
        self.add_action("Next beat", ".", partial(self.step_to, "beat", 1), go)
        self.add_action("Previous beat", ",", partial(self.step_to, "beat", -1), go)
        for label, name in LABEL_NAMES.items():
            self.add_action(
                f"Label {label}, {name}",
                label,
                partial(self._edit_chosen, partial(self._relabel, label)),
                edit,
            )
        self.add_action("Delete the beat", "Delete", partial(self._edit_chosen, self._delete), edit)
        for name, key, samples in (("earlier", "Ctrl+Left", -1), ("later", "Ctrl+Right", 1)):
            self.add_action(
                f"Move it a sample {name}",
                key,
                partial(self._edit_chosen, partial(self._nudge, samples)),
                edit,
            )
        self.add_action(
            "Exclude the span, or take it back", "X", partial(self._edit, self._exclude), edit
        )
        self.add_action(
            "Undo", "Ctrl+Z", partial(self._edit, lambda editor: self._show_change(editor.undo()))
        )
        self.add_action(
            "Redo", "Ctrl+Y", partial(self._edit, lambda editor: self._show_change(editor.redo()))
        )
        self.add_keys({
            "End": lambda: self.scroll_by(1e9), "Space": lambda: self.scroll_by(0.9 * self.traces.seconds),
            "Backspace": partial(self._edit_chosen, self._delete), "Escape": lambda: self._select(None),
        })  # fmt: skip

    def _add_menu(self, title: str) -> QtWidgets.QMenu:
        button = QtWidgets.QToolButton()
        menu = QtWidgets.QMenu(self)
        button.setText(f"{title}  ")
        button.setMenu(menu)
        button.setPopupMode(QtWidgets.QToolButton.ToolButtonPopupMode.InstantPopup)
        self.bar.addWidget(button)
        return menu

    def restyle(self) -> None:
        super().restyle()
        self._show_state()
        self.overview.outdate()

    def follow_analysis(self) -> None:
        analysis = self.recording.analysis
        if analysis.is_done and not self.recording.editor:
            self._begin_editing()
        elif self.recording.editor and self.store.has_changed:
            self._edit(Editor.synchronise)
        self._show_state()
        if (
            progress := (analysis.raw.end, analysis.clean.end + analysis.is_done)
        ) != self._shown_progress:
            self._shown_progress, self.traces.lead = progress, self.recording.channel
            self.overview.outdate()
            self.scroll_by(0)

    def _show_state(self) -> None:
        analysis, table = self.recording.analysis, self.recording.table
        editor = self.recording.editor
        trouble = analysis.trouble or analysis.hint.capitalize()
        if editor and (editor.failure or editor.warnings):
            trouble = (
                f"NOT SAVED: {editor.failure}" if editor.failure else " ".join(editor.warnings)
            )
        self.strip.show_state(trouble or analysis.progress, is_fault=bool(trouble))
        facts = [
            f"{analysis.info.fs:g} Hz, {clock_text(analysis.duration)}",
            f"{len(table.rows)} beats",
        ]
        if editor and editor.edits:
            facts.append(f"corrections (*) are in {self.store.target}")
        self.facts.setText("   |   ".join(facts + analysis.recording.notes))

    def resizeEvent(self, event: object) -> None:
        QtCore.QTimer.singleShot(0, lambda: self.scroll_by(0))

    def change(self, target: object, name: str, value: object) -> None:
        super().change(target, name, value)
        if name == "paper_speed":
            self.scroll_by(0)

    def scroll_by(self, seconds: float) -> None:
        width = self.traces.seconds
        self.view.end = max(min(self.view.end + seconds, self.recording.newest), width)
        self.overview.seen = self.view.end - width, min(self.view.end, self.recording.newest)
        self.traces.rescale()
        self._show_span()
        self.redraw()

    def go_to(self, time: float) -> None:
        self.traces.calipers, self._last_place = [], time
        self.scroll_by(time + self.traces.seconds / 2 - self.view.end)

    def step_to(self, place: str, direction: int) -> None:
        """From the chosen beat or the last place if it is in view, and else from the view's edge."""
        start, end = self.overview.seen
        near = [
            at
            for at in (self.traces.chosen, self._last_place)
            if at is not None and start <= at <= end
        ]
        times = self._times_of(place)
        origin = near[0] if near else start - 1e-3 if direction > 0 else end
        beyond = (
            times[times > origin + 1e-6] if direction > 0 else times[times < origin - 1e-6][::-1]
        )
        if not len(beyond):
            self.notify(Notice(f"There is no {'later' if direction > 0 else 'earlier'} {place}."))
            return
        self.traces.chosen = float(beyond[0]) if place.endswith("beat") else None
        if place != "beat" or not start + 1 < beyond[0] < end - 1:
            self.go_to(float(beyond[0]))

    def _times_of(self, place: str) -> Array:
        if not place.endswith("beat"):
            return np.array(
                [mark.time for mark in self.recording.marks() if place.startswith(mark.kind)]
            )
        beats = self.recording.table.kept()
        is_ectopic = np.isin(beats["label"], list("SVF"))
        is_doubtful = (beats["label"] == "Q") | ((beats["doubt"] > 0) & ~is_ectopic)
        return beats["time"][
            {"ectopic beat": is_ectopic, "doubtful beat": is_doubtful}.get(place, ...)
        ]

    def _select_between_calipers(self) -> None:
        times = sorted(time for time, _ in self.traces.calipers)
        self._select((max(times[0], 0.0), min(times[1], self.recording.newest)) if times else None)

    def _select(self, span: tuple[float, ...] | None) -> None:
        self.overview.span = (span[0], span[1]) if span and span[0] < span[1] else None
        self.traces.calipers = self.traces.calipers if span else []
        self._show_span()

    def _show_span(self) -> None:
        self.overview.update()
        self.span_panel.show_span(self.overview.span, self.overview.seen[1])

    def _begin_editing(self) -> None:
        analysis, plan = self.recording.analysis, self.recording.analysis.plan
        detected = Detected(self.recording.table, plan.leads, plan.heart_scale)
        self.recording.editor = Editor(
            detected, self.store, analysis.lead, len(plan.settings.lead) == 1
        )

    def question_before_closing(self) -> str:
        if not (editor := self.recording.editor) or not editor.failure:
            return ""
        editor.synchronise()
        question = (
            f"The corrections could not be saved in {self.store.target}. Quit, and lose them?"
        )
        return question if editor.failure else ""

    def _edit(self, change: Callable[[Editor], None]) -> None:
        try:
            if not self.recording.editor:
                raise StreamEcgError("Beats can be corrected once the analysis is done.")
            change(self.recording.editor)
            if self.recording.editor.failure:
                raise StreamEcgError(
                    f"Cannot write {self.store.target}; make that possible and correct again, or use --out."
                )
        except StreamEcgError as error:
            self.notify(Notice(str(error), True))
        self.overview.outdate()
        self._show_state()
        self.scroll_by(0)

    def _edit_chosen(self, change: Callable[[Editor, int], None]) -> None:
        def on_chosen(editor: Editor) -> None:
            (start, end), chosen = self.overview.seen, self.traces.chosen
            found = np.flatnonzero(editor.table.rows["time"] == chosen)
            if chosen is None or not len(found) or not start <= chosen <= end:
                raise StreamEcgError("Click a beat first.")
            change(editor, int(found[0]))

        self._edit(on_chosen)

    def _add(self, time: float, editor: Editor) -> None:
        peak = self.recording.peak_near(
            time, _PEAK_REACH / self.recording.analysis.plan.heart_scale
        )
        self.traces.chosen = editor.add(peak)

    def _move(self, time: float, editor: Editor, index: int) -> None:
        self.traces.chosen = editor.move(index, min(max(time, 0.0), self.recording.newest))

    def _nudge(self, samples: int, editor: Editor, index: int) -> None:
        self._move(
            editor.table.rows["time"][index] + samples / self.recording.info.fs, editor, index
        )

    def _relabel(self, label: str, editor: Editor, index: int) -> None:
        editor.relabel(index, label)

    def _delete(self, editor: Editor, index: int) -> None:
        self._last_place, self.traces.chosen = editor.table.rows["time"][index], None
        editor.delete(index)

    def _exclude(self, editor: Editor) -> None:
        if not self.overview.span:
            raise StreamEcgError("Drag over the traces or the overview to select a span first.")
        editor.exclude(*self.overview.span)

    def _show_change(self, time: float | None) -> None:
        self.traces.chosen = None
        if time is not None and not self.overview.seen[0] <= time <= self.overview.seen[1]:
            self.go_to(time)
