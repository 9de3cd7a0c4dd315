"""A plot's frame, with its ticks, and the mapping of values into it."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui

from streamecg.core.stage import Array
from streamecg.display.common.traces import draw_line
from streamecg.display.common.viewport import Viewport

_ALIGN = QtCore.Qt.AlignmentFlag
# The least room for a tick's text, in lines of text, along x and along y.
_X_ROOM, _Y_ROOM = 3.0, 1.3
Range = tuple[float, float]


def round_range(values: Array, step: float) -> Range:
    """The multiples of ``step`` that enclose the values."""
    low, high = np.nanmin(values) / step, np.nanmax(values) / step
    return step * math.floor(low), step * math.floor(high + 1)


def ticks(low: float, high: float, most: float) -> list[float]:
    """Round values within the range: up to about ``most``, but at least two."""
    if not high > low:
        return []
    power, chosen = 10.0 ** math.floor(math.log10(high - low)), list[float]()
    for step in (power * factor for factor in (5, 2, 1, 0.5, 0.2, 0.1, 0.05)):
        values = [
            step * n
            for n in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        ]
        if len(chosen) >= 2 and len(values) > most:
            break
        chosen = values
    return chosen


class Axes:
    """Draws a plot's frame, ticks and values within ``box``.

    It keeps ``margins`` free for the ticks' texts, at the left and the right.
    """

    def __init__(
        self,
        painter: QtGui.QPainter,
        view: Viewport,
        box: QtCore.QRect,
        margins: tuple[int, int] = (42, 12),
        text_size: int = 12,
    ) -> None:
        self.painter, self.theme, self._whole = painter, view.theme, box
        font = painter.font()
        font.setPixelSize(text_size)
        painter.setFont(font)
        self.line_height = painter.fontMetrics().height()
        self.box = box.adjusted(
            margins[0], self.line_height + 5, -margins[1], -self.line_height - 2
        )

    def set_up(
        self,
        caption: str,
        xs: Range,
        ys: Range,
        x_unit: str = "",
        x_text: Callable[[float], str] = "{:g}".format,
    ) -> None:
        """Sets the ranges, and draws the frame. The ``caption`` names the unit of y."""
        self._xs, self._ys = xs, ys
        painter, box, height = self.painter, self.box, self.line_height
        grid, faint = QtGui.QColor(self.theme.grid), QtGui.QColor(self.theme.faint)
        painter.setPen(faint)
        self._write_caption(caption)
        along = ticks(
            *xs,
            box.width()
            / max(
                _X_ROOM * height,
                painter.fontMetrics().horizontalAdvance(f"{x_text(round(xs[1]))}    "),
            ),
        )
        for value in along:
            at, text = round(self.x(value)), x_text(value)
            if x_unit and value == along[-1]:
                text += f" {x_unit}"
            width = painter.fontMetrics().horizontalAdvance(text) + 2
            painter.fillRect(at, box.top(), 1, box.height() + 3, grid)
            left = min(at - width // 2, self._whole.right() - width)
            painter.drawText(left, box.bottom() + 3, width, height, _ALIGN.AlignCenter, text)
        for value in ticks(*ys, box.height() / (_Y_ROOM * height)):
            at, text = (
                round(self.y(value)),
                f"{value / 1000:g}k" if abs(value) >= 1e4 else f"{value:g}",
            )
            painter.fillRect(box.left() - 3, at, box.width() + 3, 1, grid)
            painter.drawText(
                box.left() - 105, at - height // 2, 100, height, _ALIGN.AlignRight, text
            )
        painter.fillRect(box.left(), box.top(), 1, box.height(), faint)
        painter.fillRect(box.left(), box.bottom(), box.width(), 1, faint)
        painter.setClipRect(box.adjusted(0, -3, 3, 3))

    def _write_caption(self, caption: str) -> None:
        """Writes it as much smaller as it takes to fit."""
        painter, usual = self.painter, self.painter.font()
        font, room = painter.font(), self._whole.width() - 6
        while QtGui.QFontMetrics(font).horizontalAdvance(caption) > room and font.pixelSize() > 7:
            font.setPixelSize(font.pixelSize() - 1)
        painter.setFont(font)
        painter.drawText(
            self._whole.adjusted(4, 1, 0, 0), _ALIGN.AlignTop | _ALIGN.AlignLeft, caption
        )
        painter.setFont(usual)

    def say(self, text: str) -> None:
        """Writes why there is nothing to plot."""
        self.painter.setPen(QtGui.QColor(self.theme.faint))
        self.painter.drawText(self._whole, _ALIGN.AlignCenter, text)

    def legend(self, entries: Sequence[tuple[str, str]]) -> None:
        """Writes each (text, colour) at the right of the caption."""
        self.painter.setClipping(False)
        right = self.box.right()
        for text, colour in reversed(entries):
            width = self.painter.fontMetrics().horizontalAdvance(f"  {text}")
            self.painter.setPen(QtGui.QColor(colour))
            top = self._whole.top() + 1
            self.painter.drawText(
                right - width, top, width, self.line_height, _ALIGN.AlignRight, text
            )
            right -= width

    def line(self, x: Array, y: Array, colour: str, width: int = 1) -> None:
        self.painter.setPen(QtGui.QPen(QtGui.QColor(colour), width))
        draw_line(self.painter, self.x(x), self.y(y))

    def dots(self, x: Array, y: Array, colour: str) -> None:
        brush = QtGui.QColor(colour)
        for column, row in zip(self.x(x).tolist(), self.y(y).tolist()):
            self.painter.fillRect(QtCore.QRectF(column - 1.5, row - 1.5, 3, 3), brush)

    def band(self, start: float, end: float, colour: str) -> None:
        """Tints the plot between two values of x."""
        if start < end:
            tint = QtGui.QColor(colour)
            tint.setAlpha(45)
            left, right = self.x(start), self.x(end)
            self.painter.fillRect(
                QtCore.QRectF(left, self.box.top(), right - left, self.box.height()), tint
            )

    def x(self, values: Any) -> Any:
        """The columns of pixels at these values."""
        low, high = self._xs
        return self.box.left() + (values - low) / (high - low) * self.box.width()

    def y(self, values: Any) -> Any:
        low, high = self._ys
        return self.box.bottom() - (values - low) / (high - low + 1e-30) * self.box.height()
