"""The monitor's controls: the live settings, the field for markers, and the recording banner."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.control.commands import Command
from streamecg.core.channels import find_channels
from streamecg.core.errors import SettingsError
from streamecg.display.common.fields import Box
from streamecg.display.common.menu_window import MenuWindow
from streamecg.display.common.recording_names import claim_path
from streamecg.display.common.tables import plain_tip
from streamecg.display.common.theme import ignore_width, plain_label
from streamecg.display.common.viewport import clock_text
from streamecg.live.messages import Layout, MarkerStream, Notice, Status
from streamecg.settings import Settings
from streamecg.spectra import SPECTRA

_OPTIONS = {option.name: option.metadata for option in fields(Settings)}
_OF_SPECTRA = list(
    dict.fromkeys(["max_frequency", *(n for k in SPECTRA.values() for n in k.options.values())])
)
_TITLES = {
    "lead": "Lead", "mode": "Mode", "mains": "Hum", "baseline": "Baseline, Hz", "denoise": "Denoiser",
    "max_frequency": "Highest, Hz", "es_window": "Window, s", "es_order": "Order", "es_taper": "Taper",
    "ehos_slice": "Slice, Hz", "bessel_window": "Lag span, s", "bessel_alpha": "Bessel α",
    "wavelet": "Wavelet", "csd_window": "Cyclic window, s", "stft_window": "STFT window, s",
}  # fmt: skip
_SUGGESTIONS = {
    "baseline": ("auto", "off", "0.05", "0.5", "1"),
    "max_frequency": ("30", "60", "100"),
    "es_window": ("0.25", "0.5", "1", "2"),
    "es_order": ("1", "3", "5"),
    "ehos_slice": ("1", "5", "10", "20"),
    "bessel_window": ("0.2", "0.42", "1"),
    "bessel_alpha": ("0.25", "0.5", "1"),
    "wavelet": ("auto", "mexh", "morl", "meyer", "sym4", "sym8", "db8", "coif3", "gaus1", "cmor"),
    "csd_window": ("1", "1.7", "4"),
    "stft_window": ("0.1", "0.25", "0.5", "1", "2"),
}

_STYLE = (
    "QFrame { background: #b00020; color: white }"
    "QPushButton { background: white; color: #b00020; font-weight: bold; border: none; padding: 4px 10px }"
)


def _text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


class Controls(QtWidgets.QWidget):
    """A box or menu for each setting, which calls ``change``. ``more`` unfolds the rarer ones."""

    def __init__(self, change: Callable[[dict[str, Any]], None]) -> None:
        super().__init__()
        self._change = change
        usual, self._folded = QtWidgets.QWidget(), QtWidgets.QWidget()
        self._usual_form, self._form = (
            QtWidgets.QFormLayout(part) for part in (usual, self._folded)
        )
        self.more = QtWidgets.QCheckBox("More settings")
        self.more.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)
        self.more.toggled.connect(self._folded.setVisible)
        self._folded.hide()
        column = QtWidgets.QVBoxLayout(self)
        column.setSpacing(3)
        column.setContentsMargins(9, 0, 9, 0)
        for widget in (usual, self.more, self._folded):
            column.addWidget(widget)
        column.addStretch()
        for form in (self._usual_form, self._form):
            form.setVerticalSpacing(3)
            form.setContentsMargins(0, 0, 0, 0)
        self.boxes: dict[str, Box] = {}
        for name in ("lead", "denoise"):
            self._add_box(self._usual_form, name)
        self.spectra = self._add_menu(self._form, "Spectra")
        for name in ("mode", "mains", "baseline"):
            self._add_box(self._form, name)
        self.references = self._add_menu(self._form, "References")
        for name in _OF_SPECTRA:
            self._add_box(self._form, name)
        self.setEnabled(False)

    def _add_box(self, form: QtWidgets.QFormLayout, name: str) -> None:
        choices = _OPTIONS[name]["form"].choices
        box = self.boxes[name] = Box(is_editable=not choices and name != "lead")
        box.addItems(choices or _SUGGESTIONS.get(name, ()))
        box.setToolTip(_OPTIONS[name]["help"])
        ignore_width(box)
        box.chosen.connect(
            lambda text: self._change(
                {name: box.itemData(box.findText(text)) if name == "lead" else text}
            )
        )
        form.addRow(_TITLES.get(name, name), box)

    def _add_menu(self, form: QtWidgets.QFormLayout, title: str) -> QtWidgets.QPushButton:
        button = QtWidgets.QPushButton()
        button.setMenu(QtWidgets.QMenu(button))
        button.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)
        ignore_width(button)
        form.addRow(title, button)
        return button

    def _fill_menu(
        self,
        button: QtWidgets.QPushButton,
        setting: str,
        entries: Sequence[tuple[str, str]],
        chosen: Sequence[str],
    ) -> None:
        """Lists the (key, title) entries, each of which adds itself to the setting or takes itself
        out.
        """
        button.menu().clear()
        titles = [title for key, title in entries if key in chosen]
        text = f"{len(titles)} chosen" if len(titles) > 1 else "".join(titles) or "none"
        button.setText(text.replace("&", "&&"))
        button.setToolTip(plain_tip(", ".join(titles)))
        for key, title in entries:
            action = button.menu().addAction(title.replace("&", "&&"))
            action.setCheckable(True)
            action.setChecked(key in chosen)
            toggled = [k for k, _ in entries if (k in chosen) != (k == key)]
            action.triggered.connect(
                lambda _=False, names=toggled: self._change({setting: names or ["none"]})
            )

    def show_layout(self, layout: Layout) -> None:
        """Shows the settings that are in force, and only the options of the spectra that are on."""
        self.setEnabled(True)
        settings, labels = layout.settings, layout.info.labels
        lead = self.boxes["lead"]
        lead.clear()
        lead.addItem("auto", [])
        for channel in dict.fromkeys(layout.channels + layout.table.unsearched):
            lead.addItem(labels[channel], [labels[channel]])
        for name, box in self.boxes.items():
            box.confirm(_text(settings[name]))
        named = find_channels(layout.info, settings["lead"], "lead")
        lead.confirm(labels[named[0]] if named else "auto")
        used = [labels[c] for c in layout.table.chosen_references]
        self._fill_menu(self.references, "reference", [(label, label) for label in labels], used)
        shown = settings["spectrum"]
        self._fill_menu(self.spectra, "spectrum", [(n, k.title) for n, k in SPECTRA.items()], shown)
        wanted = {
            name
            for spectrum in shown
            for name in ("max_frequency", *SPECTRA[spectrum].options.values())
        }
        for name in _OF_SPECTRA:
            for widget in (self.boxes[name], self._form.labelForField(self.boxes[name])):
                widget.setHidden(name not in wanted)


def toggle_recording(
    window: MenuWindow, recording: str, pattern: str, command: Callable[[Command], None]
) -> None:
    """Stops the ``recording``, if the user is sure. With none, starts one by the pattern, or asks where."""
    if recording:
        if window.confirms(f"Stop the recording {recording}?"):
            command(Command("stop"))
    elif pattern:
        try:
            command(Command("record", (str(claim_path(pattern)),)))
        except SettingsError as error:
            window.notify(Notice(str(error), True))
    else:
        window.ask_for_file(
            "recording", ".xdf", lambda path: command(Command("record", (str(path),)))
        )


class MarkerBox(QtWidgets.QLineEdit):
    """The field that names and adds a marker.

    A name stays for the next marker. With none, markers are numbered. Enter adds one too.
    """

    def __init__(self, send: Callable[[str], None]) -> None:
        super().__init__()
        self._send, self._unnamed = send, 0
        self.setPlaceholderText("Marker's name")
        self.setToolTip("Type a name, and press Enter or M when it happens")
        self.setMaximumWidth(170)
        self.setFocusPolicy(QtCore.Qt.FocusPolicy.ClickFocus)

    def add(self) -> None:
        self._unnamed += not self.text().strip()
        self._send(self.text().strip() or f"mark {self._unnamed}")
        self.window().centralWidget().setFocus()

    def begin_naming(self) -> None:
        self.setFocus()
        self.selectAll()

    def keyPressEvent(self, event: Any) -> None:
        if event.key() in (QtCore.Qt.Key.Key_Return, QtCore.Qt.Key.Key_Enter):
            self.add()
        elif event.key() == QtCore.Qt.Key.Key_Escape:
            self.window().centralWidget().setFocus()
        else:
            super().keyPressEvent(event)


class RecordingBanner(QtWidgets.QFrame):
    """The red band that names the file being recorded and the streams in it.

    ``wanted`` gives a marker stream that the user adds.
    """

    wanted = QtCore.Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.title, self.contents = plain_label(size=17), plain_label()
        self.add, self.stop = QtWidgets.QPushButton(), QtWidgets.QPushButton("Stop recording")
        self._left_out = ""
        self.add.clicked.connect(lambda: self.wanted.emit(self._left_out))
        ignore_width(self.contents)
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(8, 3, 8, 3)
        row.setSpacing(14)
        for widget in (self.title, self.contents, self.add, self.stop):
            widget.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)
            row.addWidget(widget, int(widget is self.contents))
        self.setStyleSheet(_STYLE)
        self.hide()

    def show_status(self, status: Status) -> None:
        self.setVisible(bool(status.recording))
        if not status.recording:
            return
        state = ", but NO SIGNAL comes" if status.trouble else ""
        self.title.setText(f"● RECORDING{state}  {clock_text(status.recorded_seconds)} of signal")
        markers = "; ".join(
            _described(stream) for stream in status.marker_streams if stream.is_wanted
        )
        name = Path(status.recording).name
        text = f"{name} holds the signal and its results. Markers: {markers or 'only your own'}"
        if text != self.contents.text():
            self.contents.setText(text)
            self.setToolTip(plain_tip(f"{status.recording}: {text}"))
        self._left_out = next((s.name for s in status.marker_streams if not s.is_wanted), "")
        self.add.setText(f"Record {self._left_out} too".replace("&", "&&"))
        self.add.setVisible(bool(self._left_out))


def _described(stream: MarkerStream) -> str:
    if stream.is_connected:
        return f"{stream.name} ({stream.received})"
    return (
        f"{stream.name} ({stream.received}, now GONE)"
        if stream.received
        else f"{stream.name} (NOT FOUND)"
    )
