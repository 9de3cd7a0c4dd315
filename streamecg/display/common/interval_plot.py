"""The intervals around the view, beat by beat, with the reason for each that is not used."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from streamecg.core.beat_row import Reason
from streamecg.core.stage import Array
from streamecg.display.common.axes import Axes, Range
from streamecg.display.common.tables import plain_tip
from streamecg.display.common.viewport import RIGHT, Viewport, tick_text

# The plot's length, in seconds of a human heart.
SECONDS = 60.0
EXPLANATIONS = {
    Reason.NONE: "used",
    Reason.GAP: "gap: the signal was missing or had no beats",
    Reason.LEAD: "lead: its beats come from two leads",
    Reason.EXCLUDED: "excluded: a stretch within it is left out",
    Reason.ECTOPIC: "ectopic: a beat is S, V or F",
    Reason.NOISE: "noise: a beat lies in poor signal",
    Reason.SHAPE: "shape: a beat is not surely a normal one",
    Reason.UNTRUSTED: "untrusted: the corrections say so",
    Reason.RHYTHM: "rhythm: a beat may be missed or false",
    Reason.TIMING: "timing: a beat's time is too unsure",
    Reason.PAUSE: "pause: the heart was silent in good signal",
}
# The range reaches at least this share beyond the used intervals' median, and for others at most this.
_LEAST_REACH, _MOST_REACH = 0.04, 0.6
# As a share of the range, and then in pixels.
_MARGIN, _CROSS, _POINTER_REACH = 0.1, 3, 8


class Tachogram(NamedTuple):
    """The intervals to plot, each with its end, its length in seconds and its ``Reason``.

    ``shown`` is the plot's own span, and ``seen`` that of the traces. ``conditions`` are (name, start,
    end).
    """

    times: Array
    lengths: Array
    reasons: Array
    shown: Range
    seen: Range
    conditions: Sequence[tuple[str, float, float]] = ()


class IntervalPlot(QtWidgets.QWidget):
    """Plots used intervals as dots and the others as crosses. One beyond the range lies at its edge."""

    clicked = QtCore.Signal(float)

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self._view = view
        self.tachogram: Tachogram | None = None
        # What was written beside the crosses, and above the conditions.
        self.words: list[str] = []
        self.setMinimumHeight(116)
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMouseTracking(True)

    def show_intervals(self, tachogram: Tachogram | None) -> None:
        self.tachogram = tachogram
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter, theme, shown = QtGui.QPainter(self), self._view.theme, self.tachogram
        painter.fillRect(self.rect(), QtGui.QColor(theme.paper))
        axes = Axes(painter, self._view, self.rect(), (self._view.left, RIGHT))
        self.words = []
        if shown is None or not len(shown.times):
            axes.say("No intervals here")
            painter.end()
            return
        is_used, limits = shown.reasons == Reason.NONE, _range_of(shown)
        lengths, margin = np.clip(1000 * shown.lengths, *limits), _MARGIN * (limits[1] - limits[0])
        limits = limits[0] - margin, limits[1] + margin
        for row, (text, colour) in enumerate(
            (("• used", theme.trace), ("× not used", theme.accent)), 2
        ):
            painter.setPen(QtGui.QColor(colour))
            painter.drawText(axes.box.right() + 6, row * axes.line_height, text)
        # The reasons have a line of their own, under the lowest interval.
        spare = (
            (limits[1] - limits[0])
            * axes.line_height
            / max(axes.box.height() - axes.line_height, 1)
        )
        axes.set_up("Interval, ms", shown.shown, (limits[0] - spare, limits[1]), x_text=tick_text)
        axes.band(*shown.seen, theme.faint)
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        axes.line(shown.times, np.where(is_used, lengths, np.nan), theme.trace)
        axes.dots(shown.times[is_used], lengths[is_used], theme.trace)
        self._draw_unused(axes, shown.times[~is_used], lengths[~is_used], shown.reasons[~is_used])
        painter.setClipping(False)
        self._draw_conditions(axes, shown)
        painter.end()

    def _draw_unused(self, axes: Axes, times: Array, lengths: Array, reasons: Array) -> None:
        painter, written_to = axes.painter, -math.inf
        painter.setPen(QtGui.QPen(QtGui.QColor(axes.theme.accent), 1.4))
        for x, y, reason in zip(axes.x(times).tolist(), axes.y(lengths).tolist(), reasons.tolist()):
            for way in (-_CROSS, _CROSS):
                painter.drawLine(QtCore.QLineF(x - _CROSS, y - way, x + _CROSS, y + way))
            word = Reason(reason).word
            width = painter.fontMetrics().horizontalAdvance(word)
            left = min(x - _CROSS, axes.box.right() - width)
            if left > written_to:  # words must not collide
                painter.drawText(QtCore.QPointF(left, axes.box.bottom() - 3), word)
                self.words.append(word)
                written_to = left + width + _CROSS

    def _draw_conditions(self, axes: Axes, shown: Tachogram) -> None:
        painter, colour, (first, last) = axes.painter, QtGui.QColor(axes.theme.marker), shown.shown
        painter.setPen(colour)
        written_to = float(self._view.left + 6)
        for name, start, end in shown.conditions:
            if start < last and end > first:
                left, right = axes.x(max(start, first)), axes.x(min(end, last))
                painter.fillRect(
                    QtCore.QRectF(left, axes.box.top() - 3, right - left - 2, 3), colour
                )
                left = max(left, written_to)
                text = painter.fontMetrics().elidedText(
                    name, QtCore.Qt.TextElideMode.ElideRight, int(right - left)
                )
                painter.drawText(QtCore.QPointF(left, axes.box.top() - 6), text)
                written_to = left + painter.fontMetrics().horizontalAdvance(f"{text} ")
                self.words.append(text)

    def _time_at(self, x: float) -> float:
        first, last = self.tachogram.shown if self.tachogram else (math.nan, math.nan)
        return first + (x - self._view.left) / self._view.paper_width(self.width()) * (last - first)

    def mousePressEvent(self, event: Any) -> None:
        if self.tachogram:
            self.clicked.emit(self._time_at(event.pos().x()))

    def mouseMoveEvent(self, event: Any) -> None:
        text, x = "", event.pos().x()
        if (shown := self.tachogram) and len(shown.times):
            nearest = np.abs(shown.times - self._time_at(x)).argmin()
            if (
                self._time_at(x - _POINTER_REACH)
                < shown.times[nearest]
                < self._time_at(x + _POINTER_REACH)
            ):
                text = f"{1000 * shown.lengths[nearest]:.0f} ms, {EXPLANATIONS[Reason(shown.reasons[nearest])]}"
        self.setToolTip(plain_tip(text))


def _range_of(shown: Tachogram) -> Range:
    """Returns a range in ms that holds every used interval, and the others unless they lie too far out."""
    lengths, is_used = 1000 * shown.lengths, shown.reasons == Reason.NONE
    usual = float(np.median(lengths[is_used] if is_used.any() else lengths))
    near = np.clip(lengths, (1 - _MOST_REACH) * usual, (1 + _MOST_REACH) * usual)
    held = np.r_[
        np.where(is_used, lengths, near), (1 - _LEAST_REACH) * usual, (1 + _LEAST_REACH) * usual
    ]
    return held.min(), held.max()
