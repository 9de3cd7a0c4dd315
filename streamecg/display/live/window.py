"""The monitor window, which shows a session's messages and sends the user's commands."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.control.commands import Command
from streamecg.core.errors import as_sentence
from streamecg.core.results import Vitals
from streamecg.core.species import TIME_SCALES
from streamecg.display.common import interval_plot
from streamecg.display.common.menu_window import CAUTION
from streamecg.display.common.paper_window import PaperWindow
from streamecg.display.common.shown import signal_kind
from streamecg.display.common.small_plots import Subject
from streamecg.display.common.tables import plain_tip
from streamecg.display.common.viewport import clock_text
from streamecg.display.live.biofeedback import Biofeedback
from streamecg.display.live.canceller_panel import CancellerPanel
from streamecg.display.live.controls import Controls, MarkerBox, RecordingBanner, toggle_recording
from streamecg.display.live.history import History, history_for
from streamecg.display.live.lead_grid import GridTraces
from streamecg.display.live.panels import MeasuresPanel, VitalsPanel, trouble_and_remedy
from streamecg.display.live.spectra import FurtherSpectrum, LiveSpectra
from streamecg.display.live.transport import TransportBar
from streamecg.io.files.config import save_settings
from streamecg.live.messages import (
    Cancelling,
    Connection,
    Layout,
    Mark,
    Message,
    Notice,
    Samples,
    Status,
    Truth,
)
from streamecg.settings import Settings
from streamecg.spectra import drawn_further, further_spectra
from streamecg.system.progress import compiling_text

FRAME_MILLISECONDS = 28
# Status comes ten times a second; this long without it, the numbers can no longer be trusted.
_SILENCE_SECONDS = 3.0
# The small plots are drawn again after this much signal.
_PLOT_SECONDS = 0.5
# The view runs at this share of real time, plus this much for each second that it is behind. So it
# keeps an even pace just behind the newest sample. From this far behind, it jumps.
_BASE_PACE, _CATCH_UP, _JUMP_SECONDS = 0.85, 1.5, 3


def paced_end(end: float, newest: float, elapsed: float) -> float:
    """Where a view that ended at ``end`` should end ``elapsed`` seconds later."""
    behind = newest - end
    step = elapsed * (_BASE_PACE + _CATCH_UP * behind)
    return end + min(step, behind) if 0 <= behind < _JUMP_SECONDS else newest


def silent_status(status: Status, silence: float) -> Status | None:
    """What to show in place of a status that is too old, after these seconds with no new one."""
    if silence <= _SILENCE_SECONDS or status.trouble:
        return None
    return replace(status, connection=Connection.BUSY, vitals=Vitals(reason="missing"), fetal=None)


class MonitorWindow(PaperWindow):
    """The live window. It takes messages from ``inbox``, and gives the user's wishes to ``command``.

    With a pattern for ``recordings``, it need not ask where one should go.
    """

    hint = f"Drag on a trace to measure. Arrow keys scroll back. F1 lists the keys. {CAUTION}"
    mouse_help = (
        ("Drag", "Measure time and voltage; a right click clears that"),
        ("Wheel", "Scroll"),
        *PaperWindow.mouse_help,
    )
    closed = QtCore.Signal()
    traces: GridTraces
    spectra: LiveSpectra  # from the first layout on

    def __init__(
        self, inbox: deque[Message], command: Callable[[Command], None], recordings: str = ""
    ) -> None:
        super().__init__(GridTraces, ("Session", "Replay"))
        self._inbox, self._command, self._recordings = inbox, command, recordings
        self.history: History | None = None
        self.status = Status(connection=Connection.STARTING)
        self._status_time = self._frame_time = time.monotonic()
        self._plotted = (-np.inf, -np.inf)
        self.banner = RecordingBanner()
        self.banner.stop.clicked.connect(self._record)
        self.banner.wanted.connect(lambda name: command(Command("markers", (name,))))
        self.marker_box = MarkerBox(lambda text: command(Command("mark", (text,))))
        self.vitals = VitalsPanel(self.view)
        self.measures = MeasuresPanel(self.view)
        self.biofeedback = Biofeedback(self.view)
        self.biofeedback.closed.connect(
            lambda: self.actions_by_name["Biofeedback"].setChecked(False)
        )
        self.controls = Controls(lambda changes: command(Command("settings", (changes,))))
        self.canceller = CancellerPanel(self.view, command)
        self.canceller.hide()
        self._has_offered_canceller = self._is_part = False
        for name in ("Intervals", "Spectra"):  # to ask for either is to close the canceller's panel
            self.actions_by_name[name].triggered.connect(partial(self._replace_canceller, name))
        self.traces.measuring.connect(lambda: self.actions_by_name["Freeze"].setChecked(True))
        self.intervals.clicked.connect(
            lambda at: self.scroll_by(at + self.traces.seconds / 2 - self.view.end)
        )
        self.scrollbar = QtWidgets.QScrollBar(QtCore.Qt.Orientation.Horizontal)
        self.scrollbar.setEnabled(False)
        self.scrollbar.sliderMoved.connect(lambda value: self.scroll_by(value / 10 - self.view.end))
        self.transport = TransportBar(self, command)
        self.rows.insertWidget(0, self.banner)
        self.main_column.addWidget(self.canceller, 3)
        self.main_column.addWidget(self.scrollbar)
        self.main_column.addWidget(self.transport)
        self.side_top.insertWidget(0, self.vitals)
        for widget in (self.measures, self.plots, self.controls):
            self.side_column.addWidget(widget, int(widget is self.plots))
        self.side_column.addStretch()
        self._add_actions()
        toggles = {
            "sweep": self.actions_by_name["Sweep"],
            "grid": self.actions_by_name["Twelve-lead grid"],
        }
        self.remember(
            "monitor", {**toggles, "more": self.controls.more, "pace": self.biofeedback.pace}
        )
        self._timer = QtCore.QTimer(self)
        self._timer.setTimerType(QtCore.Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(FRAME_MILLISECONDS)

    def _add_actions(self) -> None:
        self.add_action(
            "File",
            "Save settings…",
            "Ctrl+S",
            lambda: self.ask_for_file("settings", ".toml", self.save_settings),
        )
        self.add_toggle(
            "View", "Twelve-lead grid", "G", lambda on: self.change(self.traces, "wants_grid", on)
        )
        self.add_toggle("View", "Sweep", "W", lambda on: self.change(self.view, "sweep", on))
        canceller = self.add_toggle("View", "Canceller", "N", self._show_canceller)
        freeze = self.add_toggle("View", "Freeze", "Space", self._freeze)
        self.add_scrolling("View")
        self.add_action("View", "Back to live", "End", lambda: freeze.setChecked(False))
        record = self.add_action("Session", "Record", "R", self._record)
        marker = self.add_action("Session", "Add marker", "M", self.marker_box.add)
        self.add_action("Session", "Name a marker", "Shift+M", self.marker_box.begin_naming)
        biofeedback = self.add_toggle("Session", "Biofeedback", "B", self._show_biofeedback)
        self.bar.insertAction(self.bar.actions()[-1], canceller)
        self.bar.addActions([freeze, record])
        self.bar.addSeparator()
        self.bar.addWidget(self.marker_box)
        self.bar.addAction(marker)
        self.bar.addSeparator()
        self.bar.addAction(biofeedback)
        self._pace_place = self.bar.addWidget(self.biofeedback.pace)
        self._pace_place.setVisible(False)
        self.finish_menus("End the session")

    def restyle(self) -> None:
        super().restyle()
        self._show_status(self.status)

    def _freeze(self, is_frozen: bool) -> None:
        self.change(self.view, "frozen", is_frozen)
        self.scrollbar.setEnabled(is_frozen)

    def _show_canceller(self, is_shown: bool) -> None:
        """The panel takes the room of the intervals and the spectra."""
        self.canceller.setVisible(is_shown)
        self.show_only_traces(is_shown)
        self.canceller.refresh()

    def _replace_canceller(self, name: str, *_: object) -> None:
        if not self.canceller.isHidden():
            self.actions_by_name["Canceller"].setChecked(False)
            self.actions_by_name[name].setChecked(True)

    def _show_biofeedback(self, is_shown: bool) -> None:
        self.biofeedback.setVisible(is_shown)
        self._pace_place.setVisible(is_shown)
        if is_shown:
            self.notify(Notice("Move that window to the participant's screen; F11 there fills it."))

    def scroll_by(self, seconds: float) -> None:
        if self.history:
            self.actions_by_name["Freeze"].setChecked(True)
            earliest = min(self.history.oldest + self.traces.seconds, self.history.newest)
            self.view.end = min(max(self.view.end + seconds, earliest), self.history.newest)

    def _record(self) -> None:
        toggle_recording(self, self.status.recording, self._recordings, self._command)

    def become_part(self, history: History | None) -> None:
        """Makes it one person's view within an overview, from whose ``history`` it goes on.

        To close it then ends nothing.
        """
        self._is_part = True
        self.actions_by_name["End the session"].setText("Back to the overview")
        if history:
            self._arrange(history.layout, history)
            self.view.end = history.newest

    def save_settings(self, path: Path) -> None:
        if self.history:
            save_settings(path, Settings(**self.history.layout.settings))
            self.notify(Notice(f"Saved {path}; use it with --config."))

    def question_before_closing(self) -> str:
        return (
            f"End the session, and stop the recording {self.status.recording}?"
            if self.status.recording and not self._is_part
            else ""
        )

    def closeEvent(self, event: Any) -> None:
        super().closeEvent(event)
        if event.isAccepted():
            self.biofeedback.close()
            self.closed.emit()

    def refresh(self) -> None:
        """Takes in the waiting messages, and draws a frame."""
        now, status = time.monotonic(), None
        for _ in range(len(self._inbox)):
            message = self._inbox.popleft()
            if isinstance(message, Samples) and self.history:
                self.history.add(message)
                self.spectra.add(message)
                self._add_to_canceller(message.cancelling)
            elif isinstance(message, Truth):
                self._add_to_canceller(message)
            elif isinstance(message, Mark) and self.history:
                self.history.marks.append(message)
            elif isinstance(message, Layout):
                self._arrange(message, history_for(message, self.history))
            elif isinstance(message, Notice):
                self.notify(message)
            elif isinstance(message, Status):
                status, self._status_time = message, now
        status = status or silent_status(self.status, now - self._status_time)
        if status:
            self._show_status(status)
        if self.history:
            self._follow(self.history, now)
        self._frame_time = now
        self.redraw()
        self.biofeedback.update()

    def _add_to_canceller(self, message: Cancelling | Truth | None) -> None:
        """Keeps a message for the panel, which opens by itself once there is a truth to compare with."""
        if message and (history := self.canceller.history):
            history.add(message)
            if history.has_truth and not self._has_offered_canceller:
                self._has_offered_canceller = True
                self.actions_by_name["Canceller"].setChecked(True)

    def redraw(self) -> None:
        super().redraw()
        self.canceller.signals.update()

    def _follow(self, history: History, now: float) -> None:
        """Moves the view, the scroll bar and the small plots on with the signal."""
        behind = history.newest - self.view.end
        if not self.view.frozen:
            self.view.end = paced_end(self.view.end, history.newest, now - self._frame_time)
        self.strip.show_frozen(
            f"FROZEN, {clock_text(max(behind, 0))} ago. Space goes live" if self.view.frozen else ""
        )
        ends = history.newest, self.view.end
        if max(abs(end - before) for end, before in zip(ends, self._plotted)) > _PLOT_SECONDS:
            self._plotted = ends
            self._plot(history)

    def _plot(self, history: History) -> None:
        """Brings up to date all that need not move with each frame."""
        if not self.scrollbar.isSliderDown():
            self.scrollbar.setRange(int(10 * history.oldest), int(10 * history.newest))
            self.scrollbar.setValue(int(10 * self.view.end))
        settings, seen = (
            history.layout.settings,
            (self.view.end - self.traces.seconds, self.view.end),
        )
        seconds = max(interval_plot.SECONDS / TIME_SCALES[settings["species"]], self.traces.seconds)
        end = max(min(sum(seen) / 2 + seconds / 2, history.newest), seconds)
        times, lengths, reasons = history.intervals_between(end - seconds, end)
        self.intervals.show_intervals(
            interval_plot.Tachogram(times, lengths, reasons.astype(int), (end - seconds, end), seen)
        )
        start = history.newest - settings["hrv_window"]
        times, lengths, reasons = history.intervals_between(start, history.newest)
        self.show_band_power(self.spectra.channel)
        self.show_subject(
            Subject(
                history,
                self.traces.lead or 0,
                max(start, 0),
                history.newest,
                (times, lengths, reasons == 0),
                history.interval_spectrum,
            )
        )
        self.vitals.trend.update()
        self.canceller.refresh()

    def _arrange(self, layout: Layout, history: History) -> None:
        """Fits the window to a new layout, and to the history that goes with it."""
        old = self.history
        self.history = self.vitals.trend.history = self.biofeedback.history = history
        settings, table = (
            Settings(**layout.settings).changed({"preset": layout.preset}),
            layout.table,
        )
        self.show_signal(history, layout.title or layout.info.name, signal_kind(table, settings))
        self.vitals.trend.setHidden(self.traces.kind.shows_fetus)
        self.spectra = self.spectra if history is old else LiveSpectra(self.view, history)
        self.spectra.follow_layout()
        further = drawn_further(
            further_spectra(settings.spectrum, table.labels, table.with_spectra)
        )
        self.show_spectra(
            self.spectra,
            {
                key: (name, FurtherSpectrum(self.spectra, key, table.drawn.index(channel)))
                for key, (name, channel) in further.items()
            },
        )
        self.actions_by_name["Twelve-lead grid"].setEnabled(bool(self.traces.channels))
        self.measures.show_layout(layout)
        self.controls.show_layout(layout)
        self.canceller.show_layout(layout)
        self.facts.setToolTip(plain_tip(f"LSL outlets: {', '.join(layout.outlets)}"))

    def _show_status(self, status: Status) -> None:
        self.status, reason = status, status.vitals.reason
        self.vitals.show_status(status)
        self.banner.show_status(status)
        self.transport.show_state(status.replay)
        self.canceller.show_trouble(status.canceller_trouble)
        if not status.trouble:
            self.show_heart(reason != "no ECG")
        self.biofeedback.is_live = not status.trouble and not reason
        compiling = compiling_text(*status.compiled) if status.compiled else ""
        if compiling and self.history and self.history.is_raw:
            compiling += "; this is the raw signal"
        if status.connection.is_starting or status.connection is Connection.PAUSED:
            self.strip.show_state(f"{compiling or status.trouble.capitalize()}…")
        elif status.hint and not status.trouble and reason in ("", "too fast", "no ECG"):
            self.strip.show_state(as_sentence(status.hint), is_fault=reason != "no ECG")
        else:
            trouble = trouble_and_remedy(status)
            self.strip.show_state(trouble or compiling, is_fault=bool(trouble))
        self.actions_by_name["Record"].setText("Stop recording" if status.recording else "Record")
        facts = [status.source]
        if self.history:
            layout = self.history.layout
            self.spectra.follow_status(status)
            self.measures.show_status(status, self.history)
            self.traces.lead = (
                layout.channels.index(status.lead) if status.lead in layout.channels else None
            )
            facts += _facts(status, layout)
        self.facts.setText("   |   ".join(filter(None, facts)))


def _facts(status: Status, layout: Layout) -> list[str]:
    """The items of the status bar; some may be empty."""
    species = layout.settings["species"]
    return [
        "" if species == "human" else f"species: {species.upper()}",
        f"{status.rate:.1f} Hz" if status.rate > 0 else "",
        f"delay {1000 * status.delay:.1f} ms"
        if np.isfinite(status.delay) and not status.trouble
        else "",
        f"{status.lost} samples lost",
        "LOSING PACKETS" if status.losing_packets else "",
        str(status.pulses or ""),
        f"hum {status.hum:.1f} Hz" if status.hum else "no hum",
        status.canceller_trouble.upper(),
        "OVERLOAD: spectra paused" if status.shedding else "",
        f"outlets: {layout.outlets[0]} and {len(layout.outlets) - 1} more"
        if layout.outlets
        else "",
    ]
