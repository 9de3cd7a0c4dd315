"""The lists of what a session can take in: signals and devices, and marker streams."""

import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.core.errors import StreamEcgError
from streamecg.io.devices import find_devices
from streamecg.io.devices.base import DiscoveredDevice
from streamecg.io.lsl.discovery import ResolvedStream, runs_by_source

# The pause between searches for devices.
_DEVICE_SECONDS = 2
_TICKED, _UNTICKED = QtCore.Qt.CheckState.Checked, QtCore.Qt.CheckState.Unchecked


class SourceList(QtWidgets.QListWidget):
    """Streams, and under them serial ports and straps. ``troubles`` say why some cannot be sought."""

    def __init__(self) -> None:
        super().__init__()
        self.troubles: list[str] = []
        # For each row, its text by the option of ``run`` that chooses it.
        self._entries: dict[tuple[str, str], str] = {}
        self._devices: list[DiscoveredDevice] = []
        self._uids: list[str] = []
        self._has_listed = False
        # Asking the runs whose signal they have can take a second, so it has a thread.
        self._executor = ThreadPoolExecutor(1)
        self._runs: Future[dict[str, list[str]]] | None = None
        self._discovered: deque[list[DiscoveredDevice | StreamEcgError]] = deque(maxlen=1)
        self._is_over = threading.Event()
        threading.Thread(target=self._look_for_devices, daemon=True).start()

    @property
    def chosen(self) -> tuple[str, str] | None:
        return [*self._entries][self.currentRow()] if self.selectedItems() else None

    def stop(self) -> None:
        self._is_over.set()
        self._executor.shutdown(wait=False)

    def show_streams(self, streams: list[ResolvedStream]) -> None:
        """Brings the list up to date. Each stream is shown with the runs that already have it."""
        if self._discovered:
            found = self._discovered.pop()
            self.troubles = [str(item) for item in found if isinstance(item, StreamEcgError)]
            self._devices = [item for item in found if isinstance(item, DiscoveredDevice)]
        if [stream.uid for stream in streams] != self._uids:
            self._uids = [stream.uid for stream in streams]
            self._runs = self._executor.submit(runs_by_source, streams)
        runs = self._runs.result() if self._runs and self._runs.done() else {}
        signals, entries = [s for s in streams if s.header.is_signal and not s.header.is_ours], {}
        for stream in signals:
            shares_name = sum(other.name == stream.name for other in signals) > 1
            text = stream.describe() + f", id {stream.distinct_id(streams)}" * shares_name
            run_as = ", ".join(runs.get(stream.uid, ()))
            entries["--stream", stream.uid] = f"{text}, already run as {run_as}" if run_as else text
        entries |= {("--device", d.name): f"{d.name} ({d.detail})" for d in self._devices}
        if entries != self._entries:
            # If the chosen one has gone, the choice must not pass to another person's.
            chosen = self.chosen or (
                next(iter(entries)) if len(signals) == 1 and not self._has_listed else None
            )
            self._has_listed = self._has_listed or bool(signals)
            self.clear()
            self._entries = entries
            self.addItems([*entries.values()])
            self.setCurrentRow([*entries].index(chosen) if chosen in entries else -1)

    def _look_for_devices(self) -> None:
        while not self._is_over.is_set():
            self._discovered.append(list(find_devices()))
            self._is_over.wait(_DEVICE_SECONDS)


class MarkerList(QtWidgets.QListWidget):
    """A ticked stream stays when it is not running, since an experiment may start after the session."""

    def __init__(self, ticked: Sequence[str]) -> None:
        super().__init__()
        self._names: list[str] = []
        for name in ticked:
            self.tick(name)

    @property
    def ticked(self) -> list[str]:
        return [
            name for row, name in enumerate(self._names) if self.item(row).checkState() == _TICKED
        ]

    def tick(self, name: str) -> None:
        self._item(name).setCheckState(_TICKED)

    def show_streams(self, streams: list[ResolvedStream]) -> None:
        running = {stream.name: stream for stream in streams if stream.header.holds_markers}
        for name in dict.fromkeys([*self._names, *running]):
            item = self._item(name)
            item.setText(
                f"{name} (on {running[name].host})"
                if name in running
                else f"{name} (not running yet)"
            )
            item.setHidden(name not in running and item.checkState() != _TICKED)

    def _item(self, name: str) -> QtWidgets.QListWidgetItem:
        if name not in self._names:
            self._names.append(name)
            self.addItem(name)
            self.item(self.count() - 1).setCheckState(_UNTICKED)
        return self.item(self._names.index(name))
