"""Asks where a study's table and report are to go."""

from collections.abc import Callable
from pathlib import Path

from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.display.common.folder_field import FolderField
from streamecg.display.common.theme import plain_label

_BUTTON = QtWidgets.QDialogButtonBox.StandardButton


class ExportDialog(QtWidgets.QDialog):
    """``export`` is given the folder. A relative one lies beside the ``usual`` one."""

    def __init__(
        self, parent: QtWidgets.QWidget, usual: Path, caution: str, export: Callable[[Path], None]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("streamecg: export")
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_DeleteOnClose)
        self.folder = FolderField(str(usual), "the folder for the results", usual.parent)
        self.folder.typed.selectAll()
        buttons = QtWidgets.QDialogButtonBox(_BUTTON.Ok | _BUTTON.Cancel)
        accept = buttons.button(_BUTTON.Ok)
        accept.setText("Export")
        self.folder.typed.textChanged.connect(lambda text: accept.setEnabled(bool(text.strip())))
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self.accepted.connect(lambda: export(self.folder.path))
        self.question = plain_label()
        self.question.setText(
            f"{caution}\nFolder for table.csv, the report and each recording's results. "
            "Earlier ones there are replaced.".strip()
        )
        column = QtWidgets.QVBoxLayout(self)
        for widget in (self.question, self.folder, buttons):
            column.addWidget(widget)
        accept.setDefault(True)
        self.folder.typed.setFocus()
