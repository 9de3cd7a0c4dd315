"""The monitor: passes messages in and commands out."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.core.results import Vitals
from streamecg.display.common.paper_window import PaperWindow
from streamecg.display.common.small_plots import Subject
from streamecg.display.common.viewport import clock_text
from streamecg.display.live.biofeedback import Biofeedback
from streamecg.display.live.controls import Controls
from streamecg.display.live.history import History
from streamecg.display.live.measures_panel import MeasuresPanel
from streamecg.display.live.vitals_panel import VitalsPanel
from streamecg.io.files.config import save_settings
from streamecg.live.messages import (
    Command,
    Connection,
    Layout,
    Mark,
    Message,
    Notice,
    Samples,
    Status,
)
from streamecg.settings import Settings
from streamecg.system.progress import compiling_text

FRAME_MILLISECONDS = 28
# Status comes ten times a second; this long without it, the numbers can no longer be trusted.
_SILENCE_SECONDS = 3.0
# The small plots are drawn again after this much signal.
_PLOT_SECONDS = 0.5
# The view runs at this share of real time, plus this much for each second that it is behind. So it
# keeps an even pace just behind the newest sample. From this far behind, it jumps.
_BASE_PACE, _CATCH_UP, _JUMP_SECONDS = 0.85, 1.5, 3
_CAUTION = "Research use only; not a medical device."
_TRACE_HINT = f"Drag on a trace to measure. Arrow keys scroll back. {_CAUTION}"
_PACER_HINT = f"Breathe with the circle. Coherence needs a minute of normal beats. {_CAUTION}"


class MonitorWindow(PaperWindow):
    """The live window. It takes messages from ``inbox``, and gives the user's wishes to ``command``."""

    hint = _TRACE_HINT

    def __init__(self, inbox: deque[Message], command: Callable[[Command], None]) -> None:
        super().__init__()
        self._inbox, self._command, self._own_markers = inbox, command, 0
        self.history: History | None = None
        self.status = Status(connection=Connection.STARTING)
        self._status_time = self._frame_time = time.monotonic()
        self._plotted = -np.inf
        self.vitals = VitalsPanel(self.view)
        self.measures = MeasuresPanel()
        self.biofeedback = Biofeedback(self.view)
        self.controls = Controls(lambda changes: command(Command("settings", changes)))
        self.traces.measuring.connect(lambda: self.actions_by_name["Freeze"].setChecked(True))
        self.scrollbar = QtWidgets.QScrollBar(QtCore.Qt.Orientation.Horizontal)
        self.scrollbar.setEnabled(False)
        self.scrollbar.sliderMoved.connect(lambda value: self.scroll_by(value / 10 - self.view.end))
        self.main_column.addWidget(self.biofeedback, 1)
        self.main_column.addWidget(self.scrollbar)
        self.biofeedback.hide()
        for widget in (self.vitals, self.measures, self.plots, self.controls):
            self.side_column.addWidget(widget, int(widget is self.plots))
        self._add_actions()
        self.remember(
            "monitor",
            {
                "sweep": self.actions_by_name["Sweep"],
                "more": self.controls.more,
                "pace": self.biofeedback.pace,
            },
        )
        self._timer = QtCore.QTimer(self)
        self._timer.setTimerType(QtCore.Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(FRAME_MILLISECONDS)

    def _add_actions(self) -> None:
        self.add_toggle("Freeze", "Space", self._freeze)
        self.add_toggle("Sweep", "W", lambda on: self.change(self.view, "sweep", on))
        self.add_toggle("Biofeedback", "B", self._show_biofeedback)
        self.bar.addSeparator()
        self.add_action("Record", "R", self._record)
        self.add_action("Marker", "M", self._add_marker)
        self.add_action(
            "Save settings",
            "Ctrl+S",
            lambda: self.ask_for_file("settings", ".toml", self.save_settings),
        )
        self.add_keys({"End": lambda: self.actions_by_name["Freeze"].setChecked(False)})

    def restyle(self) -> None:
        super().restyle()
        self._show_status(self.status)

    def _freeze(self, is_frozen: bool) -> None:
        self.change(self.view, "frozen", is_frozen)
        self.scrollbar.setEnabled(is_frozen)

    def _show_biofeedback(self, is_shown: bool) -> None:
        self.actions_by_name["Freeze"].setChecked(False)
        self.biofeedback.setVisible(is_shown)
        for widget in (self.stack, self.scrollbar):
            widget.setHidden(is_shown)
        self.strip.show_legend(not is_shown)
        self.hint = _PACER_HINT if is_shown else _TRACE_HINT
        self.notify(Notice(self.hint))

    def scroll_by(self, seconds: float) -> None:
        if self.history:
            self.actions_by_name["Freeze"].setChecked(True)
            earliest = min(self.history.oldest + self.traces.seconds, self.history.newest)
            self.view.end = min(max(self.view.end + seconds, earliest), self.history.newest)

    def _record(self) -> None:
        if self.status.recording:
            self._command(Command("record", None))
        else:
            self.ask_for_file(
                "recording", ".xdf", lambda path: self._command(Command("record", str(path)))
            )

    def _add_marker(self) -> None:
        self._own_markers += 1
        self._command(Command("marker", f"mark {self._own_markers}"))

    def save_settings(self, path: Path) -> None:
        if self.history:
            save_settings(path, Settings(**self.history.layout.settings))
            self.notify(Notice(f"Saved {path}; use it with --config."))

    def question_before_closing(self) -> str:
        return (
            f"Quit, and end the recording {self.status.recording}?" if self.status.recording else ""
        )

    def refresh(self) -> None:
        """Takes in the waiting messages, and draws a frame."""
        now, status = time.monotonic(), None
        for _ in range(len(self._inbox)):
            message = self._inbox.popleft()
            if isinstance(message, Samples) and self.history:
                self.history.add(message)
            elif isinstance(message, Mark) and self.history:
                self.history.marks.append(message)
            elif isinstance(message, Layout):
                self._arrange(message)
            elif isinstance(message, Notice):
                self.notify(message)
            elif isinstance(message, Status):
                status, self._status_time = message, now
        if now - self._status_time > _SILENCE_SECONDS and not self.status.trouble:
            status = replace(
                self.status, connection=Connection.BUSY, vitals=Vitals(reason="missing"), fetal=None
            )
        if status:
            self._show_status(status)
        if self.history:
            self._follow(self.history, now)
        self._frame_time = now
        self.redraw()
        self.biofeedback.update()

    def _follow(self, history: History, now: float) -> None:
        """Moves the view, the scroll bar and the small plots on with the signal."""
        behind = history.newest - self.view.end
        if not self.view.frozen:
            step = (now - self._frame_time) * (_BASE_PACE + _CATCH_UP * behind)
            self.view.end += behind if not 0 <= behind < _JUMP_SECONDS else min(step, behind)
        self.strip.show_frozen(
            f"FROZEN, {clock_text(max(behind, 0))} ago. Space goes live" if self.view.frozen else ""
        )
        is_due = abs(history.newest - self._plotted) > _PLOT_SECONDS
        if not self.scrollbar.isSliderDown() and (self.view.frozen or is_due):
            self.scrollbar.setRange(int(10 * history.oldest), int(10 * history.newest))
            self.scrollbar.setValue(int(10 * self.view.end))
        if is_due:
            self._plotted = history.newest
            start = history.newest - history.layout.settings["hrv_window"]
            times, lengths, used = (
                np.array([i[:3] for i in history.intervals if i.time > start]).reshape(-1, 3).T
            )
            self.plots.show_subject(
                Subject(
                    history,
                    self.traces.lead or 0,
                    start,
                    history.newest,
                    (times, lengths, used > 0),
                    history.interval_spectrum,
                )
            )

    def _arrange(self, layout: Layout) -> None:
        """Fits the window to a new layout, keeping what history still applies."""
        old = self.history
        history = old if old and old.info == layout.info.pick(layout.channels) else History(layout)
        if old and history is not old:
            history.take_over(old)
        self.history = self.vitals.trend.history = self.biofeedback.history = history
        history.layout = layout
        self.show_signal(history, layout.title or layout.info.name, is_eeg=layout.preset == "eeg")
        self.show_spectra(history, layout.settings["spectrum"])
        self.plots.canvas.hides_heart = (
            layout.preset == "fetal" and layout.settings["keep"] == "fetus"
        )
        self.measures.show_tracks(layout.measures)
        self.controls.show_layout(layout)

    def _show_status(self, status: Status) -> None:
        self.status, reason = status, status.vitals.reason
        self.vitals.show_status(status)
        for widget in (self.measures, self.plots):
            widget.setHidden(reason == "no ECG" and not self.measures.labels)
        self.biofeedback.is_live = not status.trouble and not reason
        compiling = compiling_text(*status.compiled) if status.compiled else ""
        if compiling and self.history and self.history.is_raw:
            compiling += "; this is the raw signal"
        if status.connection.is_starting:
            self.strip.show_state(f"{compiling or status.trouble.capitalize()}…")
        elif status.hint and not status.trouble and reason in ("", "too fast"):
            self.strip.show_state(status.hint.capitalize(), is_fault=True)
        elif status.trouble or (
            not status.vitals.quality and reason not in ("", "starting", "no ECG")
        ):
            self.strip.show_state(f"SIGNAL LOST: {status.trouble or reason}", is_fault=True)
        else:
            self.strip.show_state(compiling)
        name = Path(status.recording).name
        self.strip.show_recording(
            f"● Recording {name}  {clock_text(status.recorded_seconds)}" if name else ""
        )
        self.actions_by_name["Record"].setText("Stop recording" if name else "Record")
        facts = [status.source]
        if self.history:
            layout = self.history.layout
            self.measures.show_rows(None if status.trouble else self.history)
            self.traces.lead = (
                layout.channels.index(status.lead) if status.lead in layout.channels else None
            )
            facts += _facts(status, layout)
        self.facts.setText("   |   ".join(filter(None, facts)))


def _facts(status: Status, layout: Layout) -> list[str]:
    """The items of the status bar; some may be empty."""
    prefix = layout.outlets[0].removesuffix("clean") if layout.outlets else ""
    return [
        f"{status.rate:.1f} Hz" if status.rate > 0 else "",
        f"delay {1000 * status.delay:.1f} ms" if not status.trouble else "",
        f"lost {status.lost}",
        "LOSING PACKETS" if status.losing_packets else "",
        str(status.pulses or ""),
        f"hum {status.hum:.1f} Hz" if status.hum else "no hum",
        "OVERLOAD: spectra paused" if status.shedding else "",
        "outlets: " + ", ".join(layout.outlets).replace(f", {prefix}", ", -"),
    ]
