"""The field in which the user names a marker of their own."""

from collections.abc import Callable
from typing import Any

from pyqtgraph.Qt import QtCore, QtWidgets


class MarkerBox(QtWidgets.QLineEdit):
    """A name stays for the next marker. With none, markers are numbered. Enter adds one too."""

    def __init__(self, send: Callable[[str], None]) -> None:
        super().__init__()
        self._send, self._unnamed = send, 0
        self.setPlaceholderText("Marker's name")
        self.setToolTip("Type a name, and press Enter or M when it happens")
        self.setMaximumWidth(170)
        self.setFocusPolicy(QtCore.Qt.FocusPolicy.ClickFocus)

    def add(self) -> None:
        self._unnamed += not self.text().strip()
        self._send(self.text().strip() or f"mark {self._unnamed}")
        self.window().centralWidget().setFocus()

    def begin_naming(self) -> None:
        self.setFocus()
        self.selectAll()

    def keyPressEvent(self, event: Any) -> None:
        if event.key() in (QtCore.Qt.Key.Key_Return, QtCore.Qt.Key.Key_Enter):
            self.add()
        elif event.key() == QtCore.Qt.Key.Key_Escape:
            self.window().centralWidget().setFocus()
        else:
            super().keyPressEvent(event)
