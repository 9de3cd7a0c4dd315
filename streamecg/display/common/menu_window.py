"""What every window has: menus whose entries show their keys, help, and questions."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from streamecg.core.version import VERSION
from streamecg.display.common.remembered import recall, remember
from streamecg.display.common.tables import TextTable
from streamecg.live.messages import Notice

CAUTION = "Research use only; not a medical device."
_BUTTON = QtWidgets.QMessageBox.StandardButton


class MenuWindow(QtWidgets.QMainWindow):
    """A window with the menus File, ``others`` and Help.

    A subclass adds its entries, and then ``finish_menus``.
    """

    # What the mouse does, for the list of keys.
    mouse_help: Sequence[tuple[str, str]] = ()

    def __init__(self, others: Sequence[str]) -> None:
        super().__init__()
        self.setWindowTitle("streamecg")
        self.menus = {
            name: self.menuBar().addMenu(f"&{name}") for name in ("File", *others, "Help")
        }
        self.actions_by_name: dict[str, Any] = {}
        self.file_stem = "streamecg"  # of the names that it offers for files

    def add_action(self, menu: str, name: str, keys: str, run: Callable[[], Any]) -> Any:
        """Adds an entry to a menu. ``keys`` are its shortcuts, with spaces between them."""
        action = self._action(menu, name, keys)
        action.triggered.connect(lambda _=False: self.act(run))
        return action

    def add_toggle(
        self, menu: str, name: str, keys: str, run: Callable[[bool], Any], *, is_on: bool = False
    ) -> Any:
        """Adds a menu entry that stays on or off."""
        action = self._action(menu, name, keys)
        action.setCheckable(True)
        action.setChecked(is_on)
        action.toggled.connect(lambda is_on: self.act(run, is_on))
        return action

    def add_theme_toggle(self, keys: str, apply: Callable[[bool], None]) -> None:
        """Adds the entry that switches the theme of all windows.

        ``restore_theme`` applies the last choice.
        """

        def choose(is_light: bool) -> None:
            remember("theme", {"is_light": is_light})
            apply(is_light)

        self.add_toggle("View", "Light theme", keys, choose)

    def restore_theme(self) -> None:
        if "is_light" in (stored := recall("theme")):
            self.actions_by_name["Light theme"].setChecked(bool(stored["is_light"]))

    def finish_menus(self, closing: str) -> None:
        """Completes the menus. ``closing`` is the name of the entry that closes the window."""
        self.menus["File"].addSeparator()
        self.add_action("File", closing, "Ctrl+Q", self.close)
        self.add_action("Help", "Keys and mouse", "F1", self._list_keys)
        self.add_action("Help", "About", "", self._tell_about)

    def act(self, run: Callable[..., Any], *arguments: object) -> None:
        """Carries out a menu entry."""
        run(*arguments)

    def confirms(self, question: str) -> bool:
        """Asks a question, and waits for a yes or a no. Enter says no."""
        box = self._box(QtWidgets.QMessageBox.Icon.Question, question, _BUTTON.Yes | _BUTTON.No)
        box.setDefaultButton(_BUTTON.No)
        return bool(box.exec() == _BUTTON.Yes)

    def notify(self, notice: Notice) -> None:
        """Shows a notice, until the next one."""
        self.statusBar().showMessage(notice.text)

    def ask_for_file(self, what: str, suffix: str, save: Callable[[Path], None]) -> None:
        """Opens a dialog without waiting, and calls ``save`` with the chosen path."""
        name = f"{self.file_stem}-{time.strftime('%Y%m%d-%H%M%S')}{suffix}"
        dialog = QtWidgets.QFileDialog(self, f"streamecg: save {what}", name, f"*{suffix}")
        dialog.setAcceptMode(QtWidgets.QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(suffix[1:])
        dialog.setAttribute(QtCore.Qt.WidgetAttribute.WA_DeleteOnClose)

        def chosen(path: str) -> None:
            try:
                save(Path(path))
            except OSError as error:
                self.notify(
                    Notice(f"Cannot save {path}: {error.strerror}. Choose another place.", True)
                )

        dialog.fileSelected.connect(chosen)
        dialog.open()

    def _box(self, icon: Any, text: str, buttons: Any) -> QtWidgets.QMessageBox:
        box = QtWidgets.QMessageBox(icon, "streamecg", text, buttons, self)
        box.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        box.setAttribute(QtCore.Qt.WidgetAttribute.WA_DeleteOnClose)
        return box

    def _action(self, menu: str, name: str, keys: str) -> Any:
        action = self.actions_by_name[name.rstrip("…")] = self.menus[menu].addAction(name)
        action.setShortcuts([*map(QtGui.QKeySequence, keys.split())])
        action.setToolTip(f"{name} ({keys})" if keys else name)
        return action

    def _list_keys(self) -> None:
        dialog = QtWidgets.QDialog(self)
        dialog.setWindowTitle("streamecg: keys and mouse")
        dialog.setAttribute(QtCore.Qt.WidgetAttribute.WA_DeleteOnClose)
        rows = [
            (" or ".join(key.toString() for key in action.shortcuts()), action.text().rstrip("…"))
            for menu in self.menus.values()
            for action in menu.actions()
            if action.shortcuts() and action.isVisible()
        ]
        table = TextTable(("Key", "Does"))
        table.show_rows([*self.mouse_help, *rows])
        QtWidgets.QVBoxLayout(dialog).addWidget(table)
        dialog.resize(820, min(self.height(), 640))
        dialog.show()

    def _tell_about(self) -> None:
        text = f"streamecg {VERSION}\n{CAUTION}"
        self._box(QtWidgets.QMessageBox.Icon.Information, text, _BUTTON.Ok).open()
