"""A folder that can be typed, or found by browsing."""

from pathlib import Path

from pyqtgraph.Qt import QtCore, QtWidgets


class FolderField(QtWidgets.QWidget):
    """``typed`` has the folder's name. ``purpose`` is for the title of the dialog that browses."""

    def __init__(self, folder: str, purpose: str) -> None:
        super().__init__()
        self._purpose = purpose
        self.typed, self.browse = QtWidgets.QLineEdit(folder), QtWidgets.QPushButton("Bro&wse…")
        self.browse.setAutoDefault(False)
        self.browse.clicked.connect(self._browse)
        self.setFocusProxy(self.typed)
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.typed)
        row.addWidget(self.browse)

    def _browse(self) -> None:
        start = str(Path(self.typed.text()).expanduser())
        dialog = QtWidgets.QFileDialog(self, f"streamecg: {self._purpose}", start)
        dialog.setFileMode(QtWidgets.QFileDialog.FileMode.Directory)
        dialog.setOption(QtWidgets.QFileDialog.Option.ShowDirsOnly)
        dialog.setAttribute(QtCore.Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.fileSelected.connect(self.typed.setText)
        dialog.open()
