"""The monitor: lays out the panels, and passes messages in and commands out."""

import re
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from streamecg.core.messages import Command, Connection, Layout, Message, Notice, Samples, Status
from streamecg.display.controls import Controls
from streamecg.display.history import History
from streamecg.display.measures_panel import MeasuresPanel
from streamecg.display.spectrum_panel import SpectrumPanel
from streamecg.display.theme import DARK, LIGHT, apply_theme, plain_label
from streamecg.display.traces import Traces
from streamecg.display.viewport import LEFT, RIGHT, Viewport
from streamecg.display.vitals_panel import VitalsPanel
from streamecg.files.config import save_settings
from streamecg.settings import Settings

FRAME_MILLISECONDS = 28
_SPEEDS = (5, 12.5, 25, 50, 100, 200)
_GAINS = (None, 2.5, 5, 10, 20, 50, 100, 200)
# Status comes ten times a second; this long without it, the numbers can no longer be trusted.
_SILENCE_SECONDS = 3.0
_HINT = (
    "Drag on a trace to measure. Arrow keys scroll back. Research use only; not a medical device."
)


class MonitorWindow(QtWidgets.QMainWindow):
    def __init__(self, inbox: deque[Message], command: Callable[[Command], None]) -> None:
        super().__init__()
        self._inbox, self._command = inbox, command
        self.view = Viewport(pixels_per_mm=self.logicalDpiX() / 25.4)
        apply_theme(self.view.theme)
        self.history: History | None = None
        self.status = Status(connection=Connection.STARTING)
        self.panels: dict[str, SpectrumPanel] = {}
        self._status_time = self._frame_time = self._notice_time = time.monotonic()
        self.traces, self.vitals = Traces(self.view), VitalsPanel(self.view)
        self.measures = MeasuresPanel()
        self.traces.scrolled.connect(self.scroll_by)
        self.traces.measuring.connect(lambda: self.actions_by_name["Freeze"].setChecked(True))
        self.controls = Controls(lambda changes: command(Command("settings", changes)))
        self._lay_out()
        self._add_actions()
        self.setWindowTitle("streamecg")
        self.resize(self.screen().availableGeometry().size() * 0.94)
        self._show_status(self.status)
        self._timer = QtCore.QTimer(self)
        self._timer.setTimerType(QtCore.Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(FRAME_MILLISECONDS)

    def _lay_out(self) -> None:
        self._stack = QtWidgets.QSplitter(QtCore.Qt.Orientation.Vertical)
        self._stack.addWidget(self.traces)
        self._stack.setChildrenCollapsible(False)
        self.scrollbar = QtWidgets.QScrollBar(QtCore.Qt.Orientation.Horizontal)
        self.scrollbar.setEnabled(False)
        self.scrollbar.sliderMoved.connect(lambda value: self.scroll_by(value / 10 - self.view.end))
        settings = QtWidgets.QScrollArea()
        settings.setWidget(self.controls)
        settings.setWidgetResizable(True)
        settings.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)
        settings.setFixedWidth(250)
        self.vitals.setFixedWidth(250)
        self.measures.setFixedWidth(250)
        self.notice, self.facts = plain_label(_HINT), plain_label()
        centre = QtWidgets.QWidget()
        grid = QtWidgets.QGridLayout(centre)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(2)
        grid.addWidget(self._stack, 0, 0, 3, 1)
        grid.addWidget(self.scrollbar, 3, 0)
        grid.addWidget(self.vitals, 0, 1)
        grid.addWidget(self.measures, 1, 1)
        grid.addWidget(settings, 2, 1, 2, 1)
        grid.addWidget(self.notice, 4, 0, 1, 2)
        grid.setRowStretch(2, 1)
        self.setCentralWidget(centre)
        for label in (self.notice, self.facts):
            label.setSizePolicy(
                QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Fixed
            )
        self.notice.setIndent(4)
        self.statusBar().addWidget(self.facts, 1)

    def _add_actions(self) -> None:
        bar, view = self.addToolBar("View"), self.view
        bar.setMovable(False)
        bar.toggleViewAction().setVisible(False)
        self.speed, self.gain = QtWidgets.QComboBox(), QtWidgets.QComboBox()
        self.speed.addItems([f"{speed:g} mm/s" for speed in _SPEEDS])
        self.speed.setCurrentIndex(_SPEEDS.index(25))
        self.gain.addItems([f"{gain:g} mm/mV" if gain else "Fit gain" for gain in _GAINS])
        self.speed.currentIndexChanged.connect(lambda i: self._set(view, "speed", _SPEEDS[i]))
        self.gain.currentIndexChanged.connect(lambda i: self._set(view, "gain", _GAINS[i]))
        for box, keys in ((self.speed, "[ and ]"), (self.gain, "- and +")):
            box.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)
            box.setToolTip(f"Keys: {keys}")
            bar.addWidget(box)
        toggles: list[tuple[str, str, Callable[..., Any]]] = [
            ("Freeze", "Space", self._freeze),
            ("Sweep", "W", lambda on: self._set(view, "sweep", on)),
            ("Raw", "O", lambda on: self._set(view, "overlay", on)),
            ("Lead only", "1", lambda on: self._set(self.traces, "only_lead", on)),
            ("Light", "T", self._light),
        ]
        buttons: list[tuple[str, str, Callable[..., Any]]] = [
            ("Record", "R", self._record),
            ("Save picture", "P", lambda: self._ask("picture", ".png", self.save_picture)),
            ("Save settings", "Ctrl+S", lambda: self._ask("settings", ".toml", self.save_settings)),
        ]
        self.actions_by_name = {}
        for index, (name, key, slot) in enumerate(toggles + buttons):
            if index in (0, len(toggles)):
                bar.addSeparator()
            action = self.actions_by_name[name] = bar.addAction(name)
            action.setShortcut(key)
            action.setToolTip(f"{name} ({key})")
            action.setCheckable(index < len(toggles))
            if action.isCheckable():
                action.toggled.connect(slot)
            else:
                action.triggered.connect(lambda _=False, slot=slot: slot())
        self.actions_by_name["Raw"].setChecked(view.overlay)
        keys_only: dict[str, Callable[[], Any]] = {
            "Left": lambda: self.scroll_by(-1),
            "Right": lambda: self.scroll_by(1),
            "Shift+Left": lambda: self.scroll_by(-10),
            "Shift+Right": lambda: self.scroll_by(10),
            "Home": lambda: self.scroll_by(-1e9),
            "End": lambda: self.actions_by_name["Freeze"].setChecked(False),
            "PgUp": lambda: self.traces.turn_rows(-8),
            "PgDown": lambda: self.traces.turn_rows(8),
            "[": lambda: _step(self.speed, -1),
            "]": lambda: _step(self.speed, 1),
            "-": lambda: _step(self.gain, -1),
            "+": lambda: _step(self.gain, 1),
            "=": lambda: _step(self.gain, 1),
            "Ctrl+Q": self.close,
        }
        for key, run in keys_only.items():
            QtGui.QShortcut(QtGui.QKeySequence(key), self).activated.connect(run)
        self.traces.setFocusPolicy(QtCore.Qt.FocusPolicy.StrongFocus)
        self.traces.setFocus()

    def _set(self, target: object, name: str, value: object) -> None:
        setattr(target, name, value)
        self.traces.calipers = []
        self.traces.rescale()

    def _freeze(self, frozen: bool) -> None:
        self._set(self.view, "frozen", frozen)
        self.scrollbar.setEnabled(frozen)

    def _light(self, light: bool) -> None:
        self.view.theme = LIGHT if light else DARK
        apply_theme(self.view.theme)

    def scroll_by(self, seconds: float) -> None:
        if self.history:
            self.actions_by_name["Freeze"].setChecked(True)
            span = (self.traces.width() - LEFT - RIGHT) / self.view.pixels_per_second
            earliest = min(self.history.oldest + span, self.history.newest)
            self.view.end = min(max(self.view.end + seconds, earliest), self.history.newest)

    def _record(self) -> None:
        if self.status.recording:
            self._command(Command("record", None))
        else:
            self._ask("recording", ".xdf", lambda path: self._command(Command("record", str(path))))

    def _file_stem(self) -> str:
        """So that two participants' files are not offered the same name."""
        title = self.history.layout.title if self.history else ""
        return re.sub(r"\W+", "-", title).strip("-") or "streamecg"

    def _ask(self, what: str, suffix: str, save: Callable[[Path], None]) -> None:
        name = f"{self._file_stem()}-{time.strftime('%Y%m%d-%H%M%S')}{suffix}"
        dialog = QtWidgets.QFileDialog(self, f"streamecg: save {what}", name, f"*{suffix}")
        dialog.setAcceptMode(QtWidgets.QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(suffix[1:])
        dialog.setAttribute(QtCore.Qt.WidgetAttribute.WA_DeleteOnClose)

        def chosen(path: str) -> None:
            try:
                save(Path(path))
            except OSError as error:
                self._notify(
                    Notice(f"Cannot save {path}: {error.strerror}. Choose another place.", True)
                )

        dialog.fileSelected.connect(chosen)
        dialog.open()

    def save_picture(self, path: Path) -> None:
        if not self.grab().save(str(path)):
            raise OSError(0, "it cannot be written")
        self._notify(Notice(f"Saved {path}."))

    def save_settings(self, path: Path) -> None:
        if self.history:
            save_settings(path, Settings(**self.history.layout.settings))
            self._notify(Notice(f"Saved {path}; use it with --config."))

    def refresh(self) -> None:
        now, status = time.monotonic(), None
        for _ in range(len(self._inbox)):
            message = self._inbox.popleft()
            if isinstance(message, Samples) and self.history:
                self.history.add(message)
            elif isinstance(message, Layout):
                self._arrange(message)
            elif isinstance(message, Notice):
                self._notify(message)
            elif isinstance(message, Status):
                status, self._status_time = message, now
        if now - self._status_time > _SILENCE_SECONDS and not self.status.trouble:
            status = Status(self.status.source, Connection.BUSY, recording=self.status.recording)
        if status:
            self._show_status(status)
        if now - self._notice_time > 20:
            self._notify(Notice(_HINT))
        if self.history and not self.view.frozen:
            # Runs at an even pace just behind the newest sample, so that bursts scroll smoothly.
            behind = self.history.newest - self.view.end
            step = (now - self._frame_time) * (0.85 + 1.5 * behind)
            self.view.end += behind if not 0 <= behind < 3 else min(step, behind)
        if self.history and not self.scrollbar.isSliderDown() and (self.view.frozen or status):
            self.scrollbar.setRange(int(10 * self.history.oldest), int(10 * self.history.newest))
            self.scrollbar.setValue(int(10 * self.view.end))
        self._frame_time = now
        self.traces.update()
        for panel in self.panels.values():
            panel.update()

    def _arrange(self, layout: Layout) -> None:
        old = self.history
        if old is None or old.info != layout.info.pick(layout.channels):
            self.history = self.vitals.trend.history = History(layout)
            self.traces.show_history(self.history)
            self.actions_by_name["Raw"].setChecked(len(layout.channels) <= 2)
        assert self.history
        self.history.layout = layout
        self.setWindowTitle(f"streamecg: {layout.title or layout.info.name}")
        self.measures.show_tracks(layout.measures)
        self.controls.show_layout(layout)
        if self.history is old and tuple(self.panels) == layout.settings["spectrum"]:
            return
        for panel in self.panels.values():
            panel.setParent(None)
        self.panels = {
            name: SpectrumPanel(self.view, self.history, name)
            for name in layout.settings["spectrum"]
        }
        for panel in self.panels.values():
            self._stack.addWidget(panel)
        self._stack.setSizes(
            [2500 if len(layout.channels) < 5 else 5000] + [1000] * len(self.panels)
        )

    def _notify(self, notice: Notice) -> None:
        self._notice_time = time.monotonic()
        self.notice.setText(notice.text.split("\n")[0])
        theme = self.view.theme
        self.notice.setStyleSheet(
            f"background: {theme.alarm}; color: white" if notice.is_error else ""
        )

    def _show_status(self, status: Status) -> None:
        self.status = status
        self.vitals.show_status(status)
        reason = status.vitals.reason
        lost = not status.vitals.quality and reason not in ("", "starting", "no ECG")
        if status.trouble:
            waiting = status.connection.is_starting
            self.traces.banner = (
                f"{status.trouble.capitalize()}…" if waiting else f"SIGNAL LOST: {status.trouble}"
            )
        else:
            self.traces.banner = f"SIGNAL LOST: {reason}" if lost else ""
        self.actions_by_name["Record"].setText("■ Stop recording" if status.recording else "Record")
        facts = [status.source]
        if self.history:
            layout = self.history.layout
            self.measures.show_rows(
                {} if status.trouble else self.history.newest_rows, self.history.newest
            )
            prefix = layout.outlets[0].removesuffix("clean") if layout.outlets else ""
            self.traces.lead = (
                layout.channels.index(status.lead) if status.lead in layout.channels else None
            )
            facts += [
                f"{status.rate:.1f} Hz" * (status.rate > 0),
                f"delay {1000 * status.delay:.1f} ms" * (not status.trouble),
                f"lost {status.lost}",
                "LOSING PACKETS" * status.losing_packets,
                f"hum {status.hum:.1f} Hz" if status.hum else "no hum",
                "OVERLOAD: spectra paused" * status.shedding,
                "outlets: " + ", ".join(layout.outlets).replace(f", {prefix}", ", -"),
            ]
        self.facts.setText("   |   ".join(filter(None, facts)))


def _step(box: QtWidgets.QComboBox, by: int) -> None:
    box.setCurrentIndex(min(max(box.currentIndex() + by, 0), box.count() - 1))
