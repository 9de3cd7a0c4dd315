"""One spectrum as a picture, on the traces' time axis."""

import math
import time
from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from streamecg.core.stage import Array
from streamecg.display.common.shown import Spectral, SpectrumSource
from streamecg.display.common.spectrum_text import point_text, title_text
from streamecg.display.common.traces import draw_line
from streamecg.display.common.viewport import RIGHT, Viewport, yield_cpu
from streamecg.spectra import SPECTRA
from streamecg.spectra.moments import instantaneous_frequency

_MARGIN, _TITLE = 4, 17
# The colours span this much below the top level.
_RANGE_DB = 35
# The top level is a little over the typical peak of the last seconds.
_LEVEL_SECONDS, _LEVEL_QUANTILE, _HEADROOM_DB = 10, 0.8, 3
# It moves in steps, and only when it is this far off, so that the colours do not flicker.
_STEP_DB, _HYSTERESIS_DB = 5.0, 7
# This far below the top, the instantaneous frequency only jumps about, and is not drawn.
_WEAK_DB = 25
# Labels of the frequency axis are at least this many pixels apart; in a low panel, the second number.
_TICK_PIXELS, _CLOSEST_TICKS = 30, 15
_ALIGN = QtCore.Qt.AlignmentFlag


def shades(values: Array, power: int, top: float) -> Array:
    """Colour indices: 0 for NaN, and 1 to 255 over the decibels below ``top``.

    A signed power shows its positive part; a signed or complex amplitude, its magnitude.
    """
    size = values if power == 2 and values.dtype.kind == "f" else np.abs(values)
    if power:
        with np.errstate(divide="ignore"):
            size = 1 + (20 / power * np.log10(np.maximum(size, 0)) - top) / _RANGE_DB
    return np.nan_to_num(np.clip(size, 0, 1) * 254 + 1, nan=0).astype(np.uint8)


def _ticks(freqs: Array, height: int) -> list[float]:
    """Returns round frequencies for an axis of this many pixels, which may reach past its ends."""
    if freqs[0]:  # the rows are evenly spaced in octaves
        return [digit * 10.0**power for power in range(4) for digit in (1, 2, 5)]
    least = freqs[-1] / max(height / _TICK_PIXELS, min(height / _CLOSEST_TICKS, 3), 1)
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(digit * decade for digit in (1, 2, 5, 10) if digit * decade >= least)
    return [step * count for count in range(int(freqs[-1] / step) + 2)]


def _place(event: Any) -> QtCore.QPoint:
    return (event.position() if hasattr(event, "position") else event.localPos()).toPoint()


class SpectrumPanel(QtWidgets.QWidget):
    """Draws the spectrum called ``name``. ``top`` is the level of its brightest colour, in dB.

    ``title`` and ``readout`` are the texts above the picture, as they were last drawn.
    """

    scrolled = QtCore.Signal(float)
    enlarge_toggled = QtCore.Signal()

    def __init__(self, view: Viewport, source: SpectrumSource, name: str) -> None:
        super().__init__()
        self.view, self.source, self.name = view, source, name
        self.is_enlarged = self._was_on_button = False
        self.title = self.readout = ""
        self._pointer: QtCore.QPoint | None = None
        self._kind = SPECTRA[name]
        self.show_line = name == "bessel"
        self.show_phase = False
        self.top = math.nan
        self._levelled = 0.0
        self._colours = [
            [
                QtGui.qRgb(*map(int, rgb))
                for rgb in pg.colormap.get(map_name).getLookupTable(nPts=255, alpha=False)
            ]
            for map_name in ("viridis", "CET-CBC1")
        ]
        scale = np.arange(255, 0, -1, dtype=np.uint8)[:, None].repeat(4, 1)
        self._bars = [self._image(scale, colours) for colours in self._colours]
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMouseTracking(True)

    def show_source(self, source: SpectrumSource) -> None:
        """Draws from this source from now on, and fits the colours to it anew if it is another."""
        if source is not self.source:
            self.source, self.top = source, math.nan
        self.update()

    @property
    def area(self) -> QtCore.QRect:
        """The place of the picture."""
        width, height = self.view.paper_width(self.width()), self.height() - _TITLE - _MARGIN
        return QtCore.QRect(self.view.left, _TITLE, width, height)

    @property
    def button(self) -> QtCore.QRect:
        """The place of the word that enlarges or restores the panel."""
        return QtCore.QRect(self.area.right() + 6, 0, RIGHT - 6, _TITLE)

    def _level(self, picture: Spectral) -> None:
        """Moves ``top`` to follow the spectrum."""
        end = min(picture.ring.end, round(self.view.end * picture.rate))
        peaks = np.abs(picture.ring.read(end - round(_LEVEL_SECONDS * picture.rate), end)).max(
            axis=1
        )
        peaks = peaks[(peaks > 0) & np.isfinite(peaks)]
        if len(peaks):
            typical = float(np.quantile(peaks, _LEVEL_QUANTILE))
            wanted = 20 / self._kind.power * math.log10(typical) + _HEADROOM_DB
            if not abs(wanted - self.top) < _HYSTERESIS_DB:
                self.top = _STEP_DB * round(wanted / _STEP_DB)

    def _image(self, indices: Array, colours: list[int]) -> QtGui.QImage:
        yield_cpu()
        self._pixels = np.ascontiguousarray(indices)
        image = pg.functions.ndarray_to_qimage(self._pixels, QtGui.QImage.Format.Format_Indexed8)
        image.setColorTable([QtGui.QColor(self.view.theme.paper).rgb(), *colours])
        return image.convertToFormat(QtGui.QImage.Format.Format_RGB32)

    def paintEvent(self, event: Any) -> None:
        painter, view = QtGui.QPainter(self), self.view
        painter.fillRect(self.rect(), QtGui.QColor(view.theme.paper))
        area = self.area
        start = view.end - max(area.width() / view.pixels_per_second, _LEVEL_SECONDS)
        picture = self.source.picture(self.name, start, view.end)
        if picture:
            if self._kind.power and (math.isnan(self.top) or time.monotonic() - self._levelled > 1):
                self._levelled = time.monotonic()
                self._level(picture)
            for first, end, x in view.stretches(area.width()):
                painter.setClipRect(self.view.left + x, area.top(), end - first, area.height())
                self._draw(painter, picture, area, first, end, x)
            painter.setClipping(False)
            self._draw_axes(painter, picture.freqs, area)
        elif view.frozen:
            painter.setPen(QtGui.QColor(view.theme.faint))
            painter.drawText(area, _ALIGN.AlignCenter, "Computing…")
        self.readout = self._under_pointer(picture, area) if picture else ""
        self._draw_heading(painter, area)
        painter.end()

    def _under_pointer(self, picture: Spectral, area: QtCore.QRect) -> str:
        """Describes the cell of the picture that the pointer is on; empty if it is on none."""
        if self._pointer is None or not area.contains(self._pointer):
            return ""
        across = self._pointer.x() - area.left()
        for first, end, x in self.view.stretches(area.width()):
            seconds = (first + across - x + 0.5) / self.view.pixels_per_second
            if x <= across < x + end - first and seconds >= 0:
                column = round(seconds * picture.rate)
                height = (area.bottom() - self._pointer.y() + 0.5) / area.height()
                row = int(height * len(picture.freqs))
                value = picture.ring.read(column, column + 1)[0, row].item()
                unit = self.source.info.units[self.source.channel]
                return point_text(self.name, column / picture.rate, picture.freqs[row], value, unit)
        return ""

    def _draw_heading(self, painter: QtGui.QPainter, area: QtCore.QRect) -> None:
        """Draws the title, the readout and the button. The title gives way to the readout."""
        source, theme, metrics = self.source, self.view.theme, self.fontMetrics()
        self.title = (
            title_text(self.name, source.info.labels[source.channel], source.settings)
            + (", phase" if self.show_phase else "")
            + (", with instantaneous frequency" if self.show_line else "")
        )
        row = QtCore.QRect(area.left(), 0, area.width(), _TITLE)
        title = self.title
        if self.readout:
            room = row.width() - metrics.horizontalAdvance(f"{self.readout}    ")
            title = metrics.elidedText(title, QtCore.Qt.TextElideMode.ElideRight, room)
        for colour, place, align, text in (
            (theme.faint, row, _ALIGN.AlignLeft, title),
            (theme.text, row, _ALIGN.AlignRight, self.readout),
            (theme.marker, self.button, _ALIGN.AlignLeft, "Restore" if self.is_enlarged else "Enlarge"),
        ):  # fmt: skip
            painter.setPen(QtGui.QColor(colour))
            painter.drawText(place, align | _ALIGN.AlignVCenter, text)

    def _draw(
        self,
        painter: QtGui.QPainter,
        picture: Spectral,
        area: QtCore.QRect,
        first: int,
        end: int,
        x: int,
    ) -> None:
        """Draws one of the view's stretches."""
        width = self.view.pixels_per_second / picture.rate
        low = math.floor(first / width)
        high = math.ceil(end / width) + 1
        yield_cpu()
        values = picture.ring.read(low, high)
        if self.show_phase:
            indices = shades(np.angle(values) / (2 * np.pi) + 0.5, 0, 0)
        else:
            indices = shades(values, self._kind.power, self.top)
        left = self.view.left + x + (low - 0.5) * width - first
        painter.drawImage(
            QtCore.QRectF(left, area.top(), len(values) * width, area.height()),
            self._image(indices.T[::-1], self._colours[self.show_phase]),
        )
        if self.show_line:
            values = np.mean([np.roll(values, shift, axis=0) for shift in range(-2, 3)], axis=0)
            frequency = instantaneous_frequency(values, picture.freqs)
            frequency[~(values.max(axis=1) > 10 ** ((self.top - _WEAK_DB) / 10))] = np.nan
            painter.setPen(QtGui.QPen(QtGui.QColor("white"), 0))
            ys = area.bottom() - frequency / picture.freqs[-1] * area.height()
            draw_line(painter, left + (np.arange(len(values)) + 0.5) * width, ys)

    def _draw_axes(self, painter: QtGui.QPainter, freqs: Array, area: QtCore.QRect) -> None:
        painter.setPen(QtGui.QColor(self.view.theme.faint))
        ticks = [tick for tick in _ticks(freqs, area.height()) if freqs[0] <= tick <= freqs[-1]]
        rows = np.interp(ticks, freqs, np.arange(len(freqs)))
        last = math.inf
        for tick, row in zip(ticks, rows.tolist()):
            y = round(area.bottom() - (row + 0.5) / len(freqs) * area.height())
            painter.drawLine(self.view.left - 4, y, self.view.left - 1, y)
            y = min(max(y, 7), self.height() - 7)
            if last - y > 13:
                painter.drawText(
                    0,
                    y - 8,
                    self.view.left - 7,
                    16,
                    _ALIGN.AlignRight | _ALIGN.AlignVCenter,
                    f"{tick:g} Hz",
                )
                last = y
        bar = QtCore.QRectF(area.right() + 6, area.top(), 8, area.height())
        painter.drawImage(bar, self._bars[self.show_phase])
        ends = ("180°", "−180°") if self.show_phase else ("1", "0")
        if self._kind.power and not math.isnan(self.top):
            ends = (f"{self.top:.0f} dB", f"{self.top - _RANGE_DB:.0f} dB")
        labels = QtCore.QRect(area.right() + 17, area.top(), RIGHT, area.height())
        painter.drawText(labels, _ALIGN.AlignTop, ends[0])
        painter.drawText(labels, _ALIGN.AlignBottom, ends[1])

    def _toggle_extras(self) -> None:
        """Turns the frequency line on or off, or the phase of coherence."""
        self.show_line = not self.show_line and self.name in ("bessel", "wvd")
        self.show_phase = not self.show_phase and not self._kind.power
        self.update()

    def mousePressEvent(self, event: Any) -> None:
        self._was_on_button = self.button.contains(_place(event))
        if self._was_on_button:
            self.enlarge_toggled.emit()
        else:
            self._toggle_extras()

    def mouseDoubleClickEvent(self, event: Any) -> None:
        """Takes back what the first click on the picture did, and enlarges or restores the panel."""
        if not self._was_on_button:
            self._toggle_extras()
            self.enlarge_toggled.emit()

    def mouseMoveEvent(self, event: Any) -> None:
        self._pointer, shapes = _place(event), QtCore.Qt.CursorShape
        is_on_button = self.button.contains(self._pointer)
        self.setCursor(shapes.PointingHandCursor if is_on_button else shapes.CrossCursor)
        self.update()

    def leaveEvent(self, event: Any) -> None:
        self._pointer = None
        self.update()

    def wheelEvent(self, event: Any) -> None:
        turn = event.angleDelta()
        self.scrolled.emit(-(turn.x() or turn.y()) / 120)
