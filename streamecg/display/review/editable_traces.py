"""Traces on which beats can be chosen, dragged and added with the mouse."""

from typing import Any

from pyqtgraph.Qt import QtCore, QtGui

from streamecg.display.common.annotations import TEXT_ROW
from streamecg.display.common.traces import TOP, Traces
from streamecg.display.common.viewport import Viewport

_REACH_PIXELS, _DRAG_PIXELS = 9, 3


class EditableTraces(Traces):
    """A click near a beat chooses it, and dragging its label moves it. Any other drag is a span.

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
