"""Input fields that several windows use: boxes for numbers and choices, and a field for a folder."""

from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.system.folders import typed_path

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


class FolderField(QtWidgets.QWidget):
    """A field for a folder. ``typed`` has its name, and a relative one lies in ``base``.

    ``purpose`` is for the title of the dialog that browses.
    """

    def __init__(self, folder: str, purpose: str, base: Path = Path()) -> None:
        super().__init__()
        self._purpose, self._base = purpose, base
        self.typed, self.browse = QtWidgets.QLineEdit(folder), QtWidgets.QPushButton("Bro&wse…")
        self.browse.setAutoDefault(True)  # so that Enter on it browses
        self.browse.clicked.connect(self._browse)
        self.setFocusProxy(self.typed)
        # Without it, its label's Alt key passes it by. Qt gives the proxy the same policy.
        self.setFocusPolicy(QtCore.Qt.FocusPolicy.StrongFocus)
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.typed)
        row.addWidget(self.browse)

    @property
    def path(self) -> Path:
        return self._base / typed_path(self.typed.text().strip())

    def _browse(self) -> None:
        dialog = QtWidgets.QFileDialog(self, f"streamecg: {self._purpose}", str(self.path))
        dialog.setFileMode(QtWidgets.QFileDialog.FileMode.Directory)
        dialog.setOption(QtWidgets.QFileDialog.Option.ShowDirsOnly)
        dialog.setAttribute(QtCore.Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.fileSelected.connect(self.typed.setText)
        dialog.open()
