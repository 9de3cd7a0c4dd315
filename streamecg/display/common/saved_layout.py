"""Remembers a window's layout from one run to the next, in a file of the user's settings."""

import json
from contextlib import suppress
from typing import Any

from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.system.atomic_write import replacing
from streamecg.system.folders import user_settings

_FORMAT_VERSION = 1


class SavedLayout:
    """Restores and saves a window's geometry and ``controls``: boxes, or things that can be
    checked.

    A layout is a convenience, so one that cannot be read or saved is passed over.
    """

    def __init__(self, name: str, window: QtWidgets.QWidget, controls: dict[str, Any]) -> None:
        self._path = user_settings() / f"{name}-window.json"
        self._window = window
        self._controls = controls
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            self._restore(json.loads(self._path.read_text("utf-8")))
        self._saved = self._state()

    def save(self) -> None:
        """Saves any change. The window's process may be ended at any time, so call it often."""
        if (state := self._state()) != self._saved:
            self._saved = state
            with suppress(OSError):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with replacing(self._path) as partial:
                    partial.write_text(json.dumps(state, indent=2), "utf-8")

    def _state(self) -> dict[str, Any]:
        values = {
            name: control.currentIndex()
            if isinstance(control, QtWidgets.QComboBox)
            else control.isChecked()
            for name, control in self._controls.items()
        }
        geometry = bytes(self._window.saveGeometry().toHex()).decode()
        return {"format_version": _FORMAT_VERSION, "geometry": geometry, **values}

    def _restore(self, state: dict[str, Any]) -> None:
        if state["format_version"] > _FORMAT_VERSION:
            return
        self._window.restoreGeometry(QtCore.QByteArray.fromHex(state["geometry"].encode()))
        for name in state.keys() & self._controls.keys():
            control = self._controls[name]
            if not isinstance(control, QtWidgets.QComboBox):
                control.setChecked(bool(state[name]))
            elif 0 <= state[name] < control.count():
                control.setCurrentIndex(state[name])
