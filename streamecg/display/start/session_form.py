"""All that is said of a session before it starts. Most of it is remembered for the next."""

from datetime import datetime
from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtWidgets

from streamecg.core.errors import SettingsError
from streamecg.core.species import TIME_SCALES
from streamecg.display.common.folder_field import FolderField
from streamecg.display.common.recent_files import note_opened
from streamecg.display.common.recording_names import (
    FIELDS,
    USUAL_PATTERN,
    claim_path,
    own_pattern,
    unused_path,
)
from streamecg.display.common.remembered import recall, remember
from streamecg.display.common.theme import heading, ignore_width, plain_label
from streamecg.display.start.sources import MarkerList, SourceList

_USUAL = {
    "folder": str(Path("~", "streamecg-study")),
    "pattern": USUAL_PATTERN,
    "species": "human",
    "record": True,
    "markers": [],
}


class SessionForm(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        stored = recall("session")
        last: dict[str, Any] = {
            k: stored[k] if type(stored.get(k)) is type(v) else v for k, v in _USUAL.items()
        }
        self.sources, self.markers = SourceList(), MarkerList([*map(str, last["markers"])])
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
            [heading("Signal")], ["&Source", self.sources],
            [heading("The experiment's markers")],
            ["&Marker streams", self.markers], ["&Another", self.other_marker],
            [heading("Participant")], ["&Code", self.participant], ["S&pecies", self.species],
            [heading("Recording")], ["", self.record], ["F&older", self._folder_field],
            ["File &name", self.pattern], ["Goes to", self.preview],
        ):  # fmt: skip
            form.addRow(*row)

    def show_preview(self) -> None:
        try:
            self.preview.setText(str(unused_path(self._pattern(), datetime.now())))
        except SettingsError as error:
            self.preview.setText(str(error))

    def take_arguments(self) -> list[str]:
        """Those of ``streamecg run``. Makes the recording's folder, and raises if anything is amiss."""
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
        arguments = ["run", *self.sources.chosen, *[f"--name={name}"] * bool(name)]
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

    def _pattern(self) -> str:
        return own_pattern(self.folder.text(), self.pattern.text(), self.participant.text().strip())

    def _add_other_marker(self) -> None:
        if name := self.other_marker.text().strip():
            self.markers.tick(name)
            self.other_marker.clear()
