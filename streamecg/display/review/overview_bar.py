"""The whole recording at a glance: its rate, quality, rhythm and markers."""

from typing import Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from streamecg.core.stage import Array
from streamecg.display.common.axes import round_range
from streamecg.display.common.traces import draw_line, round_down
from streamecg.display.common.viewport import RIGHT, Viewport, clock_text
from streamecg.display.review.whole_recording import WholeRecording
from streamecg.heart.update import LIKELY_RHYTHM

_RATE_HEIGHT, _BAND, _AXIS = 32, 12, 15
_OF_THE_HEART, _OF_ANY_SIGNAL = ("ectopic", "quality", "rhythm"), ("markers", "conditions")
_TICKS = (1, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600)
_ALIGN = QtCore.Qt.AlignmentFlag


class OverviewBar(QtWidgets.QWidget):
    """A bar that shows the whole recording.

    A click goes to that time, and a drag selects a span. ``seen`` and ``span`` are drawn on it.
    """

    clicked = QtCore.Signal(float)
    selected = QtCore.Signal(float, float)

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self._view = view
        self.seen, self._pressed = (0.0, 0.0), 0
        self.span: tuple[float, float] | None = None
        self._picture: tuple[object, QtGui.QPixmap] | None = None
        self._rate_height, self._bands = 0, tuple[str, ...]()
        self.show_heart(True)

    def show_heart(self, has_heart: bool) -> None:
        """Shows the heart's rate and bands, or leaves them out."""
        bands = (*_OF_THE_HEART, *_OF_ANY_SIGNAL) if has_heart else _OF_ANY_SIGNAL
        if bands != self._bands:
            self._rate_height, self._bands = _RATE_HEIGHT if has_heart else 0, bands
            self.setFixedHeight(self._rate_height + len(bands) * _BAND + _AXIS)
            self.outdate()

    def show_recording(self, recording: WholeRecording) -> None:
        self._recording, self.span = recording, None
        self.outdate()

    def outdate(self) -> None:
        """Marks the bar as out of date, because there is more to show or the beats have changed."""
        self._picture = None
        self.update()

    def column_of(self, time: Any) -> Any:
        return self._view.left + time / self._recording.newest * self._view.paper_width(
            self.width()
        )

    def _time_at(self, x: float) -> float:
        share = (x - self._view.left) / self._view.paper_width(self.width())
        return min(max(share, 0.0), 1.0) * self._recording.newest

    def mousePressEvent(self, event: Any) -> None:
        self._pressed = event.pos().x()

    def mouseMoveEvent(self, event: Any) -> None:
        if abs(event.pos().x() - self._pressed) > 3:
            low, high = sorted((self._pressed, event.pos().x()))
            self.span = self._time_at(low), self._time_at(high)
            self.update()

    def mouseReleaseEvent(self, event: Any) -> None:
        self.mouseMoveEvent(event)
        if self.span and abs(event.pos().x() - self._pressed) > 3:
            self.selected.emit(*self.span)
        else:
            self.clicked.emit(self._time_at(event.pos().x()))

    def paintEvent(self, event: Any) -> None:
        look = (self.size(), self._view.theme, self._view.left)
        theme = self._view.theme
        if self._picture is None or self._picture[0] != look:
            self._picture = look, self._render()
        painter = QtGui.QPainter(self)
        painter.drawPixmap(0, 0, self._picture[1])
        for span, name in ((self.span, theme.accent), (self.seen, theme.text)):
            if span:
                left, right = (self.column_of(max(time, 0)) for time in span)
                box = QtCore.QRectF(left, 0, max(right - left, 2), self.height() - _AXIS)
                colour = QtGui.QColor(name)
                painter.setPen(colour)
                painter.drawRect(box)
                colour.setAlpha(45)
                painter.fillRect(box, colour)
        painter.end()

    def _render(self) -> QtGui.QPixmap:
        picture = QtGui.QPixmap(self.size() * self.devicePixelRatio())
        theme = self._view.theme
        picture.setDevicePixelRatio(self.devicePixelRatio())
        picture.fill(QtGui.QColor(theme.paper))
        painter = QtGui.QPainter(picture)
        font = painter.font()
        font.setPixelSize(11)
        painter.setFont(font)
        self._draw_axes(painter)
        if self._rate_height:
            self._draw_rate(painter)
        self._draw_bands(painter)
        self._draw_conditions(painter)
        painter.end()
        return picture

    def _draw_axes(self, painter: QtGui.QPainter) -> None:
        theme, duration, left = self._view.theme, self._recording.newest, self._view.left
        painter.setPen(QtGui.QColor(theme.faint))
        for row, name in enumerate(self._bands):
            painter.drawText(
                0, self._rate_height + row * _BAND, left - 5, _BAND, _ALIGN.AlignRight, name
            )
        if self._rate_height:
            painter.drawText(
                0, 0, left - 5, _RATE_HEIGHT, _ALIGN.AlignRight | _ALIGN.AlignVCenter, "heart rate"
            )
        least = duration * 80 / self._view.paper_width(self.width())
        step = next(
            (tick for tick in _TICKS if tick >= least), 86_400 * max(round_down(least / 43_200), 1)
        )
        for time in np.arange(0, duration, step):
            at = round(self.column_of(time))
            painter.fillRect(at, 0, 1, self.height() - _AXIS, QtGui.QColor(theme.grid))
            painter.drawText(
                at - 40, self.height() - _AXIS, 80, _AXIS, _ALIGN.AlignCenter, clock_text(time)
            )

    def _means(self, times: Array, values: Array) -> tuple[Array, Array]:
        """The middle of each pixel column, or of each 3 s, and the mean of the known values in it."""
        duration = self._recording.newest
        known = np.isfinite(values)
        count = int(min(self._view.paper_width(self.width()), duration / 3 + 1))
        places = np.minimum(times[known] / duration * count, count - 1).astype(int)
        with np.errstate(invalid="ignore"):
            means = np.bincount(places, values[known], count) / np.bincount(places, minlength=count)
        return self.column_of((np.arange(count) + 0.5) / count * duration), means

    def _draw_rate(self, painter: QtGui.QPainter) -> None:
        scale = self._recording.analysis.time_base.scale
        x, lengths = self._means(*self._recording.table.measured_intervals(scale))
        if np.isfinite(lengths).any():
            low, high = round_range(60 / lengths, 10)
            beside = QtCore.QRect(self.width() - RIGHT + 6, 0, RIGHT, _RATE_HEIGHT)
            painter.drawText(beside, _ALIGN.AlignTop, f"{high:g} bpm")
            painter.drawText(beside, _ALIGN.AlignBottom, f"{low:g}")
            painter.setPen(QtGui.QColor(self._view.theme.trace))
            painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
            draw_line(painter, x, 2 + (high - 60 / lengths) / (high - low) * (_RATE_HEIGHT - 4))
            painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing, False)

    def _draw_conditions(self, painter: QtGui.QPainter) -> None:
        top, tint = (
            self._rate_height + self._bands.index("conditions") * _BAND,
            QtGui.QColor(self._view.theme.marker),
        )
        tint.setAlpha(80)
        painter.setPen(QtGui.QColor(self._view.theme.text))
        for name, start, end in self._recording.conditions:
            left, right = round(self.column_of(start)), round(self.column_of(end))
            box = QtCore.QRect(left, top, max(right - left - 1, 1), _BAND)
            painter.fillRect(box, tint)
            if painter.fontMetrics().horizontalAdvance(name) < box.width():
                painter.drawText(box, _ALIGN.AlignCenter, name)

    def _draw_bands(self, painter: QtGui.QPainter) -> None:
        recording, theme, beats = self._recording, self._view.theme, self._recording.table.rows

        def fill(band: str, left: float, width: float, share: float, colour: str) -> None:
            if band not in self._bands:
                return
            bottom = self._rate_height + (self._bands.index(band) + 1) * _BAND - 1
            height = share * (_BAND - 2)
            painter.fillRect(
                QtCore.QRectF(left, bottom - height, max(width, 1), height), QtGui.QColor(colour)
            )

        def bars(band: str, times: Array, values: Array, colour: str) -> None:
            x, means = self._means(times, values)
            width = self._view.paper_width(self.width()) / len(x)
            for at, share in zip(x[means > 0].tolist(), means[means > 0].tolist()):
                fill(band, at - width / 2, width, share, colour)

        for label in "SFV":
            for at in np.unique(self.column_of(beats["time"][beats["label"] == label]).astype(int)):
                fill("ectopic", at, 1, 1, theme.of_label(label))
        detected = recording.analysis.beats.rows
        bars("quality", detected["time"], detected["quality"], theme.raw)
        rhythm = recording.rows_between("rhythm", 0, np.inf)
        for chances, colour in zip(rhythm.T[1:], (theme.accent, theme.alarm)):
            bars("rhythm", rhythm[:, 0], (chances > LIKELY_RHYTHM) * 1.0, colour)
        colours = {"marker": theme.marker, "unusable": theme.alarm, "excluded": theme.faint}
        for mark in (mark for mark in recording.marks() if mark.kind in colours):
            left, right = self.column_of(mark.time), self.column_of(mark.time + mark.duration)
            if mark.kind == "marker":
                fill("markers", left, 2, 1, theme.marker)
            fill(
                "markers" if mark.kind == "marker" else "quality",
                left,
                right - left,
                0.3 if mark.kind == "marker" else 1,
                colours[mark.kind],
            )
