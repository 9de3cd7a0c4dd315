"""The numbers that are read at a glance, and the rate's trend."""

from typing import Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from streamecg.display.common.theme import plain_label, set_style, whole
from streamecg.display.common.traces import draw_line
from streamecg.display.common.viewport import Viewport
from streamecg.display.live.history import History
from streamecg.live.messages import Status

# The trend grows from the first length to the second.
_SHORTEST_TREND, _TREND_SECONDS = 30, 300
# Above this quality, the signal is called good.
_GOOD_QUALITY = 0.7
_ALIGN = QtCore.Qt.AlignmentFlag


def rhythm_warning(status: Status) -> str:
    """What to say beside variability. It is empty if no rhythm is likely, which rules none out."""
    return f"Likely {status.rhythm}: not sinus variability" if status.rhythm else ""


class RateTrend(QtWidgets.QWidget):
    """A small plot of the heart rate over the last minutes."""

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self.view = view
        self.history: History | None = None
        self.setFixedHeight(66)

    def paintEvent(self, event: Any) -> None:
        painter = QtGui.QPainter(self)
        theme = self.view.theme
        history = self.history
        painter.fillRect(self.rect(), QtGui.QColor(theme.paper))
        painter.setPen(QtGui.QColor(theme.faint))
        series = [
            np.array([(beat.time, beat.hr) for beat in beats]).reshape(-1, 2)
            for beats in ((history.beats, history.other_beats) if history else ())
        ]
        rates = np.concatenate([part[:, 1] for part in series] or [np.empty(0)])
        if history and np.isfinite(rates).any():
            low, high = 10 * (np.nanmin(rates) // 10), 10 * (np.nanmax(rates) // 10 + 1)
            span = min(max(history.newest - history.oldest, _SHORTEST_TREND), _TREND_SECONDS)
            inner = self.rect().adjusted(3, 1, -3, -1)
            painter.drawText(inner, _ALIGN.AlignTop, f"{high:.0f}")
            # The caption has a line of its own, under the curve.
            floor = self.height() - painter.fontMetrics().height()
            painter.drawText(3, floor + 4, f"{low:.0f}")
            painter.drawText(inner, _ALIGN.AlignBottom | _ALIGN.AlignRight, f"last {span:.0f} s")
            painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
            painter.setClipRect(30, 0, self.width(), self.height())
            for part, colour in zip(series, (theme.trace, theme.accent)):
                painter.setPen(QtGui.QColor(colour))
                x = self.width() - (history.newest - part[:, 0]) / span * (self.width() - 30)
                draw_line(painter, x, 4 + (high - part[:, 1]) / (high - low) * (floor - 4))
        painter.end()


class VitalsPanel(QtWidgets.QWidget):
    """Heart rate, signal quality and variability, above the trend."""

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self._view = view
        self._title, self._fetal_title = plain_label(), plain_label("FETAL HEART RATE, bpm")
        self.rate, self.fetal_rate = plain_label("--", 64), plain_label("--", 64)
        self.quality, self.variability = plain_label(size=15), plain_label()
        self.rhythm = plain_label()
        self.rhythm.setWordWrap(True)
        self._bar = QtWidgets.QProgressBar()
        self._bar.setTextVisible(False)
        self._bar.setFixedHeight(7)
        self.trend = RateTrend(view)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setSpacing(3)
        layout.setContentsMargins(9, 6, 9, 0)
        for widget in (self._title, self.rate, self._fetal_title, self.fetal_rate, self.quality,
                       self._bar, self.variability, self.rhythm, self.trend):  # fmt: skip
            layout.addWidget(widget)
        for label in (self.rate, self.fetal_rate):
            label.setFixedHeight(62)

    def show_status(self, status: Status) -> None:
        vitals, theme = status.vitals, self._view.theme
        self.setHidden(vitals.reason == "no ECG")
        self._title.setText("MOTHER'S HEART RATE, bpm" if status.fetal else "HEART RATE, bpm")
        self.rate.setText(whole(vitals.heart_rate))
        self.fetal_rate.setText(whole(status.fetal.heart_rate) if status.fetal else "")
        for widget in (self._fetal_title, self.fetal_rate):
            widget.setHidden(status.fetal is None)
        reason = vitals.reason or ("good" if vitals.quality > _GOOD_QUALITY else "some noise")
        self.quality.setText(
            "Starting…" if reason == "starting" else f"Quality {vitals.quality:.2f}: {reason}"
        )
        self._bar.setValue(round(100 * vitals.quality))
        whose = "Mother's " if status.fetal else ""
        self.variability.setText(
            f"{whose}RMSSD {whole(vitals.rmssd, ' ms')}\n"
            f"SDNN {whole(vitals.sdnn, ' ms')}    pNN50 {whole(vitals.pnn50, '%')}"
        )
        self.rhythm.setText(rhythm_warning(status))
        self.rhythm.setHidden(not self.rhythm.text())
        set_style(self.rhythm, f"color: {theme.alarm}; font-weight: bold")
        is_fault = vitals.reason not in ("", "starting")
        for label, colour in ((self.rate, theme.trace), (self.fetal_rate, theme.accent),
                              (self.quality, theme.alarm if is_fault else theme.text)):  # fmt: skip
            set_style(label, f"color: {colour}")
        self.trend.update()
