"""The start window: choose a stream, a file or a demo."""

from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.display.theme import DARK, apply_theme, plain_label
from streamecg.files.reading import locate, open_recording
from streamecg.files.recording import ReadOptions
from streamecg.lsl.discovery import Finder, Found
from streamecg.pipeline.plan import make_plan
from streamecg.settings import Settings


class Launcher(QtWidgets.QWidget):
    """Once closed, ``arguments`` is the command to run, or empty."""

    def __init__(self) -> None:
        super().__init__()
        apply_theme(DARK)
        self.setWindowTitle("streamecg")
        self.resize(680, 400)
        self.arguments: list[str] = []
        self._found: list[Found] = []
        self.streams, self.message = QtWidgets.QListWidget(), plain_label()
        self.message.setWordWrap(True)
        self.streams.itemActivated.connect(self._connect)
        self.buttons = {}
        row = QtWidgets.QHBoxLayout()
        for name, slot in (
            ("Connect", self._connect),
            ("Open file…", self._browse),
            ("Demo", lambda: self._finish("demo")),
            ("Fetal demo", lambda: self._finish("demo", "--preset", "fetal")),
            ("EEG demo", lambda: self._finish("demo", "--preset", "eeg")),
        ):
            self.buttons[name] = QtWidgets.QPushButton(name)
            self.buttons[name].clicked.connect(lambda _=False, slot=slot: slot())
            row.addWidget(self.buttons[name])
        self.buttons["Connect"].setEnabled(False)
        layout = QtWidgets.QVBoxLayout(self)
        layout.addWidget(plain_label("streamecg", 28))
        layout.addWidget(plain_label("A research tool, not a medical device. Live streams:"))
        layout.addWidget(self.streams)
        layout.addWidget(self.message)
        layout.addLayout(row)
        try:
            self._finder = Finder()
        except StreamEcgError as error:
            self.message.setText(str(error))
            return
        self.message.setText("Streams appear here as devices start.")
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._list)
        self._timer.start(300)

    def _list(self) -> None:
        found = [s for s in self._finder.streams() if s.header.is_signal and not s.header.is_ours]
        uids = [stream.uid for stream in found]
        if uids == [stream.uid for stream in self._found]:
            return
        chosen = self._found[self.streams.currentRow()].uid if self._found else ""
        self._found = found
        self.streams.clear()
        self.streams.addItems([stream.describe() for stream in found])
        self.streams.setCurrentRow(uids.index(chosen) if chosen in uids else 0)
        self.buttons["Connect"].setEnabled(bool(found))

    def _connect(self) -> None:
        self._finish("run", "--stream", self._found[self.streams.currentRow()].uid)

    def _browse(self) -> None:
        kinds = "Recordings (*.hea *.edf *.bdf *.xdf *.csv *.tsv *.txt *.dat);;All files (*)"
        path, _ = QtWidgets.QFileDialog.getOpenFileName(
            self, "streamecg: open a recording", "", kinds
        )
        if path:
            self.open_file(path)

    def open_file(self, path: str, fs: float | None = None) -> None:
        """Checks the file here, where its faults can be shown, and asks for a missing rate."""
        try:
            make_plan(open_recording(locate(path), ReadOptions(fs)).info, Settings())
        except (StreamEcgError, OSError) as error:
            self.message.setText(str(error))
            if isinstance(error, SettingsError) and "--fs" in str(error) and fs is None:
                fs, given = QtWidgets.QInputDialog.getDouble(
                    self, "streamecg", "Sampling rate, Hz:", 250, 100, 8000
                )
                if given:
                    self.open_file(path, fs)
            return
        self._finish("demo", "--file", path, *(("--fs", str(fs)) if fs else ()))

    def _finish(self, *arguments: str) -> None:
        self.arguments = list(arguments)
        self.close()
