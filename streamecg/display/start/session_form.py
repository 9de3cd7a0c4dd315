"""The form that sets up a session: its source, its marker streams and its recording."""

import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.people import parse_people
from streamecg.core.species import TIME_SCALES
from streamecg.display.common.fields import FolderField
from streamecg.display.common.recording_names import (
    FIELDS,
    USUAL_PATTERN,
    claim_path,
    own_pattern,
    unused_path,
)
from streamecg.display.common.remembered import note_opened, recall, remember
from streamecg.display.common.theme import heading, ignore_width, plain_label
from streamecg.io.devices import find_devices
from streamecg.io.devices.base import DiscoveredDevice
from streamecg.io.lsl.discovery import ResolvedStream, runs_by_source

# The pause between searches for devices.
_DEVICE_SECONDS = 2
_NAMES_IN_VIEW = 4
_TICKED, _UNTICKED = QtCore.Qt.CheckState.Checked, QtCore.Qt.CheckState.Unchecked

_USUAL = {
    "folder": str(Path("~", "streamecg-study")),
    "pattern": USUAL_PATTERN,
    "species": "human",
    "record": True,
    "markers": [],
}


class _SourceList(QtWidgets.QListWidget):
    """Lists the streams, and under them the serial ports and straps.

    ``troubles`` say why some cannot be sought.
    """

    def __init__(self) -> None:
        super().__init__()
        self.setSelectionMode(QtWidgets.QAbstractItemView.SelectionMode.ExtendedSelection)
        self.setToolTip("For several people, click each one's source with Ctrl held")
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
    def chosen(self) -> list[tuple[str, str]]:
        """The option and the value of each chosen source, in the order of the list."""
        return [entry for row, entry in enumerate(self._entries) if self.item(row).isSelected()]

    def title_of(self, entry: tuple[str, str]) -> str:
        return self._entries[entry]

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
        sources = [s for s in streams if not (s.header.is_ours or s.header.is_truth)]
        signals, entries = (
            [s for s in sources if s.header.is_signal or s.header.is_biosignal_with_no_rate],
            {},
        )
        for stream in signals:
            shares_name = sum(other.name == stream.name for other in signals) > 1
            text = stream.describe() + (
                f", id {stream.distinct_id(streams)}" if shares_name else ""
            )
            run_as = ", ".join(runs.get(stream.uid, ()))
            entries["--stream", stream.uid] = f"{text}, already run as {run_as}" if run_as else text
        entries |= {("--device", d.name): f"{d.name} ({d.detail})" for d in self._devices}
        if entries != self._entries:
            # If the chosen one has gone, the choice must not pass to another person's.
            is_obvious = len(signals) == 1 and not self._has_listed
            chosen = self.chosen or ([next(iter(entries))] if is_obvious else [])
            self._has_listed = self._has_listed or bool(signals)
            self.clear()
            self._entries = entries
            self.addItems([*entries.values()])
            for row, entry in enumerate(entries):
                self.item(row).setSelected(entry in chosen)

    def _look_for_devices(self) -> None:
        while not self._is_over.is_set():
            self._discovered.append(list(find_devices()))
            self._is_over.wait(_DEVICE_SECONDS)


class _MarkerList(QtWidgets.QListWidget):
    """Lists the marker streams.

    A ticked one stays when it is not running, since an experiment may start after the session.
    """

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


class _Names(QtWidgets.QScrollArea):
    """A field for the name of each source's person. It shows only while several sources are chosen.

    A name stays with its source, wherever that moves in the list.
    """

    def __init__(self) -> None:
        super().__init__()
        self.fields: dict[tuple[str, str], QtWidgets.QLineEdit] = {}
        self._rows: dict[tuple[str, str], QtWidgets.QWidget] = {}
        self._column = QtWidgets.QVBoxLayout(inner := QtWidgets.QWidget())
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.setSpacing(2)
        self.setWidget(inner)
        self.setWidgetResizable(True)
        self.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)
        self.hide()

    def show_sources(self, titles: dict[tuple[str, str], str]) -> None:
        for entry in (entry for entry in titles if entry not in self.fields):
            field = self.fields[entry] = QtWidgets.QLineEdit()
            field.setPlaceholderText("Whose is it?")
            field.setFixedWidth(130)
            row = QtWidgets.QHBoxLayout(self._rows.setdefault(entry, QtWidgets.QWidget()))
            row.setContentsMargins(0, 0, 0, 0)
            row.addWidget(field)
            row.addWidget(title := plain_label(titles[entry]), 1)
            ignore_width(title)
            self._column.addWidget(self._rows[entry])
        for entry, widget in self._rows.items():
            widget.setVisible(entry in titles)
        self.setFixedHeight(min(len(titles), _NAMES_IN_VIEW) * (self.fontMetrics().height() + 12))
        self.setVisible(len(titles) > 1)


class SessionForm(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        stored = recall("session")
        last: dict[str, Any] = {
            k: stored[k] if type(stored.get(k)) is type(v) else v for k, v in _USUAL.items()
        }
        self.sources, self.markers = _SourceList(), _MarkerList([*map(str, last["markers"])])
        self.names = _Names()
        self.other_marker, self.participant = QtWidgets.QLineEdit(), QtWidgets.QLineEdit()
        self.other_marker.setPlaceholderText("The name of one that is not running yet")
        self.other_marker.editingFinished.connect(self._add_other_marker)
        self.participant.setPlaceholderText("A code, such as P07")
        self.species = QtWidgets.QComboBox()
        self.species.addItems([*TIME_SCALES])
        self.species.setCurrentText(last["species"])
        self.record = QtWidgets.QCheckBox("&Record from the start, and not only once R is pressed")
        self.record.setChecked(last["record"])
        self._folder_field = FolderField(last["folder"], "the study's folder")
        self.folder, self.pattern = self._folder_field.typed, QtWidgets.QLineEdit(last["pattern"])
        self.pattern.setToolTip(f"It may have {FIELDS}. No file is ever replaced.")
        self.preview = plain_label()
        ignore_width(self.preview)
        self._lay_out()

    def _lay_out(self) -> None:
        for box, rows in ((self.sources, 5), (self.markers, 3)):
            box.setFixedHeight(rows * (self.fontMetrics().height() + 4))
        form = QtWidgets.QFormLayout(self)
        form.setContentsMargins(0, 0, 0, 0)
        form.setVerticalSpacing(5)
        for row in (
            [heading("Signal")], ["&Source", self.sources], ["", self.names],
            [heading("The experiment's markers")],
            ["&Marker streams", self.markers], ["&Another", self.other_marker],
            [heading("Participant")], ["&Code", self.participant], ["S&pecies", self.species],
            [heading("Recording")], ["", self.record], ["F&older", self._folder_field],
            ["File &name", self.pattern], ["Goes to", self.preview],
        ):  # fmt: skip
            form.addRow(*row)

    def show_preview(self) -> None:
        """Brings up to date the fields for names, and the path that a recording would get."""
        chosen = self.sources.chosen
        self.names.show_sources({entry: self.sources.title_of(entry) for entry in chosen})
        self.participant.setPlaceholderText(
            "The group's code, such as G03" if len(chosen) > 1 else "A code, such as P07"
        )
        try:
            self.preview.setText(str(unused_path(self._pattern(), datetime.now())))
        except SettingsError as error:
            self.preview.setText(str(error))

    def take_arguments(self) -> list[str]:
        """Returns the arguments of ``streamecg run``.

        Makes the recording's folder, and raises if anything is amiss.
        """
        self._add_other_marker()
        name, markers = self.participant.text().strip(), self.markers.ticked
        if not self.sources.chosen:
            raise SettingsError("Choose the source of the signal first.")
        if "'" in name:
            raise SettingsError("LSL cannot find a name with an apostrophe; leave it out.")
        if any("," in marker for marker in markers):
            raise SettingsError(
                "A marker stream's name cannot have a comma; type its source id under Another."
            )
        if len(chosen := self.sources.chosen) > 1:
            arguments = ["run", *self._people(chosen)]
        else:
            arguments = ["run", *chosen[0], *([f"--name={name}"] if name else [])]
        arguments += [f"--markers={marker}" for marker in markers]
        if self.species.currentText() != "human":
            arguments.append(f"--species={self.species.currentText()}")
        # With nobody named and nothing to record yet, the signal can still be looked at.
        if name or self.record.isChecked() or "{participant}" not in self.pattern.text():
            arguments.append(f"--recordings={self._pattern()}")
            arguments += (
                [f"--record={claim_path(self._pattern())}"] if self.record.isChecked() else []
            )
            note_opened(self._folder_field.path)
        remember("session", {
            "folder": self.folder.text(), "pattern": self.pattern.text(), "species": self.species.currentText(),
            "record": self.record.isChecked(), "markers": markers,
        })  # fmt: skip
        return arguments

    def _people(self, chosen: Sequence[tuple[str, str]]) -> list[str]:
        """The options that name each source's person. Raises if a name is missing, or is given twice."""
        self.show_preview()
        names = [self.names.fields[entry].text().strip() for entry in chosen]
        if not all(names) or "=" in "".join(names):
            raise SettingsError("Give each chosen source its person's name, with no = in it.")
        texts = [f"{name}={source}" for name, (_, source) in zip(names, chosen)]
        parse_people(texts)
        return [f"--person={text}" for text in texts]

    def _pattern(self) -> str:
        return own_pattern(self.folder.text(), self.pattern.text(), self.participant.text().strip())

    def _add_other_marker(self) -> None:
        if name := self.other_marker.text().strip():
            self.markers.tick(name)
            self.other_marker.clear()
