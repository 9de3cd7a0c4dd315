"""The bar that steers a recording while it is played: pause, speed, position, and faults."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.control.commands import Command
from streamecg.control.replay_state import USUAL_SPEEDS, ReplayState
from streamecg.display.common.fields import Box
from streamecg.display.common.menu_window import MenuWindow
from streamecg.display.common.theme import plain_label
from streamecg.display.common.viewport import clock_text

_STEPS_PER_SECOND, _JUMP_SECONDS = 10, 10.0
_FAULTS = {"Dropout": "dropout", "Disconnect": "disconnect", "Lead off": "lead-off"}
_NOISES = {
    "Hum, 50 Hz": "mains", "Hum, 60 Hz": "mains60", "Baseline wander": "wander", "White noise": "white",
    "Muscle": "muscle:6", "Loose contact": "contact", "Movement": "movement", "Electrosurgery": "surgery",
}  # fmt: skip
_DURATIONS = {"for 1 s": 1.0, "for 5 s": 5.0, "for 30 s": 30.0, "until cleared": math.inf}


class _PositionSlider(QtWidgets.QSlider):
    """A slider whose handle goes to where it is clicked. ``chosen`` gives the second at which it is let go."""

    chosen = QtCore.Signal(float)

    def __init__(self) -> None:
        super().__init__(QtCore.Qt.Orientation.Horizontal)

    def mousePressEvent(self, event: Any) -> None:
        self.setSliderDown(True)
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:
        x = round((event.position() if hasattr(event, "position") else event.localPos()).x())
        self.setValue(QtWidgets.QStyle.sliderValueFromPosition(0, self.maximum(), x, self.width()))

    def mouseReleaseEvent(self, event: Any) -> None:
        self.setSliderDown(False)
        self.chosen.emit(self.value() / _STEPS_PER_SECOND)

    def wheelEvent(self, event: Any) -> None:
        event.ignore()


class TransportBar(QtWidgets.QWidget):
    """Shows a replay's state, and gives the user's wishes to ``command``.

    It and the window's Replay menu are hidden until there is a state to show.
    """

    def __init__(self, window: MenuWindow, command: Callable[[Command], None]) -> None:
        super().__init__()
        self._command, self._menu = command, window.menus["Replay"]
        self._state: ReplayState | None = None
        self.play, self.disturb = (
            QtWidgets.QPushButton(),
            QtWidgets.QPushButton("Add noise or a fault"),
        )
        self.speed, self.slider = Box(), _PositionSlider()
        self.place, self.faults = plain_label(), plain_label()
        self.play.setFixedWidth(self.fontMetrics().horizontalAdvance("Pause") + 32)
        self.play.clicked.connect(self._toggle)
        self.speed.chosen.connect(lambda text: self._send("speed", float(text.removesuffix("×"))))
        self.slider.chosen.connect(self._seek)
        self.slider.valueChanged.connect(self._show_place)
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(4, 0, 4, 0)
        for widget in (self.play, self.speed, self.slider, self.place, self.faults, self.disturb):
            widget.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)
            row.addWidget(widget, int(widget is self.slider))
        self._add_actions(window)
        self.show_state(None)

    def _add_actions(self, window: MenuWindow) -> None:
        window.add_action("Replay", "Play or pause", "Ctrl+Space", self._toggle)
        window.add_action("Replay", "Back 10 s", "Ctrl+Left", partial(self._move, -_JUMP_SECONDS))
        window.add_action(
            "Replay", "Forward 10 s", "Ctrl+Right", partial(self._move, _JUMP_SECONDS)
        )
        window.add_action("Replay", "Play slower", "Ctrl+Down", partial(self._step_speed, -1))
        window.add_action("Replay", "Play faster", "Ctrl+Up", partial(self._step_speed, 1))
        menu = self._menu.addMenu("Add noise or a fault")
        for kinds in (_FAULTS, _NOISES):
            for title, kind in kinds.items():
                durations = menu.addMenu(title)
                for text, seconds in _DURATIONS.items():
                    durations.addAction(text).triggered.connect(
                        lambda _=False, fault=(kind, seconds): self._send("fault", *fault)
                    )
            menu.addSeparator()
        menu.addAction("Clear all").triggered.connect(lambda _=False: self._send("clear"))
        self.disturb.setMenu(menu)

    def show_state(self, state: ReplayState | None) -> None:
        before, self._state = self._state, state
        if not (before and state):
            self.setVisible(bool(state))
            for action in (self._menu.menuAction(), *self._menu.actions()):
                action.setVisible(bool(state))
        if not state or state == before:
            return
        self.play.setText("Play" if state.is_paused else "Pause")
        if not before or state.speed != before.speed:
            self.speed.clear()
            self.speed.addItems([f"{speed:g}×" for speed in sorted({*USUAL_SPEEDS, state.speed})])
            self.speed.confirm(f"{state.speed:g}×")
        self.faults.setText(", ".join(state.faults).upper())
        if not self.slider.isSliderDown():
            self.slider.setRange(0, round(state.length * _STEPS_PER_SECOND))
            self.slider.setValue(round(state.position * _STEPS_PER_SECOND))
            self._show_place(self.slider.value())

    def _show_place(self, value: int) -> None:
        if self._state:
            at = clock_text(value // _STEPS_PER_SECOND)
            self.place.setText(f"{at} of {clock_text(self._state.length)}")

    def _send(self, name: str, *arguments: Any) -> None:
        self._command(Command(name, arguments))

    def _toggle(self) -> None:
        if self._state:
            self._send("resume" if self._state.is_paused else "pause")

    def _seek(self, seconds: float) -> None:
        if self._state:
            self._move(seconds - self._state.position)

    def _move(self, seconds: float) -> None:
        if self._state:
            self._send("seek", self._state.moved(seconds))

    def _step_speed(self, direction: int) -> None:
        if self._state:
            self._send("speed", self._state.next_speed(direction))
