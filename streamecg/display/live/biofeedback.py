"""The participant's own window for slow-breathing exercises: a pacer beside the heart rate."""

import math
import time
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from streamecg.display.common.axes import Axes, round_range
from streamecg.display.common.fields import ViewBox
from streamecg.display.common.viewport import Viewport
from streamecg.display.live.history import History

# The paces in breaths a minute, and the length of the heart rate that is plotted.
_PACES, _SECONDS = (4.5, 5, 5.5, 6, 6.5, 7, 8, 10, 12), 60
_ALIGN = QtCore.Qt.AlignmentFlag


class Biofeedback(QtWidgets.QWidget):
    """A circle to breathe with, the heart rate beat by beat, and its coherence; and nothing else.

    The box ``pace`` belongs in the operator's window. F11 or a double click fills the screen.
    """

    closed = QtCore.Signal()

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self._view = view
        self._phase = 0.0
        self._moved = time.monotonic()
        self.history: History | None = None
        self.is_live = False
        self.pace = ViewBox([f"{pace:g} breaths a minute" for pace in _PACES])
        self.pace.setCurrentIndex(_PACES.index(6))
        self.setWindowTitle("streamecg: biofeedback")
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_QuitOnClose, False)
        self.resize(1000, 560)

    def keyPressEvent(self, event: Any) -> None:
        if event.key() == QtCore.Qt.Key.Key_F11:
            self.mouseDoubleClickEvent(event)
        elif event.key() == QtCore.Qt.Key.Key_Escape:
            self.showNormal()

    def mouseDoubleClickEvent(self, event: Any) -> None:
        self.setWindowState(self.windowState() ^ QtCore.Qt.WindowState.WindowFullScreen)

    def closeEvent(self, event: Any) -> None:
        self.closed.emit()

    @property
    def fullness(self) -> float:
        """How full the pacer asks the lungs to be, from 0 to 1."""
        return 0.5 - 0.5 * math.cos(2 * math.pi * self._phase)

    @property
    def coherence(self) -> float:
        rows = self.history.newest_rows.get("hrv") if self.history and self.is_live else None
        return float(rows["coherence"][-1]) if rows else math.nan

    def paintEvent(self, event: Any) -> None:
        now = time.monotonic()
        painter = QtGui.QPainter(self)
        theme = self._view.theme
        self._phase = (
            self._phase + (now - self._moved) * _PACES[self.pace.currentIndex()] / 60
        ) % 1
        self._moved = now
        painter.fillRect(self.rect(), QtGui.QColor(theme.paper))
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        split = self.width() * 2 // 5
        self._draw_rate(
            painter, QtCore.QRect(split, 70, self.width() - split - 20, self.height() - 90)
        )
        painter.setClipping(False)
        font = painter.font()
        font.setPixelSize(26)
        painter.setFont(font)
        painter.setPen(QtGui.QColor(theme.text))
        painter.drawText(
            split,
            10,
            self.width() - split,
            50,
            _ALIGN.AlignCenter,
            f"Coherence {self.coherence:.1f}"
            if self.coherence >= 0
            else "Coherence needs a steady minute",
        )
        self._draw_pacer(painter, QtCore.QRect(0, 0, split, self.height()))
        painter.end()

    def _draw_pacer(self, painter: QtGui.QPainter, box: QtCore.QRect) -> None:
        theme = self._view.theme
        largest = 0.38 * min(box.width(), box.height())
        centre = QtCore.QPointF(box.center())
        painter.drawText(
            box.adjusted(0, 0, 0, -20),
            _ALIGN.AlignBottom | _ALIGN.AlignHCenter,
            "Breathe in" if self._phase < 0.5 else "Breathe out",
        )
        painter.setPen(QtGui.QColor(theme.faint))
        painter.drawEllipse(centre, largest, largest)
        painter.setBrush(QtGui.QColor(theme.marker))
        radius = largest * (0.25 + 0.75 * self.fullness)
        painter.drawEllipse(centre, radius, radius)

    def _draw_rate(self, painter: QtGui.QPainter, box: QtCore.QRect) -> None:
        axes = Axes(painter, self._view, box, text_size=18)
        end = self.history.newest if self.history else 0.0
        recent = [
            i for i in (self.history.intervals if self.history else ()) if i.time > end - _SECONDS
        ]
        rates = np.array([math.nan if interval.reason else 60 / interval.rr for interval in recent])
        if np.isfinite(rates).sum() < 2 or not self.is_live:
            axes.say("Waiting for the heart")
            return
        axes.set_up("Heart rate, bpm", (-_SECONDS, 0), round_range(rates, 5), "s")
        axes.line(
            np.array([interval.time - end for interval in recent]), rates, axes.theme.trace, 3
        )
