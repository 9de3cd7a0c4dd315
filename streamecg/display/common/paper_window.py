"""What the monitor and the review window share: traces and spectra, a side panel, and the view's keys."""

import re
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from streamecg.display.common.boxes import ViewBox
from streamecg.display.common.saved_layout import SavedLayout
from streamecg.display.common.shown import Shown
from streamecg.display.common.small_plots import SmallPlots
from streamecg.display.common.spectrum_panel import SpectrumPanel
from streamecg.display.common.status_strip import StatusStrip
from streamecg.display.common.theme import (
    DARK,
    LIGHT,
    apply_theme,
    ignore_width,
    plain_label,
    set_style,
    switch_style,
)
from streamecg.display.common.traces import Traces
from streamecg.display.common.viewport import Viewport
from streamecg.live.messages import Notice

_PAPER_SPEEDS = (5, 12.5, 25, 50, 100, 200)
# Each gain in mm/mV, by what it is called.
_ECG_GAINS = {"Fit gain": None} | {
    f"{gain:g} mm/mV": gain for gain in (2.5, 5, 10, 20, 50, 100, 200)
}
_EEG_GAINS = {"Fit gain": None} | {
    f"{size:g} µV/mm": 1000 / size for size in (50, 30, 20, 10, 7, 5, 2, 1)
}
# The side panel is at least this many pixels and this many digits wide.
_SIDE_WIDTH, _SIDE_DIGITS = 256, 29
# After this long, a notice gives way to the hint.
_NOTICE_SECONDS = 20


class PaperWindow(QtWidgets.QMainWindow):
    """The base of both windows.

    A subclass lays out its side panel, adds its actions, and then calls ``remember``.
    """

    hint = ""

    def __init__(self, make_traces: Callable[[Viewport], Traces] = Traces) -> None:
        super().__init__()
        self.view = Viewport(pixels_per_mm=self.logicalDpiX() / 25.4)
        apply_theme(self.view.theme)
        self.traces = make_traces(self.view)
        self.strip = StatusStrip(self.view)
        self.plots = SmallPlots(self.view)
        self.traces.scrolled.connect(self.scroll_by)
        self.panels: dict[str, SpectrumPanel] = {}
        self.actions_by_name: dict[str, Any] = {}
        self._gains: Mapping[str, float | None] = _ECG_GAINS
        self._notice_time = time.monotonic()
        self._file_stem = "streamecg"
        self._lay_out()
        self._add_view_actions()
        self.setWindowTitle("streamecg")
        self.resize(self.screen().availableGeometry().size() * 0.94)

    def scroll_by(self, seconds: float) -> None:
        raise NotImplementedError

    def _lay_out(self) -> None:
        self.stack = QtWidgets.QSplitter(QtCore.Qt.Orientation.Vertical)
        self.stack.addWidget(self.traces)
        self.stack.setChildrenCollapsible(False)
        self.main_column = QtWidgets.QVBoxLayout()
        inner = QtWidgets.QWidget()
        self.main_column.addWidget(self.strip)
        self.main_column.addWidget(self.stack, 1)
        self.side_column = QtWidgets.QVBoxLayout(inner)
        self.side_column.setContentsMargins(0, 0, 0, 0)
        self.side = QtWidgets.QScrollArea()
        self.side.setWidget(inner)
        self.side.setWidgetResizable(True)
        self.side.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)
        self.side.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)
        self.side.setHorizontalScrollBarPolicy(QtCore.Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.side.setFixedWidth(
            max(self.fontMetrics().horizontalAdvance("0" * _SIDE_DIGITS), _SIDE_WIDTH)
        )
        self.notice = plain_label(self.hint)
        self.facts = plain_label()
        centre = QtWidgets.QWidget()
        centre.setFocusPolicy(QtCore.Qt.FocusPolicy.StrongFocus)
        grid = QtWidgets.QGridLayout(centre)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(2)
        grid.addLayout(self.main_column, 0, 0)
        grid.addWidget(self.side, 0, 1)
        grid.addWidget(self.notice, 1, 0, 1, 2)
        self.setCentralWidget(centre)
        centre.setFocus()
        for label in (self.notice, self.facts):
            ignore_width(label)
        self.notice.setIndent(4)
        self.statusBar().addWidget(self.facts, 1)

    def _add_view_actions(self) -> None:
        self.bar, view = self.addToolBar("View"), self.view
        self.bar.setMovable(False)
        self.bar.toggleViewAction().setVisible(False)
        self.paper_speed = ViewBox([f"{value:g} mm/s" for value in _PAPER_SPEEDS], "Keys: [ and ]")
        self.gain = ViewBox(list(self._gains), "Keys: - and +")
        self.paper_speed.setCurrentIndex(_PAPER_SPEEDS.index(25))
        self.paper_speed.currentIndexChanged.connect(
            lambda i: self.change(view, "paper_speed", _PAPER_SPEEDS[i])
        )
        self.gain.currentTextChanged.connect(
            lambda text: self.change(view, "gain", self._gains.get(text))
        )
        self.bar.addWidget(self.paper_speed)
        self.bar.addWidget(self.gain)
        self.add_toggle("Raw", "O", lambda on: self.change(view, "overlay", on), is_on=view.overlay)
        self.add_toggle("Lead only", "1", lambda on: self.change(self.traces, "only_lead", on))
        self.add_toggle("Light", "T", self._light)
        self.add_toggle("Panel", "H", self.side.setVisible, is_on=True)
        self.add_action(
            "Save picture", "P", lambda: self.ask_for_file("picture", ".png", self.save_picture)
        )
        self.bar.addSeparator()
        self.add_keys({
            "Left": lambda: self.scroll_by(-1), "Right": lambda: self.scroll_by(1),
            "Shift+Left": lambda: self.scroll_by(-10), "Shift+Right": lambda: self.scroll_by(10),
            "Home": lambda: self.scroll_by(-1e9),
            "PgUp": lambda: self.traces.turn_rows(-8), "PgDown": lambda: self.traces.turn_rows(8),
            "[": lambda: self.paper_speed.step(-1), "]": lambda: self.paper_speed.step(1),
            "-": lambda: self.gain.step(-1), "+": lambda: self.gain.step(1), "=": lambda: self.gain.step(1),
            "C": self.plots.show_next, "Ctrl+Q": self.close,
        })  # fmt: skip

    def add_action(self, name: str, key: str, run: Callable[[], Any], menu: Any = None) -> None:
        """Adds a button, or an entry of ``menu``, with a key."""
        self._action(name, key, menu).triggered.connect(lambda _=False: self._run_and_redraw(run))

    def add_toggle(
        self, name: str, key: str, run: Callable[[bool], Any], *, is_on: bool = False
    ) -> None:
        """Adds a button that stays on or off, with a key."""
        action = self._action(name, key, None)
        action.setCheckable(True)
        action.setChecked(is_on)
        action.toggled.connect(lambda is_on: self._run_and_redraw(run, is_on))

    def add_keys(self, keys: Mapping[str, Callable[[], Any]]) -> None:
        """Adds keys that have no button."""
        for key, run in keys.items():
            QtGui.QShortcut(QtGui.QKeySequence(key), self).activated.connect(
                lambda run=run: self._run_and_redraw(run)
            )

    def _run_and_redraw(self, run: Callable[..., Any], *arguments: object) -> None:
        run(*arguments)
        self.redraw()

    def _action(self, name: str, key: str, menu: Any) -> Any:
        action = self.actions_by_name[name] = (menu or self.bar).addAction(name)
        action.setShortcut(key)
        action.setToolTip(f"{name} ({key})")
        self.addAction(action)
        return action

    def remember(self, name: str, more: Mapping[str, Any]) -> None:
        """Restores the last layout, and keeps this one."""
        toggles = {key: self.actions_by_name[key] for key in ("Light", "Panel")}
        self.saved_layout = SavedLayout(
            name, self, {"speed": self.paper_speed, "plot": self.plots.choice, **toggles, **more}
        )
        self.restyle()
        timer = QtCore.QTimer(self)
        timer.timeout.connect(self._tidy)
        timer.start(1000)

    def _tidy(self) -> None:
        """Saves the layout, and clears an old notice."""
        self.saved_layout.save()
        if time.monotonic() - self._notice_time > _NOTICE_SECONDS:
            self.notify(Notice(self.hint))

    def change(self, target: object, name: str, value: object) -> None:
        """Sets an attribute that changes how the traces look, and draws them anew."""
        setattr(target, name, value)
        self.traces.calipers = []
        self.traces.rescale()
        self.redraw()

    def redraw(self) -> None:
        self.traces.update()
        for panel in self.panels.values():
            panel.update()

    def _light(self, is_light: bool) -> None:
        self.view.theme = LIGHT if is_light else DARK
        apply_theme(self.view.theme)
        self.restyle()

    def restyle(self) -> None:
        """Gives the theme's colours to all that does not take them from the palette."""
        for switch in (
            *self.bar.findChildren(QtWidgets.QToolButton),
            *self.findChildren(QtWidgets.QCheckBox),
        ):
            switch.setStyleSheet(switch_style(self.view.theme) if switch.isCheckable() else "")

    def show_signal(self, shown: Shown, title: str, *, is_eeg: bool) -> None:
        """Shows this signal's traces, with the gains that suit it."""
        self.setWindowTitle(f"streamecg: {title}")
        # So that two participants' files are not offered the same name.
        self._file_stem = re.sub(r"\W+", "-", title).strip("-") or "streamecg"
        if shown is not self.traces.history:
            self.traces.show_history(shown)
            self.actions_by_name["Raw"].setChecked(shown.info.channels <= 2)
        self.strip.legend.setHidden(is_eeg)
        if (gains := _EEG_GAINS if is_eeg else _ECG_GAINS) is not self._gains:
            self._gains = gains
            self.gain.clear()
            self.gain.addItems(list(gains))

    def show_spectra(self, shown: Shown, names: Sequence[str]) -> None:
        """Shows a panel for each of these spectra, and no others."""
        if list(self.panels) == list(names) and all(
            p.history is shown for p in self.panels.values()
        ):
            return
        for panel in self.panels.values():
            panel.setParent(None)
        self.panels = {name: SpectrumPanel(self.view, shown, name) for name in names}
        for panel in self.panels.values():
            self.stack.addWidget(panel)
        self.stack.setSizes([2500 if shown.info.channels < 5 else 5000] + [1000] * len(self.panels))

    def notify(self, notice: Notice) -> None:
        """Shows the first line of a notice under the traces."""
        self._notice_time = time.monotonic()
        self.notice.setText(notice.text.split("\n")[0])
        set_style(
            self.notice,
            f"background: {self.view.theme.alarm}; color: white" if notice.is_error else "",
        )

    def ask_for_file(self, what: str, suffix: str, save: Callable[[Path], None]) -> None:
        """Opens a dialog without waiting, and calls ``save`` with the chosen path."""
        name = f"{self._file_stem}-{time.strftime('%Y%m%d-%H%M%S')}{suffix}"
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

    def save_picture(self, path: Path) -> None:
        if not self.grab().save(str(path)):
            raise OSError(0, "it cannot be written")
        self.notify(Notice(f"Saved {path}."))

    def question_before_closing(self) -> str:
        """What to ask the user before closing; empty if nothing would be lost."""
        return ""

    def closeEvent(self, event: Any) -> None:
        self.saved_layout.save()
        if question := self.question_before_closing():
            buttons = QtWidgets.QMessageBox.StandardButton
            box = QtWidgets.QMessageBox(
                QtWidgets.QMessageBox.Icon.Question,
                "streamecg",
                question,
                buttons.Yes | buttons.No,
                self,
            )
            box.setTextFormat(QtCore.Qt.TextFormat.PlainText)
            box.setDefaultButton(buttons.No)
            event.setAccepted(box.exec() == buttons.Yes)
