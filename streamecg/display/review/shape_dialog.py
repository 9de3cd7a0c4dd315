"""Shows the beats that look like a chosen one, and relabels them together."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from streamecg.core.stage import Array
from streamecg.display.common.annotations import LABEL_NAMES
from streamecg.display.common.axes import Axes
from streamecg.display.common.theme import switch_style
from streamecg.display.common.viewport import Viewport
from streamecg.display.review.whole_recording import WholeRecording
from streamecg.study.review.shapes import OFFSETS, compare

# In percent. Of many beats, these many are drawn: the least alike, as they are the likeliest to be wrong.
_USUAL_CORRELATION, _MOST_DRAWN = 92, 150
_BUTTON = QtWidgets.QDialogButtonBox.StandardButton


class _Overlay(QtWidgets.QWidget):
    """Beats over one another, each in its label's colour."""

    def __init__(self, view: Viewport, ms: Array, unit: str) -> None:
        super().__init__()
        self._view, self._ms, self._unit = view, ms, unit
        self.waves, self.labels = np.empty((0, len(ms))), np.empty(0, str)
        self.setMinimumSize(480, 260)

    def paintEvent(self, event: Any) -> None:
        painter, theme = QtGui.QPainter(self), self._view.theme
        painter.fillRect(self.rect(), QtGui.QColor(theme.paper))
        axes = Axes(painter, self._view, self.rect())
        if len(self.waves):
            axes.set_up(
                self._unit, (self._ms[0], self._ms[-1]), (self.waves.min(), self.waves.max()), "ms"
            )
            painter.setOpacity(0.5)
            for wave, label in zip(self.waves, self.labels):
                axes.line(self._ms, wave, theme.of_label(label))
        else:
            axes.say("No beat is ticked")
        painter.end()


class ShapeDialog(QtWidgets.QDialog):
    """``chosen`` is the index of a beat. ``relabel`` gets the changing beats' times and their label."""

    def __init__(
        self,
        parent: Any,
        recording: WholeRecording,
        chosen: int,
        relabel: Callable[[Array, str], None],
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("streamecg: beats of this shape")
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_DeleteOnClose)
        self._beats, self._relabel = recording.table.rows, relabel
        fs, scale, channel = (
            recording.info.fs,
            recording.analysis.time_base.scale,
            recording.channel,
        )
        positions = fs * self._beats["time"]
        self._shapes = compare(
            recording.analysis.clean, channel, fs / scale, positions, positions[chosen]
        )
        self._overlay = _Overlay(parent.view, 1000 * OFFSETS / scale, recording.info.units[channel])
        self.correlation = QtWidgets.QSpinBox()
        self.correlation.setRange(50, 99)
        self.correlation.setSuffix(" %")
        self.correlation.setValue(_USUAL_CORRELATION)
        self.correlation.valueChanged.connect(self._show_choice)
        own = self._beats["label"][chosen]
        self.label = QtWidgets.QComboBox()
        self.label.addItems([f"{label} {name}" for label, name in LABEL_NAMES.items()])
        self.label.setCurrentIndex([*LABEL_NAMES].index(own or "N"))
        self.label.currentIndexChanged.connect(self._show_choice)
        self.ticks, row = (
            {label: QtWidgets.QCheckBox() for label in LABEL_NAMES},
            QtWidgets.QHBoxLayout(),
        )
        for label, tick in self.ticks.items():
            # An S differs from an N by its time, so the shape alone must not change one into the other.
            tick.setChecked({label, own} != {"N", "S"})
            tick.setStyleSheet(switch_style(parent.view.theme))
            tick.toggled.connect(self._show_choice)
            row.addWidget(tick)
        self._buttons = QtWidgets.QDialogButtonBox(_BUTTON.Ok | _BUTTON.Cancel)
        self._buttons.accepted.connect(self.accept)
        self._buttons.rejected.connect(self.reject)
        form = QtWidgets.QFormLayout(self)
        form.addRow(self._overlay)
        form.addRow("&Label them", self.label)
        form.addRow("&Alike by at least", self.correlation)
        form.addRow("Now labelled", row)
        form.addRow(self._buttons)
        self.label.setFocus()
        self._show_choice()

    def _alike(self) -> Array:
        return 100 * self._shapes.correlation >= self.correlation.value()

    def _ticked(self) -> Array:
        labels = [label for label, tick in self.ticks.items() if tick.isChecked()]
        return self._alike() & np.isin(self._beats["label"], labels)

    def _changing(self) -> Array:
        return self._ticked() & (self._beats["label"] != self.label.currentText()[0])

    def _show_choice(self, *_: object) -> None:
        for label, tick in self.ticks.items():
            tick.setText(f"{label}: {np.sum(self._alike() & (self._beats['label'] == label))}")
        ticked = np.flatnonzero(self._ticked())
        drawn = ticked[np.argsort(self._shapes.correlation[ticked])[:_MOST_DRAWN]]
        self._overlay.waves, self._overlay.labels = (
            self._shapes.waves[drawn],
            self._beats["label"][drawn],
        )
        self._overlay.update()
        count, button = self._changing().sum(), self._buttons.button(_BUTTON.Ok)
        button.setText(f"Relabel {count} beat{'s' * int(count != 1)}")
        button.setEnabled(bool(count))

    def accept(self) -> None:
        super().accept()
        self._relabel(self._beats["time"][self._changing()], self.label.currentText()[0])
