"""The line above the traces: what is wrong, whether the view is frozen, and what is being recorded."""

from pyqtgraph.Qt import QtWidgets

from streamecg.display.common.annotations import LABEL_NAMES
from streamecg.display.common.theme import plain_label, set_style
from streamecg.display.common.viewport import Viewport

_LEGEND = "    ".join(f"{label} {name}" for label, name in LABEL_NAMES.items())


class StatusStrip(QtWidgets.QWidget):
    """A row of labels of fixed height, so that nothing covers the signal or moves it."""

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self._view = view
        self.state, self.frozen, self.recording = (plain_label(size=16) for _ in range(3))
        self.legend = plain_label(_LEGEND)
        self.legend.setSizePolicy(
            QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Preferred
        )
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(4)
        for label in (self.state, self.frozen, self.legend, self.recording):
            label.setMargin(4)
            label.setMinimumWidth(1)
            row.addWidget(label, int(label is self.legend))
        self.setFixedHeight(30)
        for label in (self.state, self.frozen, self.recording):
            label.hide()

    def show_state(self, text: str, *, is_fault: bool = False) -> None:
        theme = self._view.theme
        _show(
            self.state,
            text,
            f"background: {theme.alarm}; color: white; font-weight: bold" if is_fault else "",
        )
        set_style(self.legend, f"color: {theme.faint}")

    def show_legend(self, is_shown: bool) -> None:
        self.legend.setText(_LEGEND if is_shown else "")

    def show_frozen(self, text: str) -> None:
        theme = self._view.theme
        _show(
            self.frozen,
            text,
            f"background: {theme.marker}; color: {theme.paper}; font-weight: bold",
        )

    def show_recording(self, text: str) -> None:
        _show(self.recording, text, "background: #b00020; color: white; font-weight: bold")


def _show(label: QtWidgets.QLabel, text: str, style: str) -> None:
    label.setText(text)
    label.setVisible(bool(text))
    set_style(label, style)
