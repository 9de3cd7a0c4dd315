"""The keys, mouse actions and dialogs that correct beats, and the choice of lead and species."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from streamecg.core.errors import StreamEcgError
from streamecg.core.species import TIME_SCALES
from streamecg.core.stage import Array
from streamecg.display.common.annotations import LABEL_NAMES
from streamecg.display.common.axes import Axes
from streamecg.display.common.fields import Box
from streamecg.display.common.theme import ignore_width, switch_style
from streamecg.display.common.viewport import Viewport
from streamecg.display.review.recording_window import RecordingWindow
from streamecg.display.review.whole_recording import WholeRecording
from streamecg.live.messages import Notice
from streamecg.study.review.analysis import Analysis
from streamecg.study.review.editing import Editor
from streamecg.study.review.inspection import OFFSETS, compare

# In percent. Of many beats, these many are drawn: the least alike, as they are the likeliest to be wrong.
_USUAL_CORRELATION, _MOST_DRAWN = 92, 150
_BUTTON = QtWidgets.QDialogButtonBox.StandardButton

# In seconds of a human heart: how far from a click its peak may be.
_PEAK_REACH = 0.06


class _Overlay(QtWidgets.QWidget):
    """Draws beats over one another, each in its label's colour."""

    def __init__(self, view: Viewport, ms: Array, unit: str) -> None:
        super().__init__()
        self._view, self._ms, self._unit = view, ms, unit
        self.waves, self.labels = np.empty((0, len(ms))), np.empty(0, str)
        self.setMinimumSize(480, 260)

    def paintEvent(self, event: Any) -> None:
        painter, theme = QtGui.QPainter(self), self._view.theme
        painter.fillRect(self.rect(), QtGui.QColor(theme.paper))
        axes = Axes(painter, self._view, self.rect())
        if len(self.waves):
            axes.set_up(
                self._unit, (self._ms[0], self._ms[-1]), (self.waves.min(), self.waves.max()), "ms"
            )
            painter.setOpacity(0.5)
            for wave, label in zip(self.waves, self.labels):
                axes.line(self._ms, wave, theme.of_label(label))
        else:
            axes.say("No beat is ticked")
        painter.end()


class _ShapeDialog(QtWidgets.QDialog):
    """Shows the beats that look like a chosen one, and relabels them together.

    ``chosen`` is the index of a beat. ``relabel`` gets the changing beats' times and their label.
    """

    def __init__(
        self,
        parent: Any,
        recording: WholeRecording,
        chosen: int,
        relabel: Callable[[Array, str], None],
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("streamecg: beats of this shape")
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_DeleteOnClose)
        self._beats, self._relabel = recording.table.rows, relabel
        fs, scale, channel = (
            recording.info.fs,
            recording.analysis.time_base.scale,
            recording.channel,
        )
        positions = fs * self._beats["time"]
        self._shapes = compare(
            recording.analysis.clean, channel, fs / scale, positions, positions[chosen]
        )
        self._overlay = _Overlay(parent.view, 1000 * OFFSETS / scale, recording.info.units[channel])
        self.correlation = QtWidgets.QSpinBox()
        self.correlation.setRange(50, 99)
        self.correlation.setSuffix(" %")
        self.correlation.setValue(_USUAL_CORRELATION)
        self.correlation.valueChanged.connect(self._show_choice)
        own = self._beats["label"][chosen]
        self.label = QtWidgets.QComboBox()
        self.label.addItems([f"{label} {name}" for label, name in LABEL_NAMES.items()])
        self.label.setCurrentIndex([*LABEL_NAMES].index(own or "N"))
        self.label.currentIndexChanged.connect(self._show_choice)
        self.ticks, row = (
            {label: QtWidgets.QCheckBox() for label in LABEL_NAMES},
            QtWidgets.QHBoxLayout(),
        )
        for label, tick in self.ticks.items():
            # An S differs from an N by its time, so the shape alone must not change one into the other.
            tick.setChecked({label, own} != {"N", "S"})
            tick.setStyleSheet(switch_style(parent.view.theme))
            tick.toggled.connect(self._show_choice)
            row.addWidget(tick)
        self._buttons = QtWidgets.QDialogButtonBox(_BUTTON.Ok | _BUTTON.Cancel)
        self._buttons.accepted.connect(self.accept)
        self._buttons.rejected.connect(self.reject)
        form = QtWidgets.QFormLayout(self)
        form.addRow(self._overlay)
        form.addRow("&Label them", self.label)
        form.addRow("&Alike by at least", self.correlation)
        form.addRow("Now labelled", row)
        form.addRow(self._buttons)
        self.label.setFocus()
        self._show_choice()

    def _alike(self) -> Array:
        return 100 * self._shapes.correlation >= self.correlation.value()

    def _ticked(self) -> Array:
        labels = [label for label, tick in self.ticks.items() if tick.isChecked()]
        return self._alike() & np.isin(self._beats["label"], labels)

    def _changing(self) -> Array:
        return self._ticked() & (self._beats["label"] != self.label.currentText()[0])

    def _show_choice(self, *_: object) -> None:
        for label, tick in self.ticks.items():
            tick.setText(f"{label}: {np.sum(self._alike() & (self._beats['label'] == label))}")
        ticked = np.flatnonzero(self._ticked())
        drawn = ticked[np.argsort(self._shapes.correlation[ticked])[:_MOST_DRAWN]]
        self._overlay.waves, self._overlay.labels = (
            self._shapes.waves[drawn],
            self._beats["label"][drawn],
        )
        self._overlay.update()
        count, button = self._changing().sum(), self._buttons.button(_BUTTON.Ok)
        button.setText(f"Relabel {count} beat{'' if count == 1 else 's'}")
        button.setEnabled(bool(count))

    def accept(self) -> None:
        super().accept()
        self._relabel(self._beats["time"][self._changing()], self.label.currentText()[0])


class HeartBoxes(QtWidgets.QWidget):
    """The boxes that choose a recording's lead and species.

    ``choose`` is given "lead" or "species", and its value as the corrections hold it.

    One that is ``named`` on the command line holds for all recordings, and cannot be changed here.
    """

    def __init__(self, named: Collection[str], choose: Callable[[str, str], None]) -> None:
        super().__init__()
        self.lead, self.species = Box(), Box()
        self.species.addItems([*TIME_SCALES])
        self.species.chosen.connect(lambda text: choose("species", text))
        self.lead.chosen.connect(
            lambda text: choose("lead", self.lead.itemData(self.lead.findText(text)))
        )
        form = QtWidgets.QFormLayout(self)
        form.setContentsMargins(9, 3, 9, 0)
        form.setVerticalSpacing(3)
        for name, box in (("lead", self.lead), ("species", self.species)):
            ignore_width(box)
            box.setEnabled(name not in named)
            box.setToolTip(f"Set by --{name}" if name in named else "For this recording")
            form.addRow(name.capitalize(), box)

    def show_analysis(self, analysis: Analysis) -> None:
        plan, labels = analysis.plan, analysis.recording.info.labels
        names = {
            c: labels[c] if labels.count(labels[c]) == 1 else f"{labels[c]} ({c})"
            for c in plan.table.drawn + plan.table.unsearched
            if c not in analysis.recording.others_channels
        }
        self.lead.clear()
        self.lead.addItem("auto", "auto")
        for channel, name in names.items():
            self.lead.addItem(name, f"channel {channel}")
        self.lead.confirm(
            names.get([*plan.leads, -1][0], "") if len(plan.settings.lead) == 1 else "auto"
        )
        self.species.confirm(plan.settings.species)


class Correcting:
    """Fills the window's Correct menu, and carries out its edits."""

    def __init__(self, window: RecordingWindow) -> None:
        self._window, self._traces = window, window.traces
        window.traces.added.connect(lambda time: window.edit(partial(self._add, time)))
        window.traces.moved.connect(lambda time: self._edit_chosen(partial(self._move, time)))
        for name, key, step in (("Undo", "Ctrl+Z", Editor.undo), ("Redo", "Ctrl+Y", Editor.redo)):
            window.add_action(
                "Correct", name, key, partial(window.edit, partial(self._show_step, step))
            )
        window.menus["Correct"].addSeparator()
        changes: list[tuple[str, str, Callable[[Editor, int], None]]] = [
            *(
                (f"Label {label}, {name}", label, partial(self._relabel, label))
                for label, name in LABEL_NAMES.items()
            ),
            ("Label all beats of this shape…", "A", self._offer_shape),
            ("Delete the beat", "Delete Backspace", self._delete),
            ("Move it a sample earlier", "Ctrl+Left", partial(self._nudge, -1)),
            ("Move it a sample later", "Ctrl+Right", partial(self._nudge, 1)),
        ]
        for name, keys, change in changes:
            window.add_action("Correct", name, keys, partial(self._edit_chosen, change))
        window.menus["Correct"].addSeparator()
        window.add_action(
            "Correct", "Accept the span's normal beats", "Y", partial(window.edit, self._accept)
        )
        window.add_action(
            "Correct", "Exclude the span, or take it back", "X", partial(window.edit, self._exclude)
        )
        window.add_action(
            "Correct",
            "Discard corrections of other leads…",
            "",
            partial(window.edit, self._discard),
        )
        window.add_action("Correct", "Select nothing", "Escape", partial(window.select, None))

    def _edit_chosen(self, change: Callable[[Editor, int], None]) -> None:
        def on_chosen(editor: Editor) -> None:
            (start, end), chosen = self._window.overview.seen, self._traces.chosen
            found = np.flatnonzero(editor.table.rows["time"] == chosen)
            if chosen is None or not len(found) or not start <= chosen <= end:
                raise StreamEcgError("Click a beat first.")
            change(editor, int(found[0]))

        self._window.edit(on_chosen)

    def _add(self, time: float, editor: Editor) -> None:
        recording = self._window.recording
        self._traces.chosen = editor.add(
            recording.peak_near(time, _PEAK_REACH / recording.analysis.plan.heart_scale)
        )

    def _move(self, time: float, editor: Editor, index: int) -> None:
        self._traces.chosen = editor.move(index, min(max(time, 0.0), self._window.recording.newest))

    def _nudge(self, samples: int, editor: Editor, index: int) -> None:
        self._move(
            editor.table.rows["time"][index] + samples / self._window.recording.info.fs,
            editor,
            index,
        )

    def _relabel(self, label: str, editor: Editor, index: int) -> None:
        editor.relabel(index, label)

    def _offer_shape(self, editor: Editor, index: int) -> None:
        def relabel(times: Array, label: str) -> None:
            # By their times, since another window may have added beats meanwhile.
            indices = np.flatnonzero(np.isin(editor.table.rows["time"], times))
            self._window.notify(
                Notice(f"{len(indices)} beats are now {label}. Ctrl+Z undoes this.")
            )
            self._window.edit(lambda editor: editor.relabel_all(indices, label))

        _ShapeDialog(self._window, self._window.recording, index, relabel).open()

    def _delete(self, editor: Editor, index: int) -> None:
        self._window.last_place, self._traces.chosen = editor.table.rows["time"][index], None
        editor.delete(index)

    def _accept(self, editor: Editor) -> None:
        count = editor.accept(*self._window.selected_span())
        self._window.notify(Notice(f"{count} beats are accepted. Ctrl+Z undoes this."))

    def _exclude(self, editor: Editor) -> None:
        editor.exclude(*self._window.selected_span())

    def _discard(self, editor: Editor) -> None:
        if not (unused := editor.of_other_leads):
            raise StreamEcgError("All of this recording's corrections are in use.")
        if self._window.confirms(
            f"Discard {len(unused)} corrections that were made on another lead, for good?"
        ):
            editor.note([], unused)

    def _show_step(self, step: Callable[[Editor], float | None], editor: Editor) -> None:
        time, (start, end) = step(editor), self._window.overview.seen
        self._traces.chosen = None
        if time is not None and not start <= time <= end:
            self._window.go_to(time)
