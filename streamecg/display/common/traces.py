"""The traces on ECG paper, with beat marks and calipers."""

import math
import time
from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from streamecg.core.channels import STATE_NAMES
from streamecg.core.signal import millivolts_per
from streamecg.core.stage import Array
from streamecg.display.common.annotations import LABEL_ROW, TEXT_ROW, draw_annotations
from streamecg.display.common.shown import Sampled, Shown, SignalKind
from streamecg.display.common.viewport import LEFT, RIGHT, Viewport, clock_text, yield_cpu

_STEPS = np.array([1, 2, 5, 10])

TOP, _BOTTOM, _LEAST_ROW, _WIDEST_NAME = TEXT_ROW + LABEL_ROW, 22, 16, 190
# Rows of EEG may be this low, with their names in two columns, so that a whole cap is in view.
_LEAST_EEG_ROW, _SMALL_TEXT = 6, 11
_ALIGN = QtCore.Qt.AlignmentFlag
_RESCALE_SECONDS = 0.5
# The scale is fitted to at least this many seconds, thinned to this many columns a second.
_FIT_SECONDS, _FIT_RATE = 8, 25
# That time is cut into up to this many pieces, each long enough to hold a beat.
_MOST_PIECES, _PIECE_SECONDS = 5, 1.5
# A scale stays while it is within these shares of the best, and a centre within this share of a row.
_SMALLEST_SCALE, _LARGEST_SCALE, _CENTRE_SLACK = 0.33, 1.2, 0.2
# Smooth lines cost too much for more rows than this.
_MOST_SMOOTH_ROWS = 4
# A box of the grid is 0.5 mV if that is between these heights in pixels, or fits a row.
_SMALLEST_BOX, _USUAL_BOX = 8, 45


def thin(
    signal: Sampled, first: int, end: int, per_second: float, channels: slice
) -> tuple[Array, Array]:
    """Points (x, values) for pixel columns ``first`` to ``end``, with x from 0.

    Where samples outnumber columns, each column gives its lowest and its highest, so no peak is
    lost. A column with a missing sample is NaN, so no gap is bridged.
    """
    per_column = signal.rate / per_second
    edges = np.ceil(np.arange(first, end + 1) * per_column).astype(int)
    rows = signal.ring.read(edges[0], edges[-1], channels)
    if per_column < 2 or not len(rows):
        return np.arange(edges[0], edges[-1]) / per_column - first, rows
    # Short columns repeat their last sample, so that all can be reduced at once.
    index = (
        np.minimum(edges[:-1] + np.arange(int(per_column) + 1)[:, None], edges[1:] - 1) - edges[0]
    )
    grouped = rows[index]
    low, high = grouped.min(axis=0), grouped.max(axis=0)
    rising = grouped[-1] >= grouped[0]
    values = np.stack((np.where(rising, low, high), np.where(rising, high, low)), axis=1)
    return np.arange(2 * len(low)) / 2, values.reshape(-1, rows.shape[1])


def _typical_range(values: Array, pieces: int = 5) -> tuple[Array, Array]:
    """Each channel's median low and high over a few stretches, so one spike counts for nothing."""
    parts = [part for part in np.array_split(values, pieces) if len(part)]
    extremes = np.array([(np.fmin.reduce(part), np.fmax.reduce(part)) for part in parts])
    low, high = np.ma.median(np.ma.masked_invalid(extremes), axis=0).filled(np.nan)
    return low, high


def round_down(value: float) -> float:
    """The largest of 1, 2, 5, 10, … that is not above the value."""
    decade = 10.0 ** np.floor(np.log10(value))
    return float(decade * _STEPS[_STEPS * decade <= value * 1.0001][-1])


def draw_line(painter: QtGui.QPainter, x: Array, y: Array) -> None:
    """A polyline that breaks at NaN."""
    yield_cpu()
    known = np.isfinite(y)
    edges = np.flatnonzero(np.diff(known, prepend=False, append=False))
    for first, end in zip(edges[::2], edges[1::2]):
        polygon = pg.functions.create_qpolygonf(int(end - first))
        points = pg.functions.ndarray_from_qpolygonf(polygon)
        points[:, 0], points[:, 1] = x[first:end], y[first:end]
        painter.drawPolyline(polygon)


class Traces(QtWidgets.QWidget):
    """Draws the signal, with a row for each channel.

    Drag to measure, and right-click to clear; hidden rows are scrolled to.
    """

    scrolled = QtCore.Signal(float)
    measuring = QtCore.Signal()

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self.view = view
        self.history: Shown | None = None
        self.lead: int | None = None
        self.only_lead = False
        self.kind = SignalKind()
        self.states: Array = np.zeros(
            0, int
        )  # the worst of each channel in the last seconds that are seen
        self.first_row = 0
        self.calipers: list[tuple[float, float]] = []
        self.scale = math.nan  # pixels for one unit
        self._centres = np.zeros((2, 0))
        self._rescaled = 0.0
        self.setMinimumHeight(140)
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def show_history(self, history: Shown) -> None:
        self.history, self.scale, self.first_row, self.calipers = history, math.nan, 0, []
        self._centres = np.full((2, history.info.channels), np.nan)
        # Rows share one scale in the first channel's unit.
        sizes = [millivolts_per(unit) for unit in history.info.units]
        self._unit_ratios = np.array(
            [size / sizes[0] if size and sizes[0] else 1.0 for size in sizes]
        )
        self._gains = np.ones(len(sizes))
        self._millivolts = sizes[0]
        names = [f"▸{label}" for label in history.info.labels]
        widest = max(map(self.fontMetrics().horizontalAdvance, names))
        widest += self.fontMetrics().horizontalAdvance(" clipped") if self.kind.state_columns else 0
        self.states = np.zeros(len(sizes), int)
        self.view.left = max(min(widest + 10, _WIDEST_NAME), LEFT)
        self.rescale()

    @property
    def _factors(self) -> Array:
        """What each channel is multiplied by before ``scale``."""
        return self._unit_ratios * self._gains

    @property
    def seconds(self) -> float:
        """The length of signal that fits across."""
        return self.view.paper_width(self.width()) / self.view.pixels_per_second

    def rescale(self) -> None:
        """Fits the scale again at the next frame."""
        self._rescaled = 0.0

    @property
    def rows(self) -> slice:
        """The channels that are drawn."""
        assert self.history
        count = self.history.info.channels
        if self.only_lead:
            return slice(self.lead or 0, (self.lead or 0) + 1)
        if self.kind.is_eeg:
            least_row = _LEAST_EEG_ROW
        elif self.kind.twelve_leads:
            least_row = _SMALL_TEXT
        else:
            least_row = _LEAST_ROW
        fitting = max((self.height() - TOP - _BOTTOM) // least_row, 1)
        first = max(min(self.first_row, count - fitting), 0)
        return slice(first, min(first + fitting, count))

    def measurement(self) -> str:
        """The time and amplitude between the calipers, as text."""
        if len(self.calipers) < 2:
            return ""
        (start, y0), (end, y1) = self.calipers
        seconds = abs(end - start)
        rate = f" ({60 / seconds:.0f} bpm)" if seconds > 0.1 else ""
        gains = self._gains[self.rows]
        place = ((y0 + y1) / 2 - TOP) / (self.height() - TOP - _BOTTOM)
        gain = gains[min(max(int(place * len(gains)), 0), len(gains) - 1)]
        return f"{1000 * seconds:.0f} ms{rate}   {self._amount((y0 - y1) / (self.scale * gain))}"

    def _amount(self, units: float) -> str:
        """An amplitude in the first channel's unit, as text."""
        assert self.history
        if self._millivolts is None:
            return f"{units:.3g} {self.history.info.units[0] or 'units'}"
        millivolts = units * self._millivolts
        return (
            f"{millivolts:.3g} mV"
            if abs(millivolts) >= (1 if self.kind.is_eeg else 0.1)
            else f"{1000 * millivolts:.3g} µV"
        )

    def _fit(self, history: Shown, row_height: float, width: int) -> None:
        """Moves the scale and each row's centre, but only when they are clearly wrong."""
        view, rows = self.view, self.rows
        seconds = min(max(width / view.pixels_per_second, _FIT_SECONDS), view.end - history.oldest)
        first, end = round((view.end - seconds) * _FIT_RATE), round(view.end * _FIT_RATE)
        if end - first < 5:
            return
        pieces = int(min(max(seconds / _PIECE_SECONDS, 1), _MOST_PIECES))
        ranges = [
            _typical_range(thin(s, first, end, _FIT_RATE, rows)[1], pieces)
            for s in (history.clean, history.raw)
        ]
        all_spans = (ranges[0][1] - ranges[0][0]) * self._unit_ratios[rows]
        numbers = np.arange(rows.start, rows.stop)
        has_own_gain = ~np.isin(numbers, self.kind.eeg_rows(history.info.channels))
        has_own_gain &= not has_own_gain.all()
        is_usual = (all_spans > 0) & ~has_own_gain
        is_good = is_usual & (self.states[rows] == 0)
        spans = all_spans[is_good if is_good.any() else is_usual]
        if view.gain and self._millivolts:
            self.scale = view.gain * view.pixels_per_mm * self._millivolts
        elif len(spans):
            unit = view.pixels_per_mm * (self._millivolts or 1)
            # The more rows there are, the more each may fill, and the largest may overlap.
            height = min(0.6 + 0.1 * len(spans), self.most_fill) * row_height
            best = height / float(np.quantile(spans, 0.75 if len(spans) > 4 else 1)) / unit
            if not _SMALLEST_SCALE < self.scale / unit / best < _LARGEST_SCALE:
                self.scale = round_down(best) * unit
        elif not self.scale > 0:  # a flat line has no size, but must be seen
            self.scale = 10 * view.pixels_per_mm * (self._millivolts or 1e-6)
        self._gains[numbers[~has_own_gain]] = 1.0
        for group in self.kind.own_gains:
            own = np.isin(numbers, group) & has_own_gain & (all_spans > 0)
            if own.any():
                best = row_height / (all_spans[own].max() * self.scale)
                if not _SMALLEST_SCALE < self._gains[numbers[own][0]] / best < 1.0:
                    self._gains[[*group]] = round_down(best)
        for centres, (low, high) in zip(self._centres, ranges):
            middle = (low + high) / 2
            pixels_off = np.abs(middle - centres[rows]) * self.scale * self._factors[rows]
            astray = ~(pixels_off < _CENTRE_SLACK * row_height)
            centres[rows] = np.where(astray & np.isfinite(middle), middle, centres[rows])

    def paintEvent(self, event: Any) -> None:
        painter = QtGui.QPainter(self)
        view = self.view
        history = self.history
        painter.fillRect(self.rect(), QtGui.QColor(view.theme.paper))
        area = QtCore.QRect(
            view.left, TOP, view.paper_width(self.width()), self.height() - TOP - _BOTTOM
        )
        if history:
            stretches = view.stretches(area.width())
            end = min(view.end, history.newest)
            self.states = self.kind.worst_states(history, end - 1.5, end + 0.5)
            if time.monotonic() - self._rescaled > _RESCALE_SECONDS and not self.calipers:
                self._rescaled = time.monotonic()
                self._fit(history, self.row_height(area), area.width())
            self._draw_paper(painter, area, stretches)
            yield_cpu()
            self.draw_signal(painter, history, area)
            self._draw_calipers(painter, area, stretches[0][0])
        painter.end()

    @property
    def most_fill(self) -> float:
        """The share of its row's height that a usual channel may take."""
        return 1.0 if self.kind.is_eeg else 1.3

    def row_height(self, area: QtCore.QRect) -> float:
        return float(area.height() / (self.rows.stop - self.rows.start))

    def draw_signal(self, painter: QtGui.QPainter, history: Shown, area: QtCore.QRect) -> None:
        """Draws the rows with their names and marks."""
        rows = self.rows
        middles = TOP + self.row_height(area) * (np.arange(rows.stop - rows.start) + 0.5)
        self._draw_names(painter, history, middles)
        for stretch in self.view.stretches(area.width()):
            draw_annotations(painter, self.view, history, area, stretch)
            self.draw_rows(painter, area, stretch, rows, middles, self.row_height(area))

    def draw_rows(
        self,
        painter: QtGui.QPainter,
        area: QtCore.QRect,
        stretch: tuple[int, int, int],
        rows: slice,
        middles: Array,
        row_height: float,
    ) -> None:
        """Draws one stretch of these channels within ``area``: the raw signal, and over it the cleaned.

        EEG, and any channel that is bad in this stretch, stays within its own row.
        """
        assert self.history
        (first, end, x), theme = stretch, self.view.theme
        layers = [(0, self.history.clean)]
        if self.view.overlay:
            layers.insert(0, (1, self.history.raw))
        painter.setClipRect(area)
        is_bad = self._mark_bad(painter, area.left() + x, (first, end), rows, middles, row_height)
        reach = np.where(is_bad | (self.kind.is_eeg and len(middles) > 1), row_height / 2, np.inf)
        for is_raw, signal in layers:
            columns, values = thin(signal, first, end, self.view.pixels_per_second, rows)
            yield_cpu()
            heights = (values - self._centres[is_raw, rows]) * (self.scale * self._factors[rows])
            painter.setPen(QtGui.QPen(QtGui.QColor(theme.raw if is_raw else theme.trace), 0))
            is_smooth = not is_raw and self.rows.stop - self.rows.start <= _MOST_SMOOTH_ROWS
            painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing, is_smooth)
            for y in np.clip(middles - np.clip(heights, -reach, reach), -10, self.height() + 10).T:
                draw_line(painter, columns + area.left() + x, y)
                if is_smooth:
                    draw_line(painter, columns + area.left() + x + 0.5, y + 0.5)
            painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing, False)
        painter.setClipping(False)

    def _mark_bad(
        self, painter: QtGui.QPainter, left: int, columns: tuple[int, int], rows: slice, middles: Array,
        row_height: float,
    ) -> Array:  # fmt: skip
        """Tints the seconds in which each row was bad, and returns which rows had any."""
        assert self.history
        (first, end), per_second = columns, self.view.pixels_per_second
        times, states = self.kind.states_between(
            self.history, first / per_second - 1, end / per_second + 1
        )
        tint = QtGui.QColor(self.view.theme.alarm)
        tint.setAlpha(60)
        for second, row in zip(*np.nonzero(states[:, rows])):
            start, stop = (
                np.clip((times[second] + np.array([-1, 0])) * per_second, first, end) - first
            )
            stop = end - first if second == len(times) - 1 else stop
            box = QtCore.QRectF(
                left + round(start),
                middles[row] - row_height / 2,
                round(stop) - round(start),
                row_height,
            )
            painter.fillRect(box, tint)
        return np.asarray(states[:, rows].any(axis=0))

    def name_of(self, row: int) -> str:
        """A row's label, with its state if that is bad, and else with any gain of its own."""
        assert self.history
        gain = "" if self._gains[row] == 1 else f" ×{self._gains[row]:g}"
        return self.history.info.labels[row] + (
            f" {STATE_NAMES[self.states[row]]}" if self.states[row] else gain
        )

    def _draw_paper(
        self, painter: QtGui.QPainter, area: QtCore.QRect, stretches: list[tuple[int, int, int]]
    ) -> None:
        view, per_second = self.view, self.view.pixels_per_second
        grid, faint = QtGui.QColor(view.theme.grid), QtGui.QColor(view.theme.faint)
        box = 0.5 / self._millivolts if self._millivolts else math.nan
        if self.scale > 0 and not self.kind.is_eeg:
            largest = max(min(self.row_height(area), area.height() / 3), _USUAL_BOX)
            if not _SMALLEST_BOX <= box * self.scale <= largest:  # as with no known unit
                unit = self._millivolts or 1
                box = round_down(_USUAL_BOX / self.scale * unit) / unit
            for y in np.arange(area.top(), area.bottom(), box * self.scale):
                painter.fillRect(area.left(), int(y), area.width(), 1, grid)
        painter.setPen(faint)
        every = 5 * max(round(round_down(150 / per_second)), 1)
        for first, end, x in stretches:
            for tick in range(math.ceil(first / per_second * 5), math.ceil(end / per_second * 5)):
                at = self.view.left + x + round(tick * per_second / 5) - first
                width = (tick % 5 == 0) + (not self.kind.is_eeg)
                painter.fillRect(at, area.top(), width, area.height(), grid)
                if tick % every == 0 and tick >= 0:
                    text = clock_text(tick // 5)
                    painter.drawText(
                        at - 40, area.bottom() + 6, 80, _BOTTOM - 6, _ALIGN.AlignCenter, text
                    )
        if self.scale > 0 and self.kind.is_eeg:
            self._draw_scale_bar(painter, area)
        elif self.scale > 0:
            legend = "box\n0.2 s\n" + self._amount(box).replace(" units", "\nunits")
            painter.drawText(area.right() + 7, area.top(), RIGHT, 80, _ALIGN.AlignLeft, legend)

    def _draw_scale_bar(self, painter: QtGui.QPainter, area: QtCore.QRect) -> None:
        """Draws a bar of a round voltage, beside the lines that are a second apart."""
        unit = self._millivolts or 1
        size = round_down(_USUAL_BOX / self.scale * unit) / unit
        left, height = area.right() + 7, round(size * self.scale)
        painter.fillRect(left, area.top(), 2, height, QtGui.QColor(self.view.theme.faint))
        text = self._amount(size).replace(" units", "\nunits") + "\ngrid 1 s"
        painter.drawText(left, area.top() + height + 2, RIGHT, 80, _ALIGN.AlignLeft, text)

    def _draw_names(self, painter: QtGui.QPainter, history: Shown, middles: Array) -> None:
        rows, theme, usual_font = self.rows, self.view.theme, painter.font()
        height = middles[1] - middles[0] if len(middles) > 1 else math.inf
        if height < _LEAST_ROW:
            font = painter.font()
            font.setPixelSize(_SMALL_TEXT)
            painter.setFont(font)
        columns = 2 if height < _SMALL_TEXT else 1
        width = (self.view.left - 6) // columns
        for row, middle in enumerate(middles, rows.start):
            is_lead = row == self.lead and history.info.channels > 1 and self.kind.has_leads
            colour = theme.alarm if self.states[row] else theme.accent if is_lead else theme.text
            painter.setPen(QtGui.QColor(colour))
            name = painter.fontMetrics().elidedText(
                ("▸" if is_lead else "") + self.name_of(row),
                QtCore.Qt.TextElideMode.ElideMiddle,
                width,
            )
            box = QtCore.QRect(row % columns * width, round(middle) - 10, width, 20)
            painter.drawText(box, _ALIGN.AlignRight | _ALIGN.AlignVCenter, name)
        painter.setFont(usual_font)
        if not self.only_lead and rows.stop - rows.start < history.info.channels:
            painter.setPen(QtGui.QColor(self.view.theme.faint))
            text = f"{rows.start + 1}–{rows.stop}\nof {history.info.channels}\nPgUp\nPgDn"
            painter.drawText(
                self.width() - RIGHT + 6, self.height() - 90, RIGHT, 80, _ALIGN.AlignLeft, text
            )

    def _draw_calipers(self, painter: QtGui.QPainter, area: QtCore.QRect, first: int) -> None:
        if not self.calipers:
            return
        theme = self.view.theme
        xs = [
            round(self.view.left + at * self.view.pixels_per_second - first)
            for at, _ in self.calipers
        ]
        painter.setPen(QtGui.QPen(QtGui.QColor(theme.accent), 1, QtCore.Qt.PenStyle.DashLine))
        for x, (_, y) in zip(xs, self.calipers):
            painter.drawLine(x, area.top(), x, area.bottom())
            painter.drawLine(min(xs) - 12, int(y), max(xs) + 12, int(y))
        text = self.measurement()
        width = painter.fontMetrics().horizontalAdvance(text) + 16
        box = QtCore.QRect(max(min(max(xs) + 16, area.right() - width), 0), 0, width, TEXT_ROW)
        painter.fillRect(box, QtGui.QColor(theme.panel))
        painter.drawText(box, _ALIGN.AlignCenter, text)

    def _point(self, event: Any) -> tuple[float, float]:
        """The time and the height in pixels of a mouse event."""
        first = self.view.stretches(self.view.paper_width(self.width()))[0][0]
        place = event.position() if hasattr(event, "position") else event.localPos()
        return (place.x() - self.view.left + first) / self.view.pixels_per_second, place.y()

    def mousePressEvent(self, event: Any) -> None:
        self.calipers = []
        if event.button() == QtCore.Qt.MouseButton.LeftButton and self.scale > 0:
            self.measuring.emit()
            self.calipers = [self._point(event)] * 2

    def mouseMoveEvent(self, event: Any) -> None:
        if self.calipers:
            self.calipers[1] = self._point(event)

    def mouseReleaseEvent(self, event: Any) -> None:
        self.mouseMoveEvent(event)
        if self.calipers and self.calipers[0] == self.calipers[1]:
            self.calipers = []

    def turn_rows(self, steps: int) -> None:
        """Scrolls through the channels."""
        if self.history:
            self.first_row = max(self.rows.start + steps, 0)
            self.rescale()

    def wheelEvent(self, event: Any) -> None:
        turn = event.angleDelta()
        hidden = (
            self.history
            and not self.only_lead
            and self.rows != slice(0, self.history.info.channels)
        )
        if hidden and turn.y():
            self.turn_rows(-2 if turn.y() > 0 else 2)
        else:
            self.scrolled.emit(-(turn.x() or turn.y()) / 120)
