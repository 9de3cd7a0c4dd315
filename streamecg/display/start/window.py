"""The start window: begin a session, or open a recording, a study or a demo."""

from functools import partial
from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.display.common.menu_window import CAUTION, MenuWindow
from streamecg.display.common.remembered import recent_paths
from streamecg.display.common.tables import plain_tip
from streamecg.display.common.theme import (
    DARK,
    LIGHT,
    apply_theme,
    heading,
    plain_label,
    set_style,
    switch_style,
)
from streamecg.display.start.session_form import SessionForm
from streamecg.io.files.checks import SeveralSignals
from streamecg.io.files.formats import FORMATS
from streamecg.io.files.reading import open_for_processing
from streamecg.io.files.recording import ReadOptions
from streamecg.io.lsl.discovery import Resolver
from streamecg.pipeline.plan import make_plan
from streamecg.settings import Settings
from streamecg.study.jobs.inputs import gather

# How often the lists are brought up to date.
_LIST_MILLISECONDS = 300
_DEMOS = {"ECG": (), "Mother and fetus": ("--preset", "fetal"), "EEG": ("--preset", "eeg")}
_NO_SOURCE = "No signal is found yet. Switch the device on, and start its program."


class Launcher(MenuWindow):
    """The start window. Once it is closed, ``arguments`` is the command to run, or empty.

    ``error`` is what the last command ended with, if it failed.
    """

    def __init__(self, error: str = "") -> None:
        super().__init__(("View", "Demo"))
        self.arguments: list[str] = []
        self._theme, self._error = DARK, error
        apply_theme(self._theme)
        self.form, self.message = SessionForm(), plain_label()
        self.message.setWordWrap(True)
        self.start = QtWidgets.QPushButton("Start the session")
        self.start.clicked.connect(self._start)
        self.form.participant.returnPressed.connect(self._start)
        self.recent, self._recent_paths = QtWidgets.QListWidget(), recent_paths()
        self.recent.setHorizontalScrollBarPolicy(QtCore.Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        for path in self._recent_paths:
            self.recent.addItem(
                f"{'Study' if path.is_dir() else 'Recording'}: {path.name}, in {path.parent.name}"
            )
            self.recent.item(self.recent.count() - 1).setToolTip(plain_tip(str(path)))
        self.recent.itemActivated.connect(
            lambda item: self.open_file(str(self._recent_paths[self.recent.row(item)]))
        )
        self._lay_out()
        self._add_actions()
        self.resize(980, 600)
        self.restore_theme()
        self._restyle()
        self._resolver = None
        try:
            self._resolver = Resolver()
        except StreamEcgError as failure:
            self._error = str(failure)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._list)
        self._timer.start(_LIST_MILLISECONDS)
        self._list()
        self.form.participant.setFocus()

    def _lay_out(self) -> None:
        grid = QtWidgets.QGridLayout(centre := QtWidgets.QWidget())
        grid.setContentsMargins(16, 8, 16, 8)
        grid.setHorizontalSpacing(28)
        recent = QtWidgets.QLabel("Dou&ble-click one, or see the File menu.")
        recent.setBuddy(self.recent)
        recent.setWordWrap(True)
        right = QtWidgets.QVBoxLayout()
        right.addWidget(heading("Recent studies and recordings"))
        right.addWidget(self.recent, 1)
        right.addWidget(recent)
        grid.addWidget(plain_label("New session", 22), 0, 0)
        grid.addWidget(plain_label("Review", 22), 0, 1)
        grid.addWidget(self.form, 1, 0)
        grid.addLayout(right, 1, 1, 3, 1)
        grid.addWidget(self.message, 2, 0)
        grid.addWidget(self.start, 3, 0)
        grid.setColumnStretch(0, 5)
        grid.setColumnStretch(1, 2)
        grid.setRowStretch(1, 1)
        self.setCentralWidget(centre)
        self.statusBar().addWidget(plain_label(CAUTION))

    def _add_actions(self) -> None:
        self.add_action("File", "Start the session", "Ctrl+Return", self._start)
        self.add_action("File", "Open a recording…", "Ctrl+O", partial(self._browse, "view"))
        self.add_action("File", "Open a study's folder…", "Ctrl+Shift+O", self._browse_folder)
        self.add_theme_toggle("Ctrl+T", self._light)
        for name, flags in _DEMOS.items():
            self.add_action("Demo", name, "", partial(self._finish, "demo", *flags))
        self.add_action("Demo", "Play a recording…", "", partial(self._browse, "demo"))
        self.finish_menus("Quit")

    def _light(self, is_light: bool) -> None:
        self._theme = LIGHT if is_light else DARK
        apply_theme(self._theme)
        self._restyle()

    def _restyle(self) -> None:
        theme = self._theme
        self.start.setStyleSheet(
            f"QPushButton {{ background: {theme.trace}; color: {theme.paper}; font-weight: bold; padding: 9px; "
            f"border: none; border-radius: 4px }} QPushButton:disabled {{ background: {theme.raw} }}"
        )
        for widget in (self.form.record, self.form.markers):
            widget.setStyleSheet(switch_style(theme))

    def closeEvent(self, event: Any) -> None:
        self._timer.stop()
        self.form.sources.stop()

    def _list(self) -> None:
        form, streams = self.form, self._resolver.streams() if self._resolver else []
        form.sources.show_streams(streams)
        form.markers.show_streams(streams)
        form.show_preview()
        self.start.setEnabled(bool(form.sources.chosen))
        notes = [_NO_SOURCE, *form.sources.troubles] if not form.sources.count() else []
        self.message.setText(self._error or " ".join(notes))
        set_style(
            self.message,
            f"background: {self._theme.alarm}; color: white; padding: 4px" if self._error else "",
        )

    def _refuse(self, error: Exception) -> None:
        self._error = str(error)
        self._list()

    def _start(self) -> None:
        try:
            self._finish(*self.form.take_arguments())
        except SettingsError as error:
            self._refuse(error)

    def _browse(self, command: str) -> None:
        patterns = " ".join(
            f"*{suffix}" for format in FORMATS.values() for suffix in format.suffixes
        )
        kinds = f"Recordings ({patterns} *.gz *.dat);;All files (*)"
        path, _ = QtWidgets.QFileDialog.getOpenFileName(
            self, "streamecg: open a recording", "", kinds
        )
        if path:
            self.open_file(path, command=command)

    def _browse_folder(self) -> None:
        if folder := QtWidgets.QFileDialog.getExistingDirectory(self, "streamecg: open a study"):
            self.open_file(folder)

    def open_file(self, path: str, fs: float | None = None, *, command: str = "view") -> None:
        """Checks the file or folder here, where its faults can be shown, and asks for a missing rate."""
        try:
            if not Path(path).is_dir():
                make_plan(open_for_processing(path, ReadOptions(fs)).info, Settings())
            elif errors := gather([path])[1]:
                raise errors[path]
        except (StreamEcgError, OSError) as error:
            if not (isinstance(error, SeveralSignals) and error.surely_meant and command == "view"):
                self._refuse(error)
                if isinstance(error, SettingsError) and "--fs" in str(error) and fs is None:
                    self._ask_for_rate(path, command)
                return
        self._finish(
            command,
            *(["--file"] if command == "demo" else []),
            path,
            *(("--fs", str(fs)) if fs else ()),
        )

    def _ask_for_rate(self, path: str, command: str) -> None:
        fs, is_given = QtWidgets.QInputDialog.getDouble(
            self, "streamecg", "Sampling rate, Hz:", 250, 100, 1e6
        )
        if is_given:
            self.open_file(path, fs, command=command)

    def _finish(self, *arguments: str) -> None:
        self.arguments = list(arguments)
        self.close()
