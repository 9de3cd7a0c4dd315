"""The window of ``streamecg view``: it goes through a study's recordings, and makes their table."""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from streamecg.core.errors import StreamEcgError
from streamecg.display.common.menu_window import CAUTION
from streamecg.display.common.remembered import note_opened
from streamecg.display.common.theme import application
from streamecg.display.review.correcting import Correcting, HeartBoxes
from streamecg.display.review.navigation import Navigation
from streamecg.display.review.panels import RecordingsTable
from streamecg.display.review.recording_window import RecordingWindow
from streamecg.display.review.study_dialogs import ConditionsDialog, ExportDialog
from streamecg.io.files.checks import SeveralSignals
from streamecg.io.files.reading import is_cached
from streamecg.live.messages import Notice
from streamecg.study.conditions import of_the_experiment
from streamecg.study.corrections.edits import CONDITION, Edit
from streamecg.study.design import Design
from streamecg.study.people import selections_in
from streamecg.study.review.background_check import BackgroundCheck, CheckStatus, check_status
from streamecg.study.review.editing import Editor
from streamecg.study.review.study import Export, Item, ReviewOptions, Study

_TICK_MILLISECONDS, _TABLE_ROWS = 300, 4
# About the pixels that the overview and the tables take from the traces.
_OVERVIEW_AND_TABLES = 180
_HINT = f"F1 lists the keys. {CAUTION}"
_HINT_FOR_BEATS = (
    f"D goes to the most doubtful interval. N, S, V, F, Q or Delete change a beat. {_HINT}"
)


class ReviewWindow(RecordingWindow):
    """The window that reviews a study.

    It opens the first recording that can be opened, and raises if none can.
    """

    hint = _HINT_FOR_BEATS
    mouse_help = (
        ("Click", "Choose a beat; in the overview, the intervals or a table, go there"),
        ("Double click", "Add a beat"),
        ("Drag a label", "Move its beat"),
        ("Drag", "Select a span, and measure it"),
        ("Wheel", "Scroll"),
        *RecordingWindow.mouse_help,
    )

    def __init__(self, study: Study, scratch: Path) -> None:
        super().__init__()
        self.study, self._scratch, self.design = study, scratch, study.design
        self.statuses: dict[Item, CheckStatus] = {}
        self.recordings = RecordingsTable()
        self.recordings.cellClicked.connect(lambda row, _: self._go_to_item(study.items[row]))
        self.heart_boxes = HeartBoxes(study.options.named, self._choose_heart)
        self.export: Export | None = None
        self.has_corrections = False
        # The count of changes when the running export began, and the last one that made a table.
        self._exporting = 0
        self._exported: int | None = None
        self._export_folder = study.results_folder
        self._background_check: BackgroundCheck | None = None
        # The items whose status this window found itself. That is newer than the background check's.
        self._visited: set[Item] = set()
        self._navigation, self._correcting = Navigation(self), Correcting(self)
        self._add_actions()
        self._lay_out_study()
        self._open_first()
        self.actions_by_name["Spectra"].setChecked(False)
        self.remember("review", {})
        self._start_background_check()
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.follow_analysis)
        self._timer.start(_TICK_MILLISECONDS)

    def _add_actions(self) -> None:
        add = partial(self.add_action, "Study")
        back = add("Previous recording", "Ctrl+PgUp", partial(self._step, -1))
        on = add("Next recording", "Ctrl+PgDown", partial(self._step, 1))
        done = add("Checked, and next", "Ctrl+Return", partial(self.edit, self._check_and_go_on))
        add(
            "Not checked after all",
            "",
            partial(self.edit, lambda editor: editor.note([_choice("checked", "no")])),
        )
        self.menus["Study"].addSeparator()
        conditions = add("Conditions…", "Ctrl+D", self._define_conditions)
        add("Make the span a condition…", "Ctrl+M", partial(self.edit, self._ask_for_name))
        add("Remove that condition", "", partial(self.edit, self._remove_named_span))
        export = self.add_action(
            "File", "Export table and report…", "Ctrl+E", self._ask_where_to_export
        )
        self._open_report = self.add_action("File", "Open the report", "", self._show_report)
        self._open_report.setEnabled(False)
        for action, text in ((back, "Previous"), (on, "Next"), (export, "Export")):
            action.setIconText(text)
        self.bar.addActions([self.actions_by_name["Undo"], self.actions_by_name["Redo"]])
        self.bar.addSeparator()
        self.bar.addActions([back, on, done, conditions, export])
        self._steps = back, on
        self.finish_menus("Close")

    def _lay_out_study(self) -> None:
        for widget in (self.heart_boxes, self.span_panel, self.plots):
            self.side_column.addWidget(widget, int(widget is self.plots))
        tables = self._tables = QtWidgets.QSplitter()
        tables.addWidget(self.recordings)
        tables.addWidget(self.epochs)
        tables.addWidget(self.episodes)
        tables.setSizes([2000, 3000, 1500])
        tables.setSizePolicy(
            QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Ignored
        )
        self.rows.setStretch(0, 5)
        self.rows.insertWidget(1, tables, 1)

    def _open_first(self) -> None:
        errors = []
        while untried := [item for item in self.study.items if item not in self.statuses]:
            try:
                self._open(untried[0])
                return
            except (StreamEcgError, OSError) as error:
                errors.append(error)
                self.statuses[untried[0]] = CheckStatus(error=str(error))
        raise errors[0]

    def _open(self, item: Item) -> None:
        """Opens a recording. Of a file with several people, it opens the first person."""
        try:
            analysis, store = self.study.open(item, self._scratch)
        except SeveralSignals as error:
            if not (found := selections_in(error)) or item.selection.title:
                raise
            self.study.split(item, found)
            self._open(item._replace(selection=found[0]))
            return
        self.item = item
        self._navigation.forget()
        self.heart_boxes.show_analysis(analysis)
        title = analysis.recording.title(item.path)
        self.show_recording(analysis, store, str(item) if self.study.is_folder else title)

    def _go_to_item(self, item: Item) -> None:
        question = self.question_before_closing()
        if item != self.item and (not question or self.confirms(question)):
            try:
                self._open(item)
                self.notify(Notice(self.hint))
            except (StreamEcgError, OSError) as error:
                self.statuses[item] = CheckStatus(error=str(error))
                self.notify(Notice(str(error), True))
        self.show_state()

    def _step(self, direction: int, *, to_unchecked: bool = False) -> None:
        """Goes to the next or previous recording, and skips those that failed."""
        items, at = self.study.items, self.study.items.index(self.item)
        others = items[at + 1 :] + items[:at] * to_unchecked if direction > 0 else items[:at][::-1]
        for item in others:
            status = self.statuses.get(item, CheckStatus())
            if not status.error and not (to_unchecked and status.is_checked):
                self._go_to_item(item)
                if not self.statuses.get(item, CheckStatus()).error:
                    return
        if to_unchecked:
            self.notify(
                Notice("No recording is left to check. Ctrl+E exports the table and the report.")
            )
        else:
            self.notify(Notice(f"There is no {'later' if direction > 0 else 'earlier'} recording."))

    def _check_and_go_on(self, editor: Editor) -> None:
        editor.note([_choice("checked", "yes")])
        self.await_epoch_results()
        self.show_state()
        self._step(1, to_unchecked=True)

    def _choose_heart(self, name: str, value: str) -> None:
        def choose(editor: Editor) -> None:
            """Stores the choice, and marks the recording as unchecked, because its beats will change."""
            try:
                self.study.open(self.item, self._scratch, **{name: _as_setting(value)})[0].stop()
            except OSError as error:
                raise StreamEcgError(str(error)) from None
            editor.note([_choice(name, value), _choice("checked", "no")])
            end = self.view.end
            self._open(self.item)
            self.scroll_by(end - self.view.end)

        self.edit(choose)

    def _define_conditions(self) -> None:
        analysis = self.recording.analysis
        texts = Counter(
            m.text.strip() for m in of_the_experiment(analysis.markers, analysis.duration)[0]
        )
        files = {item.name: item.path for item in self.study.items}
        ConditionsDialog(self, self.design, [*texts], files, self._change_design).open()

    def _change_design(self, design: Design) -> None:
        try:
            self.study.change_design(design)
        except OSError as error:
            self.notify(
                Notice(
                    f"The conditions are in use, but cannot be saved in {self.study.design_file}: "
                    f"{error.strerror}.",
                    True,
                )
            )
        self._take_design()

    def _take_design(self) -> None:
        self.design, self._visited, self.statuses = self.study.design, set(), {}
        self.changes += 1
        self.refresh()
        self._start_background_check()

    def _ask_for_name(self, editor: Editor) -> None:
        start, end = (round(time, 6) for time in self.selected_span())
        dialog = QtWidgets.QInputDialog(self)
        dialog.setWindowTitle("streamecg: a condition of this recording")
        dialog.setLabelText("Name of the selected span:")
        dialog.setAttribute(QtCore.Qt.WidgetAttribute.WA_DeleteOnClose)

        def name(text: str) -> None:
            if text.strip():
                self.edit(lambda editor: editor.note([Edit(CONDITION, start, end, text.strip())]))

        dialog.textValueSelected.connect(name)
        dialog.open()

    def _remove_named_span(self, editor: Editor) -> None:
        start, end = self.overview.span or (-1, -1)
        named = [
            n
            for n in self.store.own.notes
            if n.kind == CONDITION and n.at - 1e-5 <= start and end <= n.span[1] + 1e-5
        ]
        if not named:
            raise StreamEcgError(
                "Click a condition in the table first; only one that was made from a span can be removed."
            )
        editor.note([], [min(named, key=lambda note: note.span[1] - note.at)])

    def _ask_where_to_export(self) -> None:
        items = self.study.items
        unchecked = sum(not self.statuses.get(item, CheckStatus()).is_checked for item in items)
        caution = f"{unchecked} of {len(items)} recordings are not checked." if unchecked else ""
        ExportDialog(self, self._export_folder, caution, self.export_to).open()

    def export_to(self, folder: Path) -> None:
        if self.export:
            self.notify(Notice("The last export is still running.", True))
        elif self.question_before_closing():
            self.notify(
                Notice(
                    f"The table would lack corrections, as {self.store.target} cannot be written.",
                    True,
                )
            )
        else:
            try:
                self.export, self._exporting = Export(self.study, folder), self.changes
            except (OSError, StreamEcgError) as error:
                self.notify(Notice(f"Cannot export: {error}", True))

    def _follow_export(self, export: Export) -> None:
        if not export.is_done:
            self.notify(Notice(f"Making {export.table}…"))
            return
        self.export, errors = None, export.errors()
        if not export.has_table:
            self.notify(Notice(f"No table was made. {' '.join(errors[:3])}", True))
            return
        self._exported, self._export_folder = self._exporting, export.table.parent.absolute()
        if self._exported != self.changes:  # it may have passed a recording before its last edit
            self.export_to(export.table.parent)
            return
        self._report = export.report
        self._open_report.setEnabled(True)
        failed = f" {len(errors)} failed, and their rows say why." if errors else ""
        self.notify(
            Notice(
                f"Saved {export.table}.{failed} File > Open the report shows what to look at.",
                bool(errors),
            )
        )

    def _show_report(self) -> None:
        QtGui.QDesktopServices.openUrl(QtCore.QUrl.fromLocalFile(str(self._report.absolute())))

    def _start_background_check(self) -> None:
        if self._background_check:
            self._background_check.stop()
        self._background_check = (
            BackgroundCheck(self.study, self._scratch) if len(self.study.items) > 1 else None
        )

    def follow_analysis(self) -> None:
        while self._background_check and self._background_check.arrived:
            item, status = self._background_check.arrived.popleft()
            if status.selections:
                self.study.split(item, status.selections)
            elif item not in self._visited:
                self.statuses[item] = status
        try:
            if self.study.follow_design_file():
                self._take_design()
                self.notify(
                    Notice(
                        f"The conditions are now those that were saved in {self.study.design_file}."
                    )
                )
        except (StreamEcgError, OSError) as error:
            self.notify(Notice(str(error), True))
        if self.export:
            self._follow_export(self.export)
        super().follow_analysis()

    def show_state(self) -> None:
        super().show_state()
        if self._exported not in (None, self.changes):
            self.facts.setText(f"The exported table is OUT OF DATE   |   {self.facts.text()}")
        recording, is_study = self.recording, len(self.study.items) > 1
        if recording.analysis.trouble:
            self.statuses[self.item] = CheckStatus(error=recording.analysis.trouble)
        elif recording.editor and recording.epoch_results:
            self.statuses[self.item] = check_status(recording.epoch_results, recording.editor)
            self._visited.add(self.item)
        self.has_corrections |= bool(self.store.own.notes) or not self.store.own.is_empty
        self.recordings.show_statuses(self.study.items, self.statuses, self.item)
        self.recordings.setVisible(is_study)
        self._fit_tables()
        for action in self._steps:
            action.setEnabled(is_study)

    def show_heart(self, has_heart: bool) -> None:
        if has_heart != self._has_heart:
            earlier, self.hint = self.hint, _HINT_FOR_BEATS if has_heart else _HINT
            if self.notice.text() == earlier:
                self.notify(Notice(self.hint))
        super().show_heart(has_heart)
        if not (has_heart or self.traces.kind.is_eeg or "Spectra" in self._asked_for):
            self._asked_for.add("Spectra")  # there is little else to see in such a signal
            self.actions_by_name["Spectra"].setChecked(True)

    def _fit_tables(self) -> None:
        """Gives the tables room for a few rows, and no more than they fill."""
        rows = max(len(self.study.items), len(self.epochs.rows), len(self.episodes.rows))
        row_height = self.epochs.verticalHeader().defaultSectionSize()
        self._tables.setMinimumHeight((min(rows, _TABLE_ROWS) + 2) * row_height + 4)
        self._tables.setMaximumHeight((rows + 2) * row_height + 4)

    def _height_of_others(self) -> int:
        return super()._height_of_others() + _OVERVIEW_AND_TABLES

    def closeEvent(self, event: Any) -> None:
        super().closeEvent(event)
        if event.isAccepted():
            self._timer.stop()
            if self._background_check:
                self._background_check.stop()


def _choice(name: str, value: str) -> Edit:
    return Edit(name, 0.0, label=value)


def _as_setting(value: str) -> str | tuple[()]:
    """A choice's value, as the setting of the same name takes it."""
    return () if value == "auto" else value.removeprefix("channel ")


def open_review(options: ReviewOptions, scratch: Path) -> ReviewWindow:
    """Opens a recording or a study in the review window. Raises if no recording can be opened."""
    study = Study(options)
    window = ReviewWindow(study, scratch)
    window.show()
    if not is_cached(options.target):
        note_opened(study.home if study.is_folder else study.items[0].path)
    return window


def run_review(options: ReviewOptions, scratch: Path) -> bool | Exception:
    """Runs the review window, and returns whether there are corrections, or else why it did not open."""
    try:
        window = open_review(options, scratch)
    except (StreamEcgError, OSError) as error:
        return error
    application().exec()
    return window.has_corrections
