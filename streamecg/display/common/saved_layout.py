"""Remembers a window's layout from one run to the next, in a file of the user's settings."""

from contextlib import suppress
from typing import Any

from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.display.common.remembered import recall, remember


class SavedLayout:
    """Restores and saves a window's geometry and ``controls``: boxes, or things that can be checked."""

    def __init__(self, name: str, window: QtWidgets.QWidget, controls: dict[str, Any]) -> None:
        self._name, self._window, self._controls = f"{name}-window", window, controls
        with suppress(ValueError, TypeError, KeyError, AttributeError):
            self._restore(recall(self._name))
        self._saved = self._state()

    def save(self) -> None:
        """Saves any change. The window's process may be ended at any time, so call it often."""
        if (state := self._state()) != self._saved:
            self._saved = state
            remember(self._name, state)

    def _state(self) -> dict[str, Any]:
        values = {
            name: control.currentIndex()
            if isinstance(control, QtWidgets.QComboBox)
            else control.isChecked()
            for name, control in self._controls.items()
        }
        geometry = bytes(self._window.saveGeometry().toHex()).decode()
        return {"geometry": geometry, **values}

    def _restore(self, state: dict[str, Any]) -> None:
        self._window.restoreGeometry(QtCore.QByteArray.fromHex(state["geometry"].encode()))
        for name in state.keys() & self._controls.keys():
            control = self._controls[name]
            if not isinstance(control, QtWidgets.QComboBox):
                control.setChecked(bool(state[name]))
            elif 0 <= state[name] < control.count():
                control.setCurrentIndex(state[name])
