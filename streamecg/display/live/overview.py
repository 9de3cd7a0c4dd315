"""The overview of several people: a row for each, from which a click opens their full view."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from streamecg.control.commands import Command
from streamecg.core.results import Vitals
from streamecg.display.common.menu_window import CAUTION, MenuWindow
from streamecg.display.common.tables import plain_tip
from streamecg.display.common.theme import (
    DARK,
    LIGHT,
    apply_theme,
    ignore_width,
    plain_label,
    set_style,
    whole,
)
from streamecg.display.common.traces import draw_line, thin
from streamecg.display.common.viewport import Viewport
from streamecg.display.live.controls import MarkerBox, RecordingBanner, toggle_recording
from streamecg.display.live.history import History, history_for
from streamecg.display.live.panels import GOOD_QUALITY
from streamecg.display.live.transport import TransportBar
from streamecg.display.live.window import MonitorWindow, paced_end, silent_status
from streamecg.live.messages import Connection, Layout, Mark, Message, Notice, Samples, Status

_FRAME_MILLISECONDS = 40
_ALIGN = QtCore.Qt.AlignmentFlag
# The least and the most height of a row, and the width of its name and of its state, in pixels.
_LEAST_HEIGHT, _MOST_HEIGHT, _NAME_WIDTH, _STATE_WIDTH = 36, 220, 170, 215
# A trace is fitted to its row this often, from this many seconds.
_FIT_SECONDS, _FITTED_SECONDS = 1.0, 6
_HINT = f"Click a row for that person's full view. F1 lists the keys. {CAUTION}"


def state_of(status: Status) -> tuple[str, bool]:
    """The state of a person's signal in a few words, and whether it is a fault."""
    reason = status.vitals.reason
    if status.connection.is_starting or status.connection is Connection.PAUSED:
        return f"{status.trouble}…", False
    if status.trouble:
        return f"NO SIGNAL: {status.trouble}", True
    if reason in ("starting", "no ECG"):
        return reason, False
    if reason:
        return f"{'LEAD OFF' if reason in ('flat', 'missing') else 'CHECK LEAD'}: {reason}", True
    return "good" if status.vitals.quality > GOOD_QUALITY else "some noise", False


class PersonRow(QtWidgets.QWidget):
    """One person's name, trace, heart rate and signal state. ``full_view`` is their open window."""

    clicked = QtCore.Signal()

    def __init__(self, name: str, view: Viewport) -> None:
        super().__init__()
        self.name, self._view = name, view
        self.history: History | None = None
        self.status = Status(name, Connection.STARTING)
        self.full_view: MonitorWindow | None = None
        self.inbox: deque[Message] = deque()
        self._end, self._range = 0.0, (math.nan, math.nan)
        self._status_time = self._frame_time = self._fitted = time.monotonic()
        self.setMinimumHeight(_LEAST_HEIGHT)
        self.setMaximumHeight(_MOST_HEIGHT)
        self.setCursor(QtCore.Qt.CursorShape.PointingHandCursor)
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def take(self, message: Message) -> None:
        """Keeps a message. While the full view is open, that keeps the history for both."""
        if isinstance(message, Status):
            self.status, self._status_time = message, time.monotonic()
        if self.full_view:
            self.inbox.append(message)
        elif isinstance(message, Layout):
            self.history = history_for(message, self.history)
        elif isinstance(message, Samples) and self.history:
            self.history.add(message)
        elif isinstance(message, Mark) and self.history:
            self.history.marks.append(message)

    def advance(self) -> None:
        """Moves on to the next frame."""
        now = time.monotonic()
        self.history = self.full_view.history if self.full_view else self.history
        self.status = silent_status(self.status, now - self._status_time) or self.status
        if self.history:
            self._end = paced_end(self._end, self.history.newest, now - self._frame_time)
        self._frame_time = now
        self.update()

    def mousePressEvent(self, event: Any) -> None:
        self.clicked.emit()

    def paintEvent(self, event: Any) -> None:
        painter, theme, height = QtGui.QPainter(self), self._view.theme, self.height()
        state, is_fault = state_of(self.status)
        painter.fillRect(self.rect(), QtGui.QColor(theme.paper))
        right = self.width() - _STATE_WIDTH
        for left, width in ((0, _NAME_WIDTH), (right, _STATE_WIDTH)):
            painter.fillRect(
                left, 0, width, height, QtGui.QColor(theme.alarm if is_fault else theme.panel)
            )
        size, text = min(round(0.6 * height), 44), "white" if is_fault else theme.text
        self._write(
            painter, self.name, QtCore.QRect(8, 0, _NAME_WIDTH - 12, height), min(size, 32), text
        )
        rate = QtCore.QRect(right + 8, 0, round(2.2 * size), height)
        self._write(
            painter, whole(self._vitals.heart_rate), rate, size, text if is_fault else theme.trace
        )
        words = QtCore.QRect(rate.right(), 0, self.width() - rate.right() - 4, height)
        self._write(painter, state, words, 13, text if is_fault else theme.faint, wraps=True)
        if self.history:
            self._draw_trace(
                painter, self.history, QtCore.QRect(_NAME_WIDTH, 0, right - _NAME_WIDTH, height)
            )
        painter.setClipping(False)
        painter.fillRect(0, height - 1, self.width(), 1, QtGui.QColor(theme.grid))
        painter.end()

    @property
    def _vitals(self) -> Vitals:
        return Vitals() if self.status.trouble else self.status.vitals

    def _write(
        self,
        painter: QtGui.QPainter,
        text: str,
        box: QtCore.QRect,
        size: int,
        colour: str,
        *,
        wraps: bool = False,
    ) -> None:
        """Writes at this size, or as much smaller as it takes to fit: a name is never cut short."""
        font = painter.font()
        font.setPixelSize(size)
        width = QtGui.QFontMetrics(font).horizontalAdvance(text)
        if not wraps and width > box.width():
            font.setPixelSize(max(size * box.width() // width, 6))
        painter.setFont(font)
        painter.setPen(QtGui.QColor(colour))
        option = QtGui.QTextOption(_ALIGN.AlignVCenter)
        option.setWrapMode(option.WrapMode.WordWrap if wraps else option.WrapMode.NoWrap)
        painter.drawText(QtCore.QRectF(box), text, option)

    def _draw_trace(self, painter: QtGui.QPainter, history: History, area: QtCore.QRect) -> None:
        """Draws the lead at a size that fills the row, with a tick for each beat and a line for each marker."""
        theme, per_second = self._view.theme, self._view.pixels_per_second
        channels = history.layout.channels
        column = channels.index(self.status.lead) if self.status.lead in channels else 0
        last = math.floor(self._end * per_second)
        x, values = thin(
            history.clean, last - area.width(), last, per_second, slice(column, column + 1)
        )
        self._fit(values[x > area.width() - _FITTED_SECONDS * per_second, 0])
        low, high = self._range
        painter.setClipRect(area)
        painter.setPen(QtGui.QPen(QtGui.QColor(theme.trace), 0))
        shares = np.clip((values[:, 0] - (low + high) / 2) / (high - low), -1, 1)
        draw_line(painter, area.left() + x, area.height() * (0.53 - 0.8 * shares))
        start = self._end - area.width() / per_second
        for beat in history.beats_between(start, self._end):
            at = area.right() + round(beat.time * per_second) - last
            painter.fillRect(at - 1, 0, 3, 4, QtGui.QColor(theme.of_label(beat.label or "N")))
        for mark in history.marks_between(start, self._end):
            if mark.kind == "marker":
                at = area.right() + round(mark.time * per_second) - last
                painter.fillRect(at, 0, 1, area.height(), QtGui.QColor(theme.marker))

    def _fit(self, values: Any) -> None:
        """Moves the range of the trace when it is clearly wrong. A flat line keeps the last one."""
        if time.monotonic() - self._fitted < _FIT_SECONDS and self._range[0] < self._range[1]:
            return
        self._fitted, known = time.monotonic(), values[np.isfinite(values)]
        if not len(known):
            return
        (low, high), (old_low, old_high) = (float(known.min()), float(known.max())), self._range
        slack = 0.2 * (old_high - old_low)
        if math.isnan(slack) or (
            self.status.vitals.reason != "flat"
            and max(abs(low - old_low), abs(high - old_high)) > slack
        ):
            self._range = low, max(high, low + 1e-12 + 1e-6 * abs(low))


class OverviewWindow(MenuWindow):
    """Takes each person's messages from ``inbox``, and gives the user's wishes to ``command`` with a name.

    With a pattern for ``recordings``, it need not ask where one should go.
    """

    mouse_help = (("Click on a row", "Open that person's full view"),)

    def __init__(
        self,
        inbox: deque[tuple[str, Message]],
        command: Callable[[tuple[str, Command]], None],
        recordings: str,
        names: Sequence[str],
    ) -> None:
        super().__init__(("View", "Session", "Replay"))
        self._inbox, self._command, self._recordings = inbox, command, recordings
        self.view = Viewport(pixels_per_mm=self.logicalDpiX() / 25.4)
        apply_theme(self.view.theme)
        self.setWindowTitle(f"streamecg: {', '.join(names)}")
        self.file_stem = "group"
        self.rows = {name: PersonRow(name, self.view) for name in names}
        self.banner, self.notice = RecordingBanner(), plain_label(_HINT)
        self.banner.stop.clicked.connect(self._record)
        self.banner.wanted.connect(lambda name: self._for_all(Command("markers", (name,))))
        self.marker_box = MarkerBox(lambda text: self._for_all(Command("mark", (text,))))
        self.transport = TransportBar(self, self._for_all)
        self._lay_out()
        self._add_actions()
        self.restore_theme()
        self.resize(self.screen().availableGeometry().size() * 0.94)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(_FRAME_MILLISECONDS)

    @property
    def status(self) -> Status:
        """The status that knows most of the recording, which is the same for all."""
        running = [
            row.status for row in self.rows.values() if row.status.connection is not Connection.BUSY
        ]
        return max(
            running or [Status()], key=lambda status: (bool(status.recording), not status.trouble)
        )

    def _lay_out(self) -> None:
        rows = QtWidgets.QVBoxLayout(inner := QtWidgets.QWidget())
        rows.setContentsMargins(0, 0, 0, 0)
        rows.setSpacing(0)
        for row in self.rows.values():
            rows.addWidget(row, 100)
            row.clicked.connect(lambda row=row: self.open_full_view(row))
        rows.addStretch(1)
        area = QtWidgets.QScrollArea()
        area.setWidget(inner)
        area.setWidgetResizable(True)
        area.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)
        area.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)
        column = QtWidgets.QVBoxLayout(centre := QtWidgets.QWidget())
        column.setContentsMargins(0, 0, 0, 2)
        column.setSpacing(2)
        for widget in (self.banner, area, self.transport, self.notice):
            column.addWidget(widget)
        ignore_width(self.notice)
        self.notice.setIndent(4)
        centre.setFocusPolicy(QtCore.Qt.FocusPolicy.StrongFocus)
        self.setCentralWidget(centre)
        centre.setFocus()

    def _add_actions(self) -> None:
        self.add_theme_toggle("T", self._light)
        for number, row in enumerate(self.rows.values(), 1):
            name, key = (
                f"Full view of {row.name}".replace("&", "&&"),
                str(number) if number < 10 else "",
            )
            self.add_action("View", name, key, row.clicked.emit)
        record = self.add_action("Session", "Record", "R", self._record)
        marker = self.add_action("Session", "Add marker", "M", self.marker_box.add)
        self.add_action("Session", "Name a marker", "Shift+M", self.marker_box.begin_naming)
        bar = self.addToolBar("Session")
        bar.setMovable(False)
        bar.toggleViewAction().setVisible(False)
        bar.addAction(record)
        bar.addSeparator()
        bar.addWidget(self.marker_box)
        bar.addAction(marker)
        self.finish_menus("End the session")

    def _for_all(self, command: Command) -> None:
        self._command(("", command))

    def _light(self, is_light: bool) -> None:
        self.view.theme = LIGHT if is_light else DARK
        apply_theme(self.view.theme)

    def _record(self) -> None:
        toggle_recording(self, self.status.recording, self._recordings, self._for_all)

    def open_full_view(self, row: PersonRow) -> None:
        """Opens a person's own window, with all that has come so far; or raises it, if it is open."""
        if not row.full_view:
            row.inbox.clear()
            window = MonitorWindow(
                row.inbox, lambda command: self._command((row.name, command)), self._recordings
            )
            window.become_part(row.history)
            window.closed.connect(lambda: self._close_full_view(row))
            row.inbox.append(row.status)
            row.full_view = window
            self._command((row.name, Command("draw", (True,))))
        row.full_view.show()
        row.full_view.raise_()
        row.full_view.activateWindow()

    def _close_full_view(self, row: PersonRow) -> None:
        window, row.full_view = row.full_view, None
        if window:
            window.refresh()
            row.history = window.history
            window.deleteLater()
            self._command((row.name, Command("draw", (False,))))

    def notify(self, notice: Notice) -> None:
        self.notice.setText(notice.text.split("\n")[0])
        self.notice.setToolTip(plain_tip(notice.text))
        set_style(
            self.notice,
            f"background: {self.view.theme.alarm}; color: white" if notice.is_error else "",
        )

    def refresh(self) -> None:
        """Takes in the waiting messages, and draws a frame."""
        for _ in range(len(self._inbox)):
            name, message = self._inbox.popleft()
            if name:
                self.rows[name].take(message)
            if isinstance(message, Notice) and (message.is_error or not name):
                self.notify(message._replace(text=f"{name}: {message.text}".removeprefix(": ")))
        for row in self.rows.values():
            row.advance()
        self.banner.show_status(status := self.status)
        self.transport.show_state(status.replay)
        self.actions_by_name["Record"].setText("Stop recording" if status.recording else "Record")

    def closeEvent(self, event: Any) -> None:
        recording = self.status.recording
        event.setAccepted(
            not recording or self.confirms(f"End the session, and stop the recording {recording}?")
        )
        for row in self.rows.values() if event.isAccepted() else ():
            if row.full_view:
                row.full_view.close()
