"""A folder that can be typed, or found by browsing."""

from pathlib import Path

from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.system.folders import typed_path


class FolderField(QtWidgets.QWidget):
    """``typed`` has the folder's name, and a relative one lies in ``base``.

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
