"""The line above the traces: what is wrong, whether the view is frozen, and what the labels mean."""

from pyqtgraph.Qt import QtWidgets

from streamecg.display.common.annotations import LABEL_NAMES
from streamecg.display.common.tables import plain_tip
from streamecg.display.common.theme import plain_label, set_style
from streamecg.display.common.viewport import Viewport


class StatusStrip(QtWidgets.QWidget):
    """A row of labels of fixed height, so that nothing covers the signal or moves it."""

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self._view = view
        self.state, self.frozen = plain_label(size=15), plain_label(size=15)
        self.legend = QtWidgets.QLabel()
        self.legend.setSizePolicy(
            QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Preferred
        )
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(4)
        for label in (self.frozen, self.state, self.legend):
            label.setMargin(3)
            label.setMinimumWidth(1)
            row.addWidget(label, int(label is self.legend))
        self.setFixedHeight(26)
        for label in (self.state, self.frozen):
            label.hide()

    def restyle(self) -> None:
        theme = self._view.theme
        entries = (
            f'<b style="color: {theme.of_label(label)}">{label}</b> {name}'
            for label, name in LABEL_NAMES.items()
        )
        self.legend.setText(("&nbsp;" * 5).join(entries))
        set_style(self.legend, f"color: {theme.faint}")

    def show_state(self, text: str, *, is_fault: bool = False) -> None:
        _show(self.state, text, f"background: {self._view.theme.alarm}; color: white" * is_fault)

    def show_frozen(self, text: str) -> None:
        theme = self._view.theme
        _show(
            self.frozen,
            text,
            f"background: {theme.marker}; color: {theme.paper}; font-weight: bold",
        )


def _show(label: QtWidgets.QLabel, text: str, style: str) -> None:
    if text != label.text():
        label.setText(text)
        label.setToolTip(plain_tip(text))
        label.setVisible(bool(text))
    set_style(label, style)
