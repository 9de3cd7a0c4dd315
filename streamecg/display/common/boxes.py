"""Boxes that change only when they are meant to, and leave the keys to the window."""

from typing import Any

from pyqtgraph.Qt import QtCore, QtWidgets

_FOCUS = QtCore.Qt.FocusPolicy


class Box(QtWidgets.QComboBox):
    """A box for a setting that the session must confirm.

    ``chosen`` gives the text of a choice, or of what was typed and entered. The box then shows the
    last confirmed text again, as it does when typing is given up.
    """

    chosen = QtCore.Signal(str)

    def __init__(self, *, is_editable: bool = False) -> None:
        super().__init__()
        self._confirmed = ""
        self.setEditable(is_editable)
        self.setFocusPolicy(_FOCUS.ClickFocus if is_editable else _FOCUS.NoFocus)
        if is_editable:
            self.setCompleter(None)
            self.setInsertPolicy(QtWidgets.QComboBox.InsertPolicy.NoInsert)
        self.activated.connect(lambda _: self._leave(self.currentText()))

    def confirm(self, text: str) -> None:
        """Shows the value that is in force, unless the user is typing."""
        self._confirmed = text
        if not self.hasFocus():
            self.setCurrentText(text)

    def wheelEvent(self, event: Any) -> None:
        event.ignore()

    def keyPressEvent(self, event: Any) -> None:
        key = QtCore.Qt.Key
        if self.isEditable() and event.key() in (key.Key_Return, key.Key_Enter):
            self._leave(self.currentText())
        elif event.key() == key.Key_Escape:
            self._leave(None)
        elif event.key() not in (key.Key_Up, key.Key_Down, key.Key_PageUp, key.Key_PageDown):
            super().keyPressEvent(event)

    def focusOutEvent(self, event: Any) -> None:
        super().focusOutEvent(event)
        if event.reason() != QtCore.Qt.FocusReason.PopupFocusReason:
            self.setCurrentText(self._confirmed)

    def _leave(self, text: str | None) -> None:
        self.window().centralWidget().setFocus()
        self.setCurrentText(self._confirmed)
        if text is not None and text != self._confirmed:
            self.chosen.emit(text)


class ViewBox(Box):
    """A box for a choice of view, which holds at once."""

    def __init__(self, texts: list[str], tip: str = "") -> None:
        super().__init__()
        self.addItems(texts)
        self.setToolTip(tip)
        self.setSizeAdjustPolicy(QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.activated.disconnect()

    def step(self, by: int) -> None:
        """Moves through the choices, and stops at the ends."""
        self.setCurrentIndex(min(max(self.currentIndex() + by, 0), self.count() - 1))
