"""The part of the review window that shows one recording, and keeps its numbers in step with its edits."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui

from streamecg.core.errors import StreamEcgError, as_sentence
from streamecg.display.common.annotations import TEXT_ROW
from streamecg.display.common.paper_window import PaperWindow
from streamecg.display.common.shown import signal_kind
from streamecg.display.common.traces import TOP, Traces
from streamecg.display.common.viewport import Viewport, clock_text
from streamecg.display.review.overview_bar import OverviewBar
from streamecg.display.review.panels import EpisodesTable, EpochsTable, SpanPanel
from streamecg.display.review.spectra import RecordingSpectra
from streamecg.display.review.whole_recording import WholeRecording
from streamecg.live.messages import Notice
from streamecg.spectra import drawn_further, further_spectra
from streamecg.study.corrections.store import CorrectionStore
from streamecg.study.design import Design
from streamecg.study.review.analysis import Analysis
from streamecg.study.review.editing import Editor

if TYPE_CHECKING:
    from streamecg.study.review.epoch_results import EpochResults

_REACH_PIXELS, _DRAG_PIXELS = 9, 3

# An edit waits this many seconds for its numbers. Those of a long recording follow when they are ready.
_PATIENCE = 0.15


class _EditableTraces(Traces):
    """Traces on which the mouse edits beats.

    A click near a beat chooses it, and dragging its label moves it. Any other drag is a span.

    ``chosen`` is the time of the chosen beat.
    """

    moved = QtCore.Signal(float)
    added = QtCore.Signal(float)
    spanned = QtCore.Signal()
    resized = QtCore.Signal()

    def __init__(self, view: Viewport) -> None:
        super().__init__(view)
        self.chosen: float | None = None
        self._pressed_at = 0.0
        self._dragged_to: float | None = None

    def column_of(self, time: float) -> int:
        first = self.view.stretches(self.view.paper_width(self.width()))[0][0]
        return round(self.view.left + time * self.view.pixels_per_second - first)

    def resizeEvent(self, event: Any) -> None:
        self.resized.emit()

    def mousePressEvent(self, event: Any) -> None:
        time, y = self._point(event)
        reach = _REACH_PIXELS / self.view.pixels_per_second
        beats = self.history.beats_between(time - reach, time + reach) if self.history else ()
        times = [beat.time for beat in beats if not beat.is_fetal]
        self.chosen = min(times, key=lambda at: abs(at - time), default=None)
        self._pressed_at = time
        if self.chosen is not None and y < TOP + 6:
            self._dragged_to, self.calipers = self.chosen, []
        else:
            super().mousePressEvent(event)
        self.update()

    def mouseMoveEvent(self, event: Any) -> None:
        shift = self._point(event)[0] - self._pressed_at
        if abs(shift) * self.view.pixels_per_second >= _DRAG_PIXELS:
            if self._dragged_to is None or self.chosen is None:
                self.chosen = None
                super().mouseMoveEvent(event)
            else:
                self._dragged_to = self.chosen + shift
        self.update()

    def mouseReleaseEvent(self, event: Any) -> None:
        super().mouseReleaseEvent(event)
        target, self._dragged_to = self._dragged_to, None
        if target is None:
            self.spanned.emit()
        elif target != self.chosen:
            self.moved.emit(target)

    def mouseDoubleClickEvent(self, event: Any) -> None:
        self.added.emit(self._point(event)[0])

    def paintEvent(self, event: Any) -> None:
        super().paintEvent(event)
        if self.chosen is not None:
            at = self.column_of(self._dragged_to or self.chosen)
            painter = QtGui.QPainter(self)
            painter.setClipRect(
                self.view.left - 12, 0, self.view.paper_width(self.width()) + 24, self.height()
            )
            painter.setPen(QtGui.QPen(QtGui.QColor(self.view.theme.marker), 2))
            painter.drawRect(at - 11, TEXT_ROW, 23, TOP - TEXT_ROW - 3)
            painter.setPen(
                QtGui.QPen(QtGui.QColor(self.view.theme.marker), 1, QtCore.Qt.PenStyle.DotLine)
            )
            painter.drawLine(at, TOP, at, self.height() - 22)
            painter.end()


class RecordingWindow(PaperWindow):
    """Shows one recording, and saves its corrections in the ``store``.

    Corrections that are there already, or that come from another window, are applied too.
    """

    traces: _EditableTraces
    recording: WholeRecording
    store: CorrectionStore
    design = Design()
    # A count of all that has been done that could change the study's table.
    changes = 0

    def __init__(self) -> None:
        super().__init__(_EditableTraces, ("Go", "Correct", "Study"))
        self.overview, self.epochs = OverviewBar(self.view), EpochsTable()
        self.episodes = EpisodesTable()
        self.span_panel = SpanPanel(self.view, self.show_subject)
        self.view.frozen = True
        self._worker = ThreadPoolExecutor(1)
        self._coming: Future[EpochResults] | None = None
        self._judged: tuple[object, ...] = ()
        self.main_column.insertWidget(0, self.overview)
        for clicked in (self.overview.clicked, self.intervals.clicked):
            clicked.connect(self.go_to)
        self.overview.selected.connect(lambda *span: self.select(span))
        self.traces.resized.connect(lambda: self.scroll_by(0))
        self.traces.spanned.connect(self._select_between_calipers)
        self.epochs.cellClicked.connect(lambda row, _: self._select_epoch(row))
        self.episodes.cellClicked.connect(lambda row, _: self._go_to_episode(row))

    def show_recording(self, analysis: Analysis, store: CorrectionStore, title: str) -> None:
        """Shows a recording and starts its analysis, after ending that of the previous one."""
        if hasattr(self, "recording"):
            threading.Thread(target=self.recording.analysis.stop, daemon=True).start()
        self.recording, self.store, settings = (
            WholeRecording(analysis),
            store,
            analysis.plan.settings,
        )
        self._shown_progress, self.last_place = (-1, -1), np.nan
        self._coming, self._judged, self.traces.chosen, self.view.end = None, (), None, 0.0
        self.epochs.show_epochs([])
        self.episodes.show_episodes([])
        self.overview.show_recording(self.recording)
        table = self.recording.analysis.plan.table
        self.show_signal(self.recording, title, signal_kind(table, settings))
        self._spectra = RecordingSpectra(analysis)
        further = drawn_further(
            further_spectra(settings.spectrum, table.labels, table.with_spectra)
        )
        self.show_spectra(
            self._spectra,
            {key: (name, RecordingSpectra(analysis, c)) for key, (name, c) in further.items()},
        )
        analysis.start()
        self.follow_analysis()

    def restyle(self) -> None:
        super().restyle()
        self.show_state()
        self.overview.outdate()

    def follow_analysis(self) -> None:
        """Shows how far the analysis has come. Call it a few times a second."""
        analysis = self.recording.analysis
        if analysis.is_done and not self.recording.editor:
            self.recording.editor = Editor.of(analysis, self.store)
            self.refresh()
        elif self.recording.editor and self.store.has_changed:
            self.edit(Editor.synchronise)
        self._take_epoch_results(0)
        self.show_state()
        if (
            progress := (analysis.raw.end, analysis.clean.end + analysis.is_done)
        ) != self._shown_progress:
            self._shown_progress, self.traces.lead = progress, self.recording.channel
            self.overview.outdate()
            self.scroll_by(0)

    def edit(self, change: Callable[[Editor], None]) -> None:
        """Makes the change, and shows why if it cannot be made or saved."""
        try:
            if not (editor := self.recording.editor):
                raise StreamEcgError("That must wait until the analysis is done.")
            before = editor.fingerprint
            change(editor)
            self.changes += editor.fingerprint != before
            if editor.failure:
                raise StreamEcgError(
                    f"Cannot write {self.store.target}; make its folder writable and correct again, "
                    "or use --out."
                )
        except StreamEcgError as error:
            self.notify(Notice(str(error), True))
        self.refresh()

    def refresh(self) -> None:
        """Shows all anew, as the beats or the conditions may have changed."""
        recording, spans = self.recording, self.store.own.named_spans
        judged = recording.table, self.design.for_file(self.store.path), spans
        is_same = self._judged and self._judged[0] is judged[0] and self._judged[1:] == judged[1:]
        if recording.editor and not is_same:
            from streamecg.study.review.epoch_results import measure_epochs

            if self._coming:
                self._coming.cancel()
            self._judged, recording.epoch_results = judged, None
            self._coming = self._worker.submit(measure_epochs, recording.analysis, *judged)
            self.epochs.setEnabled(False)
            self._take_epoch_results(_PATIENCE)
        self.overview.outdate()
        self.show_state()
        self.scroll_by(0)

    def await_epoch_results(self) -> "EpochResults | None":
        """Waits for the epoch results and returns them, or None while the recording is being analysed."""
        self._take_epoch_results(None)
        return self.recording.epoch_results

    def _take_epoch_results(self, timeout: float | None) -> None:
        if self._coming and wait([self._coming], timeout).done:
            self.recording.epoch_results, self._coming = self._coming.result(), None
            self.epochs.show_epochs(
                self.recording.epoch_results.rows, has_heart=self.recording.has_heart
            )
            self.epochs.setEnabled(True)
            self.episodes.show_episodes(self.recording.episodes)
            self.overview.outdate()
            self.scroll_by(0)

    def show_state(self) -> None:
        analysis, editor, results = (
            self.recording.analysis,
            self.recording.editor,
            self.recording.epoch_results,
        )
        hint = analysis.hint.replace("--species", "the species").replace(
            "give --lead", "choose the lead"
        )
        trouble = analysis.trouble or (hint and as_sentence(hint))
        if editor and editor.failure:
            trouble = f"NOT SAVED: {editor.failure}"
        elif editor:
            trouble = " ".join(
                [*editor.warnings, trouble, *(results.warnings if results else ())]
            ).strip()
        self.strip.show_state(trouble or analysis.progress, is_fault=bool(trouble))
        facts = [f"{analysis.info.fs:g} Hz, {clock_text(analysis.duration)}"]
        if self.recording.has_heart:
            facts.append(f"{len(self.recording.table.rows)} beats")
        if editor and editor.edits:
            facts.append(f"corrections (*) are in {self.store.target}")
        self.facts.setText("   |   ".join(facts + analysis.recording.notes))

    def change(self, target: object, name: str, value: object) -> None:
        super().change(target, name, value)
        if name == "paper_speed":
            self.scroll_by(0)

    def scroll_by(self, seconds: float) -> None:
        width = self.traces.seconds
        self.view.end = max(min(self.view.end + seconds, self.recording.newest), width)
        self.overview.seen = self.view.end - width, min(self.view.end, self.recording.newest)
        # Until something is cleaned numba is loading, which would hold the window up.
        is_loaded = self.recording.analysis.clean.end > 0
        tachogram = self.recording.tachogram(self.overview.seen) if is_loaded else None
        self.intervals.show_intervals(tachogram)
        self.traces.rescale()
        self._show_span()
        self.redraw()

    def go_to(self, time: float) -> None:
        self.traces.calipers, self.last_place = [], time
        self.scroll_by(time + self.traces.seconds / 2 - self.view.end)

    def select(self, span: tuple[float, ...] | None) -> None:
        self.overview.span = (span[0], span[1]) if span and span[0] < span[1] else None
        self.traces.calipers = self.traces.calipers if span else []
        self.epochs.clearSelection()
        self._show_span()

    def selected_span(self) -> tuple[float, float]:
        """Returns the selected span, and raises if there is none."""
        if not self.overview.span:
            raise StreamEcgError("Drag over the traces or the overview to select a span first.")
        return self.overview.span

    def _select_epoch(self, row: int) -> None:
        if results := self.recording.epoch_results:
            self.go_to(results.epochs[row].start + 0.4 * self.traces.seconds)
            self.select(results.epochs[row][1:3])
            self.epochs.selectRow(row)

    def _go_to_episode(self, row: int) -> None:
        """Shows the episode in the middle of the traces, or its start if it is too long for that."""
        for episode in self.recording.episodes[row : row + 1]:
            self.go_to(episode.start + min(episode.duration / 2, 0.35 * self.traces.seconds))
            self.last_place = episode.start

    def _select_between_calipers(self) -> None:
        times = sorted(time for time, _ in self.traces.calipers)
        self.select((max(times[0], 0.0), min(times[1], self.recording.newest)) if times else None)

    def _show_span(self) -> None:
        self.overview.update()
        has_heart = self.recording.has_heart
        self.show_heart(has_heart)
        self.overview.show_heart(has_heart)
        self.span_panel.setVisible(has_heart)
        self.show_band_power(self._spectra.channel)
        self.span_panel.show_span(self.recording, self.overview.span, self.overview.seen[1])

    def question_before_closing(self) -> str:
        """What to ask before the recording is left; empty if nothing would be lost."""
        if not (editor := self.recording.editor) or not editor.failure:
            return ""
        editor.synchronise()
        question = (
            f"The corrections could not be saved in {self.store.target}. Go on, and lose them?"
        )
        return question if editor.failure else ""
