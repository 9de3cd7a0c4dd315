"""What the monitor and the review window share: traces and spectra, a side panel, and the view's keys."""

import re
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.display.common.annotations import LABEL_NAMES
from streamecg.display.common.fields import ViewBox
from streamecg.display.common.interval_plot import IntervalPlot
from streamecg.display.common.kind_panels import BandPanel, FetalRatePanel, LeadBeatsPanel
from streamecg.display.common.menu_window import MenuWindow
from streamecg.display.common.remembered import SavedLayout
from streamecg.display.common.shown import Shown, SignalKind, SpectrumSource
from streamecg.display.common.small_plots import SmallPlots, Subject
from streamecg.display.common.spectrum_panel import SpectrumPanel
from streamecg.display.common.tables import plain_tip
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
from streamecg.spectra import spectrum_warning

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
# A spectrum is at least this high, or less among several, so that the window fits a small screen.
_LEAST_PANEL, _SMALL_PANEL = 76, 56
# The intervals and the spectra give way at first if the rows of EEG or of ECG would be lower than this.
_ROOMY_EEG_ROW, _ROOMY_ECG_ROW = 18, 34
# After this long, a notice gives way to the hint.
_NOTICE_SECONDS = 20


class _StatusStrip(QtWidgets.QWidget):
    """A row of labels of fixed height, so that nothing covers the signal or moves it."""

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self._view = view
        self.state, self.frozen = plain_label(size=15), plain_label(size=15)
        self.legend = QtWidgets.QLabel()
        self.legend.setSizePolicy(
            QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Preferred
        )
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(4)
        for label in (self.frozen, self.state, self.legend):
            label.setMargin(3)
            label.setMinimumWidth(1)
            row.addWidget(label, int(label is self.legend))
        self.setFixedHeight(26)
        for label in (self.state, self.frozen):
            label.hide()

    def restyle(self) -> None:
        theme = self._view.theme
        entries = (
            f'<b style="color: {theme.of_label(label)}">{label}</b> {name}'
            for label, name in LABEL_NAMES.items()
        )
        self.legend.setText(("&nbsp;" * 5).join(entries))
        set_style(self.legend, f"color: {theme.faint}")

    def show_state(self, text: str, *, is_fault: bool = False) -> None:
        _show(
            self.state,
            text,
            f"background: {self._view.theme.alarm}; color: white" if is_fault else "",
        )

    def show_frozen(self, text: str) -> None:
        theme = self._view.theme
        _show(
            self.frozen,
            text,
            f"background: {theme.marker}; color: {theme.paper}; font-weight: bold",
        )


def _show(label: QtWidgets.QLabel, text: str, style: str) -> None:
    if text != label.text():
        label.setText(text)
        label.setToolTip(plain_tip(text))
        label.setVisible(bool(text))
    set_style(label, style)


class PaperWindow(MenuWindow):
    """The base class of the monitor and the review window.

    A subclass lays out its side panel, adds its actions, and then calls ``remember``.
    """

    hint = ""
    mouse_help: Sequence[tuple[str, str]] = (
        ("Point at a spectrum", "Its time, frequency and value there"),
        ("Click on a spectrum", "Show the instantaneous frequency; on a coherence, the phase"),
        ("Double click on a spectrum", "Enlarge it, or restore it"),
    )

    def __init__(self, make_traces: Callable[[Viewport], Traces], menus: Sequence[str]) -> None:
        super().__init__(("View", *menus))
        self.view = Viewport(pixels_per_mm=self.logicalDpiX() / 25.4)
        apply_theme(self.view.theme)
        self.traces = make_traces(self.view)
        self.strip = _StatusStrip(self.view)
        self.plots = SmallPlots(self.view)
        self.intervals = IntervalPlot(self.view)
        self.lead_beats, self.fetal_rate = LeadBeatsPanel(self.view), FetalRatePanel(self.view)
        self.bands = BandPanel(self.view)
        self.traces.scrolled.connect(self.scroll_by)
        self.panels: dict[str, SpectrumPanel] = {}
        # The spectrum that has the room of all the others, and the heights to go back to.
        self.enlarged: str | None = None
        self._usual_heights: list[int] = []
        self._has_only_traces = False
        self._gains: Mapping[str, float | None] = _ECG_GAINS
        self._notice_time = time.monotonic()
        self._has_heart = True
        # The panels that have given their room to many channels, until the user asks for them.
        self._folded: set[str] = set()
        self._asked_for: set[str] = set()
        self._lay_out()
        self._add_view_actions()
        self.resize(self.screen().availableGeometry().size() * 0.94)

    def scroll_by(self, seconds: float) -> None:
        raise NotImplementedError

    def _lay_out(self) -> None:
        self.stack = QtWidgets.QSplitter(QtCore.Qt.Orientation.Vertical)
        for widget in (self.traces, self.lead_beats, self.fetal_rate, self.intervals):
            self.stack.addWidget(widget)
        self.stack.setChildrenCollapsible(False)
        self.main_column = QtWidgets.QVBoxLayout()
        self.main_column.setSpacing(2)
        inner = QtWidgets.QWidget()
        self.main_column.addWidget(self.strip)
        self.main_column.addWidget(self.stack, 1)
        self.side_column = QtWidgets.QVBoxLayout(inner)
        self.side_column.setContentsMargins(0, 0, 0, 0)
        scrolled = QtWidgets.QScrollArea()
        scrolled.setWidget(inner)
        scrolled.setWidgetResizable(True)
        scrolled.setFrameShape(QtWidgets.QFrame.Shape.NoFrame)
        scrolled.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)
        scrolled.setHorizontalScrollBarPolicy(QtCore.Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.side = QtWidgets.QWidget()
        # What stands above the scrolled part is always in view.
        self.side_top = QtWidgets.QVBoxLayout(self.side)
        self.side_top.setContentsMargins(0, 0, 0, 0)
        self.side_top.setSpacing(3)
        self.side_top.addWidget(scrolled, 1)
        self.side_column.addWidget(self.bands)
        self.side.setFixedWidth(
            max(self.fontMetrics().horizontalAdvance("0" * _SIDE_DIGITS), _SIDE_WIDTH)
        )
        self.notice = plain_label(self.hint)
        self.facts = plain_label()
        centre = QtWidgets.QWidget()
        centre.setFocusPolicy(QtCore.Qt.FocusPolicy.StrongFocus)
        self.rows, middle = QtWidgets.QVBoxLayout(centre), QtWidgets.QHBoxLayout()
        self.rows.setContentsMargins(0, 0, 0, 0)
        self.rows.setSpacing(2)
        middle.addLayout(self.main_column, 1)
        middle.addWidget(self.side)
        self.rows.addLayout(middle, 1)
        self.rows.addWidget(self.notice)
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
        self.add_action(
            "File",
            "Save picture…",
            "P",
            lambda: self.ask_for_file("picture", ".png", self.save_picture),
        )
        for name, key, run, is_on in (
            ("Raw signal", "O", partial(self.change, view, "overlay"), view.overlay),
            ("Lead only", "1", partial(self.change, self.traces, "only_lead"), False),
            ("Intervals", "I", lambda _: self._fold(), True),
            ("Spectra", "K", lambda _: self._fold(), True),
            ("Side panel", "H", self.side.setVisible, True),
        ):
            self.add_toggle("View", name, key, run, is_on=is_on)
        for name in ("Intervals", "Spectra"):
            self.actions_by_name[name].triggered.connect(partial(self._ask_for, name))
        self.add_theme_toggle("T", self._light)
        self.bar.addActions(
            [self.actions_by_name[name] for name in ("Raw signal", "Intervals", "Spectra")]
        )
        self.bar.addSeparator()
        self.menus["View"].addSeparator()
        for name, keys, step in (
            ("Next small plot", "C", self.plots.show_next),
            ("Enlarge the next spectrum", "Z", self._enlarge_next),
            ("Faster paper", "]", partial(self.paper_speed.step, 1)),
            ("Slower paper", "[", partial(self.paper_speed.step, -1)),
            ("More gain", "+ =", partial(self.gain.step, 1)),
            ("Less gain", "-", partial(self.gain.step, -1)),
            ("Earlier channels", "PgUp", partial(self.traces.turn_rows, -8)),
            ("Later channels", "PgDown", partial(self.traces.turn_rows, 8)),
        ):
            self.add_action("View", name, keys, step)
        self.menus["View"].addSeparator()

    def add_scrolling(self, menu: str) -> None:
        for name, key, seconds in (
            ("Back 1 s", "Left", -1), ("On 1 s", "Right", 1), ("Back 10 s", "Shift+Left", -10),
            ("On 10 s", "Shift+Right", 10), ("To the start", "Home", -1e9),
        ):  # fmt: skip
            self.add_action(menu, name, key, partial(self.scroll_by, seconds))

    def act(self, run: Callable[..., Any], *arguments: object) -> None:
        run(*arguments)
        self.redraw()

    def _ask_for(self, name: str, *_: object) -> None:
        """Brings back a panel that has given way to the traces, at the first press of its key."""
        was_folded = name in self._folded
        self._asked_for.add(name)
        if was_folded:
            self.actions_by_name[name].setChecked(True)
        self._fold()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        if self._folded != self._crowded_out():
            self._fold()

    def _crowded_out(self) -> set[str]:
        """Which of the intervals and the spectra the traces leave no room for."""
        shown, kind = self.traces.history, self.traces.kind
        if not shown or not (kind.is_eeg or kind.twelve_leads or kind.shows_fetus):
            return set()
        row = _ROOMY_EEG_ROW if kind.is_eeg else _ROOMY_ECG_ROW
        own_panel = 0 if kind.is_eeg else 150 if kind.twelve_leads else 260
        spare = self.height() - self._height_of_others() - shown.info.channels * row - own_panel
        spectra = _LEAST_PANEL * len(self.panels)
        taken = spectra if self.actions_by_name["Spectra"].isChecked() else 0
        is_crowded = {
            "Spectra": spare < spectra,
            "Intervals": spare < taken + _LEAST_PANEL,
        }
        return {name for name in is_crowded if is_crowded[name]} - self._asked_for

    def _height_of_others(self) -> int:
        """About the pixels that the menus, the bars and the traces' margins take."""
        return 220

    def _fold(self) -> None:
        """Shows the panels that are asked for and suit the signal, and gives the traces the rest."""
        shown, kind, self._folded = self.traces.history, self.traces.kind, self._crowded_out()
        for name in ("Intervals", "Spectra"):
            action = self.actions_by_name[name]
            action.setIconText(f"{name} ▸" if name in self._folded and action.isChecked() else name)
        has_spectra = self.actions_by_name["Spectra"].isChecked()
        has_spectra = has_spectra and not (self._has_only_traces or "Spectra" in self._folded)
        if not has_spectra or self.enlarged not in self.panels:
            self.enlarged = None
        has_intervals = self.actions_by_name["Intervals"].isChecked() and self._has_heart
        has_room = not (self.enlarged or self._has_only_traces)
        self.intervals.setVisible(has_intervals and has_room and "Intervals" not in self._folded)
        self.lead_beats.setVisible(bool(kind.twelve_leads) and has_room)
        self.fetal_rate.setVisible(kind.shows_fetus and has_room)
        for name, panel in self.panels.items():
            panel.setMinimumHeight(_SMALL_PANEL if len(self.panels) > 2 else _LEAST_PANEL)
            panel.is_enlarged = name == self.enlarged
            panel.setVisible(has_spectra and self.enlarged in (None, name))
        many_rows = shown and shown.info.channels >= 5
        traces = 300 if self.enlarged else 6000 if many_rows else 2600
        self.stack.setSizes([traces, 1600, 3000, 1000, *[1000] * len(self.panels)])
        if not self.enlarged:
            self._usual_heights = []

    def show_only_traces(self, is_so: bool) -> None:
        """Hides the intervals and the spectra while something else needs their room."""
        self._has_only_traces = is_so
        self._fold()

    def enlarge(self, name: str | None) -> None:
        """Gives one spectrum most of the window. None restores the heights that were there before."""
        heights = self._usual_heights if self.enlarged else self.stack.sizes()
        self.enlarged = name
        self._fold()
        if name:
            self._usual_heights = heights
        elif heights:
            self.stack.setSizes(heights)

    def _enlarge_next(self) -> None:
        """Enlarges each spectrum in turn, and after the last one restores them all."""
        self._asked_for.add("Spectra")
        self.actions_by_name["Spectra"].setChecked(True)
        order = [None, *self.panels, None]
        self.enlarge(order[order.index(self.enlarged) + 1])

    def remember(self, name: str, more: Mapping[str, Any]) -> None:
        """Restores the last layout, and keeps this one."""
        stored_as = {
            "Panel": "Side panel",
            "Intervals": "Intervals",
            "Spectra": "Spectra",
        }
        toggles = {key: self.actions_by_name[name] for key, name in stored_as.items()}
        self.saved_layout = SavedLayout(
            name, self, {"speed": self.paper_speed, "plot": self.plots.choice, **toggles, **more}
        )
        self.restore_theme()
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
        self.strip.restyle()
        self.centralWidget().update()
        for switch in (
            *self.bar.findChildren(QtWidgets.QToolButton),
            *self.findChildren(QtWidgets.QCheckBox),
        ):
            switch.setStyleSheet(switch_style(self.view.theme) if switch.isCheckable() else "")

    def show_signal(self, shown: Shown, title: str, kind: SignalKind) -> None:
        """Shows this signal's traces, with the gains and the panels that suit its kind."""
        self.setWindowTitle(f"streamecg: {title}")
        # So that two participants' files are not offered the same name.
        self.file_stem = re.sub(r"\W+", "-", title).strip("-") or "streamecg"
        self.traces.kind, self.fetal_rate.shown = kind, shown
        self.plots.canvas.hides_heart = kind.shows_fetus
        self.bands.setVisible(kind.is_eeg)
        if shown is not self.traces.history:
            self.traces.show_history(shown)
            self.actions_by_name["Raw signal"].setChecked(shown.info.channels <= 2)
        self.show_heart(kind.has_leads)
        self._fold()
        if (gains := _EEG_GAINS if kind.is_eeg else _ECG_GAINS) is not self._gains:
            self._gains = gains
            self.gain.clear()
            self.gain.addItems(list(gains))

    def show_heart(self, has_heart: bool) -> None:
        """Shows all that is about a heart if the signal has one, and otherwise gives its room to the traces."""
        if has_heart != self._has_heart:
            self._has_heart = has_heart
            self.strip.legend.setVisible(has_heart)
            self.plots.setVisible(has_heart)
            self.actions_by_name["Intervals"].setVisible(has_heart)
            self._fold()

    def show_subject(self, subject: Subject | None) -> None:
        """Shows the plots of the heart over a span."""
        self.plots.show_subject(subject)
        if not self.lead_beats.isHidden():
            self.lead_beats.show_subject(subject, self.traces.kind)
        self.fetal_rate.update()

    def show_band_power(self, channel: int) -> None:
        """Shows the power of the last seconds that are seen, if the signal is an EEG."""
        if (shown := self.traces.history) and self.traces.kind.is_eeg:
            self.bands.show_powers(
                shown, self.traces.kind, channel, min(self.view.end, shown.newest)
            )

    def show_spectra(
        self, source: SpectrumSource, further: Mapping[str, tuple[str, SpectrumSource]]
    ) -> None:
        """Shows a panel for each spectrum of the source's settings, and for the ``further`` ones."""
        if warning := spectrum_warning(source.settings):
            self.notify(Notice(warning))
        wanted, old = (
            {name: (name, source) for name in source.settings.spectrum} | {**further},
            self.panels,
        )
        self._asked_for |= {"Spectra"} if further else set()
        self.panels = {key: old.get(key) or self._new_panel(key, *wanted[key]) for key in wanted}
        is_same_signal = all(self.panels[key].source is own for key, (_, own) in wanted.items())
        for key, (_, own) in wanted.items():
            self.panels[key].show_source(own)
        if old and is_same_signal and list(old) == list(wanted):
            return
        for name in old.keys() - self.panels.keys():
            old[name].setParent(None)
        for panel in self.panels.values():
            self.stack.addWidget(panel)
        if self.panels.keys() - old.keys():  # a spectrum that is turned on must not be hidden
            self.enlarged = None
        self._fold()

    def _new_panel(self, key: str, name: str, source: SpectrumSource) -> SpectrumPanel:
        panel = SpectrumPanel(self.view, source, name)
        panel.scrolled.connect(self.scroll_by)
        panel.enlarge_toggled.connect(lambda: self.enlarge(None if self.enlarged else key))
        return panel

    def notify(self, notice: Notice) -> None:
        """Shows the first line of a notice under the traces."""
        self._notice_time = time.monotonic()
        self.notice.setText(notice.text.split("\n")[0])
        self.notice.setToolTip(plain_tip(notice.text))
        set_style(
            self.notice,
            f"background: {self.view.theme.alarm}; color: white" if notice.is_error else "",
        )

    def save_picture(self, path: Path) -> None:
        if not self.grab().save(str(path)):
            raise OSError(0, "it cannot be written")
        self.notify(Notice(f"Saved {path}."))

    def question_before_closing(self) -> str:
        """What to ask the user before closing; empty if nothing would be lost."""
        return ""

    def closeEvent(self, event: Any) -> None:
        self.saved_layout.save()
        question = self.question_before_closing()
        event.setAccepted(not question or self.confirms(question))
