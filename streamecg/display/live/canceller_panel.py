"""The canceller panel: one channel's signals around the canceller, its weights, and its controls."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from streamecg.control.commands import Command
from streamecg.core.stage import Array
from streamecg.display.common.axes import Axes, round_range
from streamecg.display.common.fields import Box, ViewBox
from streamecg.display.common.theme import ignore_width, plain_label, set_style
from streamecg.display.common.traces import draw_line, round_down, thin
from streamecg.display.common.viewport import RIGHT, Viewport, clock_text
from streamecg.display.live.canceller_history import (
    ERROR,
    ESTIMATE,
    INPUT,
    OUTPUT,
    TRUTH,
    CancellerHistory,
    ChannelSignals,
)
from streamecg.live.messages import Layout

_ALIGN = QtCore.Qt.AlignmentFlag
_ROWS = {
    INPUT: "Input",
    ESTIMATE: "Noise\nestimate",
    OUTPUT: "Output",
    TRUTH: "Truth",
    ERROR: "Error",
}
# The scale is fitted to this many seconds, and is kept until it is wrong by these factors.
_FIT_SECONDS, _SCALE_LIMITS = 10, (0.5, 1.4)
# The learning curve has this many points, each over these seconds. The figures are of the last points.
_POINTS, _POINT_SECONDS, _RECENT_POINTS = 60, 1.0, 5
# The frequency response spans at most this many dB, and has this many points.
_RESPONSE_DB, _RESPONSE_POINTS = 50, 200
_MOST_PATHS, _NAME_SIZE = 6, 13
_SUGGESTIONS = {
    "canceller": ("nlms", "lms", "rls"),
    "step": ("auto", "0.001", "0.003", "0.01", "0.03", "0.1", "0.5", "1"),
    "taps": ("1", "2", "4", "8", "16", "32", "64"),
}
_TITLES = {"canceller": "Rule", "step": "Step", "taps": "Taps"}


class _Signals(QtWidgets.QWidget):
    """Draws a row for each signal, all at one scale and on the traces' time axis."""

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self._view = view
        self.signals: ChannelSignals | None = None
        self._centres, self._span = np.full(ERROR + 1, np.nan), math.nan
        self.setMinimumHeight(130)
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def fit(self) -> None:
        """Moves the scale and each row's centre, but only when they are clearly wrong."""
        if not self.signals:
            return
        end = round(self._view.end * self.signals.rate)
        values = self.signals.read(end - round(_FIT_SECONDS * self.signals.rate), end)
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        span = float(high[INPUT] - low[INPUT])
        if span > 0 and not _SCALE_LIMITS[0] < span / self._span < _SCALE_LIMITS[1]:
            self._span = round_down(1.6 * span)
        middles = (low + high) / 2
        is_astray = ~(np.abs(middles - self._centres) < 0.15 * self._span) & np.isfinite(middles)
        self._centres = np.where(is_astray, middles, self._centres)

    def paintEvent(self, event: Any) -> None:
        painter, view, theme = QtGui.QPainter(self), self._view, self._view.theme
        painter.fillRect(self.rect(), QtGui.QColor(theme.paper))
        if self.signals:
            rows = [*_ROWS][: 5 if self.signals.history.has_truth else 3]
            width, height = view.paper_width(self.width()), self.height() / len(rows)
            self._draw_names(painter, rows, width, height)
            painter.setClipRect(view.left, 0, width, self.height())
            colours = {
                ESTIMATE: theme.accent,
                OUTPUT: theme.trace,
                TRUTH: theme.faint,
                ERROR: theme.marker,
            }
            for first, end, left in view.stretches(width):
                x, values = thin(self.signals, first, end, view.pixels_per_second, slice(None))
                shares = np.clip((values - self._centres) / self._span, -0.75, 0.75)
                for row in rows:
                    painter.setPen(QtGui.QPen(QtGui.QColor(colours.get(row, theme.text)), 0))
                    draw_line(painter, view.left + left + x, (row + 0.5 - shares[:, row]) * height)
        painter.end()

    def _draw_names(
        self, painter: QtGui.QPainter, rows: list[int], width: int, height: float
    ) -> None:
        """Names each row at the left, and gives a row's height in the signal's unit at the right."""
        assert self.signals
        view, history = self._view, self.signals.history
        font = painter.font()
        font.setPixelSize(_NAME_SIZE)
        painter.setFont(font)
        painter.setPen(QtGui.QColor(view.theme.faint))
        for row in rows:
            top = round(row * height)
            painter.fillRect(view.left, top, width, 1, QtGui.QColor(view.theme.grid))
            painter.drawText(
                0,
                top,
                view.left - 7,
                round(height),
                _ALIGN.AlignRight | _ALIGN.AlignVCenter,
                _ROWS[row],
            )
        if self._span > 0:
            right, unit = (
                view.left + width + 6,
                history.info.units[history.channels[self.signals.channel]],
            )
            painter.drawLine(right, 0, right, round(height))
            painter.drawText(
                right + 4, 0, RIGHT, round(height), _ALIGN.AlignVCenter, f"{self._span:g} {unit}"
            )


class _Plots(QtWidgets.QWidget):
    """Draws the weights, their frequency response and the learning curve, side by side."""

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self._view = view
        self.signals: ChannelSignals | None = None
        self.curve: tuple[Array, Array] = np.empty(0), np.empty((0, ERROR + 2))
        self.setMinimumHeight(110)
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def paintEvent(self, event: Any) -> None:
        painter = QtGui.QPainter(self)
        painter.fillRect(self.rect(), QtGui.QColor(self._view.theme.paper))
        width = self.width() // 3
        for place, draw in enumerate((self._draw_weights, self._draw_response, self._draw_curve)):
            painter.setClipping(False)
            if self.signals:
                draw(
                    Axes(
                        painter,
                        self._view,
                        QtCore.QRect(place * width, 0, width, self.height()),
                        (50, 16),
                    )
                )
        painter.end()

    def _paths(self) -> list[tuple[str, Any, str]]:
        """The label, the weights and the colour of each of the channel's references."""
        assert self.signals
        theme = self._view.theme
        paths = self.signals.history.paths_to(self.signals.channel)[:_MOST_PATHS]
        colours = (theme.accent, theme.marker, theme.trace, *theme.labels[2:], theme.text)
        return [
            (*path, colour)
            for path, colour in zip(paths, colours)
            if np.isfinite(path[1].values).all()
        ]

    def _draw_weights(self, axes: Axes) -> None:
        if not (paths := self._paths()):
            axes.say("No weights for this channel")
            return
        values = np.array([weights.values for _, weights, _ in paths])
        step = round_down(max(float(np.abs(values).max()), 1e-12) / 2)
        taps = np.arange(values.shape[1])
        axes.set_up(
            "Weights, newest tap first", (-0.5, len(taps) - 0.5), round_range(np.append(values, 0), step),
            x_text=lambda tap: "" if tap % 1 else f"{tap:g}",
        )  # fmt: skip
        for place, (_, weights, colour) in enumerate(paths):
            x = taps + 0.5 * (place + 0.5) / len(paths) - 0.25
            stems = np.column_stack((np.zeros(len(x)), weights.values, np.full(len(x), np.nan)))
            axes.line(np.repeat(x, 3), stems.ravel(), colour, 2 if len(x) < 32 else 1)
            axes.dots(x, weights.values, colour)
        axes.legend([(label, colour) for label, _, colour in paths])

    def _draw_response(self, axes: Axes) -> None:
        paths = [path for path in self._paths() if path[1].values.any()]
        if not paths:
            axes.say("Nothing has been learnt yet")
            return
        # Beyond half the taps' own rate, a response only repeats itself.
        freqs = [np.linspace(0, 0.5 / weights.spacing, _RESPONSE_POINTS) for _, weights, _ in paths]
        gains = 20 * np.log10(
            [np.abs(path[1].response(f)) + 1e-30 for path, f in zip(paths, freqs)]
        )
        low, high = round_range(gains, 5)
        axes.set_up(
            "Frequency response, dB",
            (0, np.max(freqs)),
            (max(low, high - _RESPONSE_DB), high),
            "Hz",
        )
        for (*_, colour), x, gain in zip(paths, freqs, gains):
            axes.line(x, gain, colour)

    def _draw_curve(self, axes: Axes) -> None:
        assert self.signals
        (times, powers), theme = self.curve, self._view.theme
        curves = [("input", theme.text, INPUT), ("output", theme.trace, OUTPUT)]
        if self.signals.history.has_truth:
            curves = [("noise", theme.accent, -1), ("error", theme.marker, ERROR)]
        with np.errstate(divide="ignore"):
            levels = 10 * np.log10(powers[:, [column for *_, column in curves]])
        levels[np.isinf(levels)] = np.nan
        if np.isnan(levels).all():
            axes.say("No learning curve yet")
            return
        start = max(times[0], 0)
        span = start, start + _POINTS * _POINT_SECONDS
        axes.set_up("Learning curve: power, dB", span, round_range(levels, 5), x_text=clock_text)
        for (_, colour, _), level in zip(curves, levels.T):
            axes.line(times, level, colour)
        axes.legend([curve[:2] for curve in curves])


class CancellerPanel(QtWidgets.QWidget):
    """Shows what the cancellers do to one channel, and sends the commands that steer them."""

    def __init__(self, view: Viewport, command: Callable[[Command], None]) -> None:
        super().__init__()
        self._view, self._command, self._trouble = view, command, ""
        self.history: CancellerHistory | None = None
        self.signals, self.plots = _Signals(view), _Plots(view)
        self.channel, self.figures = ViewBox([], "The channel that this panel shows"), plain_label()
        self.channel.currentIndexChanged.connect(lambda _: self.refresh())
        self.reset = QtWidgets.QPushButton("Reset weights")
        self.reset.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)
        self.reset.clicked.connect(lambda: command(Command("reset", ("canceller",))))
        row = QtWidgets.QHBoxLayout()
        row.setContentsMargins(4, 0, 4, 0)
        row.addWidget(plain_label("Canceller of"))
        row.addWidget(self.channel)
        self.boxes = {name: Box(is_editable=name != "canceller") for name in _SUGGESTIONS}
        for name, box in self.boxes.items():
            box.addItems(_SUGGESTIONS[name])
            box.chosen.connect(lambda text, name=name: self._change(name, text))
            row.addWidget(plain_label(_TITLES[name]))
            row.addWidget(box)
        row.addWidget(self.reset)
        row.addWidget(self.figures, 1)
        ignore_width(self.figures)
        self.figures.setIndent(12)
        column = QtWidgets.QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        column.addLayout(row)
        column.addWidget(self.signals, 5)
        column.addWidget(self.plots, 3)

    def _change(self, name: str, text: str) -> None:
        """A step means something else under each rule, so a new rule begins with its own."""
        changes = {name: text, "step": "auto"} if name == "canceller" else {name: text}
        self._command(Command("settings", (changes,)))

    def show_layout(self, layout: Layout) -> None:
        """Shows the settings that are in force, and keeps the history if its channels are the same."""
        if not (self.history and self.history.fits(layout)):
            self.history = None
            self.channel.clear()
            self.channel.addItems([layout.info.labels[c] for c in layout.cancelled])
            self.history = CancellerHistory(layout)
        for name, box in self.boxes.items():
            value = layout.rule if name == "canceller" else layout.settings[name]
            box.confirm(value if isinstance(value, str) else f"{value:g}")
            box.setEnabled(bool(layout.cancelled) and not (name == "step" and layout.rule == "rls"))
        self.reset.setEnabled(bool(layout.cancelled))
        self.refresh()

    def show_trouble(self, trouble: str) -> None:
        if trouble != self._trouble:
            self._trouble = trouble
            self.refresh()

    def refresh(self) -> None:
        """Brings up to date all that need not move with each frame."""
        if self.isHidden() or not self.history:
            return
        channel = self.channel.currentIndex()
        signals = ChannelSignals(self.history, channel) if channel >= 0 else None
        self.signals.signals = self.plots.signals = signals
        text = "There is no canceller. Choose a reference under More settings."
        if signals:
            self.signals.fit()
            self.plots.curve = signals.powers(self._view.end, _POINT_SECONDS, _POINTS)
            text = _figures(self.plots.curve[1][-_RECENT_POINTS:])
        self.figures.setText(
            f"{self._trouble.upper()}: nothing is subtracted" if self._trouble else text
        )
        set_style(
            self.figures,
            f"color: {self._view.theme.alarm}; font-weight: bold" if self._trouble else "",
        )
        self.plots.update()


def _figures(powers: Array) -> str:
    """Says how much the canceller took out of these spans, and how much nearer the truth it came."""

    def ratio(before: int, after: int) -> float:
        sums = powers[np.isfinite(powers[:, [before, after]]).all(axis=1)][:, [before, after]].sum(
            axis=0
        )
        return 10 * math.log10(sums[0] / sums[1]) if sums.all() else math.nan

    figures = {"Taken out": ratio(INPUT, OUTPUT), "Gain in SNR": ratio(-1, ERROR)}
    return "    ".join(
        f"{name} {value:.1f} dB" for name, value in figures.items() if math.isfinite(value)
    )
