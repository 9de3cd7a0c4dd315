"""The start window: choose a stream, a device, a file or a demo."""

import threading
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.display.common.theme import DARK, apply_theme, plain_label
from streamecg.io.devices import find_devices
from streamecg.io.devices.base import DiscoveredDevice
from streamecg.io.files.decimation import open_for_processing
from streamecg.io.files.formats import FORMATS
from streamecg.io.files.recording import ReadOptions
from streamecg.io.lsl.discovery import ResolvedStream, Resolver, runs_by_source
from streamecg.pipeline.plan import make_plan
from streamecg.settings import Settings

# How often the list of streams is brought up to date, and the pause between searches for devices.
_LIST_MILLISECONDS, _DEVICE_SECONDS = 300, 2


class Launcher(QtWidgets.QWidget):
    """The start window. Once it is closed, ``arguments`` is the command to run, or empty."""

    def __init__(self) -> None:
        super().__init__()
        apply_theme(DARK)
        self.setWindowTitle("streamecg")
        self.resize(760, 520)
        self.arguments: list[str] = []
        self._found: list[ResolvedStream] = []
        self._devices: list[DiscoveredDevice] = []
        self._listed: list[str] = []
        self._has_listed = False
        # Asking the runs whose signal they have can take a second, so it has a thread.
        self._executor = ThreadPoolExecutor(1)
        self._runs: Future[dict[str, list[str]]] | None = None
        self.streams = QtWidgets.QListWidget()
        self.message = plain_label()
        self.devices = QtWidgets.QListWidget()
        self.device_note = plain_label("Looking for boards and straps…")
        self.devices.setMaximumHeight(90)
        self.devices.itemActivated.connect(self._connect)
        self.device_note.setWordWrap(True)
        self._discovered: deque[list[DiscoveredDevice | StreamEcgError]] = deque(maxlen=1)
        self._is_closed = threading.Event()
        threading.Thread(target=self._look_for_devices, daemon=True).start()
        self.name = QtWidgets.QLineEdit()
        self.name.setPlaceholderText(
            "Participant's name or code, for the outlets and the window (optional)"
        )
        self.message.setWordWrap(True)
        self.streams.itemActivated.connect(self._connect)
        self.buttons = {}
        row = QtWidgets.QHBoxLayout()
        for name, slot in (
            ("Connect", self._connect),
            ("Open file…", lambda: self._browse("view")),
            ("Play file…", lambda: self._browse("demo")),
            ("Demo", lambda: self._finish("demo")),
            ("Fetal demo", lambda: self._finish("demo", "--preset", "fetal")),
            ("EEG demo", lambda: self._finish("demo", "--preset", "eeg")),
        ):
            self.buttons[name] = QtWidgets.QPushButton(name)
            self.buttons[name].clicked.connect(lambda _=False, slot=slot: slot())
            row.addWidget(self.buttons[name])
        self.buttons["Connect"].setEnabled(False)
        self.streams.currentRowChanged.connect(lambda row: self._choose(row, self.devices))
        self.devices.currentRowChanged.connect(lambda row: self._choose(row, self.streams))
        layout = QtWidgets.QVBoxLayout(self)
        layout.addWidget(plain_label("streamecg", 28))
        layout.addWidget(plain_label("A research tool, not a medical device. Live streams:"))
        layout.addWidget(self.streams)
        layout.addWidget(self.device_note)
        layout.addWidget(self.devices)
        layout.addWidget(self.name)
        layout.addWidget(self.message)
        layout.addLayout(row)
        try:
            self._resolver = Resolver()
        except StreamEcgError as error:
            self.message.setText(str(error))
            return
        self.message.setText("Streams are listed as their devices start.")
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._list)
        self._timer.start(_LIST_MILLISECONDS)

    def closeEvent(self, event: object) -> None:
        self._is_closed.set()

    def _choose(self, row: int, other: QtWidgets.QListWidget) -> None:
        """Keeps one choice between the two lists."""
        if row >= 0:
            other.setCurrentRow(-1)
        self.buttons["Connect"].setEnabled(
            max(self.streams.currentRow(), self.devices.currentRow()) >= 0
        )

    def _look_for_devices(self) -> None:
        while not self._is_closed.is_set():
            self._discovered.append(list(find_devices()))
            self._is_closed.wait(_DEVICE_SECONDS)

    def _show_devices(self, found: list[DiscoveredDevice | StreamEcgError]) -> None:
        troubles = [str(item) for item in found if isinstance(item, StreamEcgError)]
        self.device_note.setText(" ".join([*troubles, "Serial ports and straps:"]))
        devices = [item for item in found if isinstance(item, DiscoveredDevice)]
        if devices != self._devices:
            row = self.devices.currentRow()
            chosen = self._devices[row] if row >= 0 else None
            self._devices = devices
            self.devices.clear()
            self.devices.addItems([f"{device.name} ({device.detail})" for device in devices])
            self.devices.setCurrentRow(devices.index(chosen) if chosen in devices else -1)

    def _list(self) -> None:
        """Brings both lists up to date."""
        if self._discovered:
            self._show_devices(self._discovered.pop())
        streams = self._resolver.streams()
        if [stream.uid for stream in streams] != self._listed:
            self._listed = [stream.uid for stream in streams]
            self._runs = self._executor.submit(runs_by_source, streams)
            self._show(streams, {})
        elif self._runs and self._runs.done():
            self._show(streams, self._runs.result())
            self._runs = None

    def _show(self, streams: list[ResolvedStream], runs: dict[str, list[str]]) -> None:
        """Lists the streams, each with the runs that already have it."""
        row = self.streams.currentRow()
        chosen = self._found[row].uid if self._found and row >= 0 else None
        self._found = [s for s in streams if s.header.is_signal and not s.header.is_ours]
        self.streams.clear()
        for stream in self._found:
            has_namesake = sum(other.name == stream.name for other in self._found) > 1
            text = stream.describe() + (
                f", id {stream.distinct_id(streams)}" if has_namesake else ""
            )
            run_as = ", ".join(runs.get(stream.uid, ()))
            self.streams.addItem(f"{text}, already run as {run_as}" if run_as else text)
        # If the chosen one has gone, the choice must not pass to another person's.
        uids = [stream.uid for stream in self._found]
        is_untouched = len(uids) == 1 and not self._has_listed and self.devices.currentRow() < 0
        self._has_listed = self._has_listed or bool(uids)
        self.streams.setCurrentRow(
            uids.index(chosen) if chosen in uids else 0 if is_untouched else -1
        )

    def _connect(self) -> None:
        name = self.name.text().strip()
        if "'" in name:
            self.message.setText("LSL cannot find a name with an apostrophe; leave it out.")
            return
        if self.devices.currentRow() >= 0:
            source = "--device", self._devices[self.devices.currentRow()].name
        else:
            source = "--stream", self._found[self.streams.currentRow()].uid
        self._finish("run", *source, *([f"--name={name}"] if name else []))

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

    def open_file(self, path: str, fs: float | None = None, *, command: str = "view") -> None:
        """Checks the file here, where its faults can be shown, and asks for a missing rate."""
        try:
            make_plan(open_for_processing(path, ReadOptions(fs)).info, Settings())
        except (StreamEcgError, OSError) as error:
            self.message.setText(str(error))
            if isinstance(error, SettingsError) and "--fs" in str(error) and fs is None:
                fs, given = QtWidgets.QInputDialog.getDouble(
                    self, "streamecg", "Sampling rate, Hz:", 250, 100, 1e6
                )
                if given:
                    self.open_file(path, fs, command=command)
            return
        self._finish(
            command,
            *(["--file"] if command == "demo" else []),
            path,
            *(("--fs", str(fs)) if fs else ()),
        )

    def _finish(self, *arguments: str) -> None:
        self.arguments = list(arguments)
        self.close()
