"""The numbers that are read at a glance, and the rate's trend."""

from typing import Any

import numpy as np
from pyqtgraph.Qt import QtGui, QtWidgets

from streamecg.display.common.axes import Axes, round_range
from streamecg.display.common.theme import plain_label, set_style, whole
from streamecg.display.common.viewport import Viewport, clock_text
from streamecg.display.live.advice import GOOD_QUALITY
from streamecg.display.live.history import History
from streamecg.live.messages import Status

# The trend grows from the first length to the second.
_SHORTEST_TREND, _TREND_SECONDS = 30, 300


class RateTrend(QtWidgets.QWidget):
    """A small plot of the heart rate over the last minutes."""

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self.view = view
        self.history: History | None = None
        self.setFixedHeight(74)

    def paintEvent(self, event: Any) -> None:
        painter, theme, history = QtGui.QPainter(self), self.view.theme, self.history
        painter.fillRect(self.rect(), QtGui.QColor(theme.paper))
        series = [
            np.array([(beat.time, beat.hr) for beat in beats]).reshape(-1, 2)
            for beats in ((history.beats, history.other_beats) if history else ())
        ]
        rates = np.concatenate([part[:, 1] for part in series] or [np.empty(0)])
        if history and np.isfinite(rates).any():
            end = max(history.newest, _SHORTEST_TREND)
            axes = Axes(painter, self.view, self.rect())
            axes.set_up(
                "Heart rate, bpm",
                (max(end - _TREND_SECONDS, 0), end),
                round_range(rates, 10),
                x_text=clock_text,
            )
            painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
            for part, colour in zip(series, (theme.trace, theme.accent)):
                axes.line(part[:, 0], part[:, 1], colour)
        painter.end()


class VitalsPanel(QtWidgets.QWidget):
    """Heart rate and signal quality, above the trend."""

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self._view = view
        self._title, self._fetal_title = plain_label(), plain_label("Fetal heart rate, bpm")
        self.rate, self.fetal_rate = plain_label("--", 54), plain_label("--", 54)
        self.quality = plain_label()
        self._bar = QtWidgets.QProgressBar()
        self._bar.setTextVisible(False)
        self._bar.setFixedHeight(6)
        self.trend = RateTrend(view)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setSpacing(2)
        layout.setContentsMargins(9, 3, 9, 0)
        for widget in (
            self._title,
            self.rate,
            self._fetal_title,
            self.fetal_rate,
            self.quality,
            self._bar,
            self.trend,
        ):
            layout.addWidget(widget)
        for label in (self.rate, self.fetal_rate):
            label.setFixedHeight(48)

    def show_status(self, status: Status) -> None:
        vitals, theme = status.vitals, self._view.theme
        self.setHidden(vitals.reason == "no ECG")
        self._title.setText(
            "Mother's heart rate, bpm" if status.fetal else "Heart rate, bpm; last 8 beats"
        )
        self.rate.setText(whole(vitals.heart_rate))
        self.fetal_rate.setText(whole(status.fetal.heart_rate) if status.fetal else "")
        for widget in (self._fetal_title, self.fetal_rate):
            widget.setHidden(status.fetal is None)
        reason = vitals.reason or ("good" if vitals.quality > GOOD_QUALITY else "some noise")
        self.quality.setText(
            "Starting…" if reason == "starting" else f"Quality {vitals.quality:.2f}: {reason}"
        )
        self._bar.setValue(round(100 * vitals.quality))
        is_fault = vitals.reason not in ("", "starting")
        for label, colour in ((self.rate, theme.trace), (self.fetal_rate, theme.accent),
                              (self.quality, theme.alarm if is_fault else theme.text)):  # fmt: skip
            set_style(label, f"color: {colour}")
