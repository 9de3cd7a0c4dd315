"""Settings that act while the pipeline runs. What they show is what the session last confirmed."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

from pyqtgraph.Qt import QtWidgets

from streamecg.core.messages import Layout
from streamecg.settings import Settings
from streamecg.spectra import SPECTRA

_OPTIONS = {option.name: option.metadata for option in fields(Settings)}
_TITLES = {
    "lead": "Lead", "mode": "Mode", "mains": "Hum", "baseline": "Baseline, Hz", "denoise": "Denoiser",
    "max_frequency": "Top, Hz", "es_window": "ES window, s", "es_order": "ES order",
    "ehos_slice": "Slice, Hz", "bessel_window": "Lag span, s", "bessel_alpha": "Bessel α",
    "wavelet": "Wavelet", "csd_window": "CSD window, s",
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
}


def _text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


class Controls(QtWidgets.QWidget):
    def __init__(self, change: Callable[[dict[str, Any]], None]) -> None:
        super().__init__()
        self._change = change
        self._form = QtWidgets.QFormLayout(self)
        self._form.setVerticalSpacing(3)
        self.boxes: dict[str, QtWidgets.QComboBox] = {}
        for name in ("lead", "mode", "mains", "baseline", "denoise"):
            self._add_box(name)
        self.references, self.spectra = self._add_menu("References"), self._add_menu("Spectra")
        for name in dict.fromkeys(
            ["max_frequency", *(n for k in SPECTRA.values() for n in k.options.values())]
        ):
            self._add_box(name)
        self.setEnabled(False)

    def _add_box(self, name: str) -> None:
        box = self.boxes[name] = QtWidgets.QComboBox()
        choices = _OPTIONS[name]["form"].choices
        box.addItems(choices or _SUGGESTIONS.get(name, ()))
        box.setToolTip(_OPTIONS[name]["help"])
        box.setSizePolicy(QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Fixed)
        box.setEditable(not choices and name != "lead")
        box.activated.connect(lambda _: self._chosen(name))
        self._form.addRow(_TITLES.get(name, name), box)

    def _add_menu(self, title: str) -> QtWidgets.QPushButton:
        button = QtWidgets.QPushButton()
        button.setMenu(QtWidgets.QMenu(button))
        button.setSizePolicy(
            QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Fixed
        )
        self._form.addRow(title, button)
        return button

    def _chosen(self, name: str) -> None:
        box = self.boxes[name]
        box.clearFocus()  # so that single-key shortcuts work again
        self._change({name: box.currentData() if name == "lead" else box.currentText()})

    def _fill_menu(
        self,
        button: QtWidgets.QPushButton,
        setting: str,
        entries: Sequence[tuple[str, str]],
        chosen: Sequence[str],
    ) -> None:
        button.menu().clear()
        button.setText(", ".join(chosen).replace("&", "&&") or "none")
        for key, title in entries:
            action = button.menu().addAction(title.replace("&", "&&"))
            action.setCheckable(True)
            action.setChecked(key in chosen)
            toggled = [k for k, _ in entries if (k in chosen) != (k == key)]
            action.triggered.connect(
                lambda _=False, names=toggled: self._change({setting: names or ["none"]})
            )

    def show_layout(self, layout: Layout) -> None:
        self.setEnabled(True)
        settings, labels = layout.settings, layout.info.labels
        lead = self.boxes["lead"]
        lead.clear()
        lead.addItem("auto", [])
        for channel in layout.channels:
            lead.addItem(labels[channel], [labels[channel]])
        for name, box in self.boxes.items():
            box.setCurrentText(_text(settings[name]))
        if settings["lead"]:
            lead.setCurrentText(labels[layout.lead])
        self.boxes["denoise"].setEnabled(settings["mode"] == "precise")
        used = [labels[c] for c in layout.references]
        self._fill_menu(self.references, "reference", [(label, label) for label in labels], used)
        shown = settings["spectrum"]
        self._fill_menu(self.spectra, "spectrum", [(n, k.title) for n, k in SPECTRA.items()], shown)
        wanted = {
            name
            for spectrum in shown
            for name in ("max_frequency", *SPECTRA[spectrum].options.values())
        }
        for name in list(self.boxes)[5:]:
            for widget in (self.boxes[name], self._form.labelForField(self.boxes[name])):
                widget.setHidden(name not in wanted)
