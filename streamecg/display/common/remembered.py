"""Keeps window layouts, recent files and other small values from one run to the next."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.system.atomic_write import replacing
from streamecg.system.folders import user_settings

_FORMAT_VERSION = 1

_MOST = 12


def recall(name: str) -> dict[str, Any]:
    """Reads the values that were saved under a name. A file that cannot be read is ignored."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        values = json.loads((user_settings() / f"{name}.json").read_text("utf-8"))
        if values["format_version"] <= _FORMAT_VERSION:
            return dict(values)
    return {}


def remember(name: str, values: dict[str, Any]) -> None:
    with suppress(OSError):
        user_settings().mkdir(parents=True, exist_ok=True)
        with replacing(user_settings() / f"{name}.json") as partial:
            partial.write_text(
                json.dumps({"format_version": _FORMAT_VERSION, **values}, indent=2), "utf-8"
            )


def _noted() -> list[str]:
    paths = recall("recent").get("paths")
    return [*map(str, paths)] if isinstance(paths, list) else []


def recent_paths() -> list[Path]:
    """Returns the recently used paths that still exist, the newest first."""
    return [*map(Path, filter(os.path.exists, _noted()))]


def note_opened(path: Path) -> None:
    remember("recent", {"paths": [*dict.fromkeys([str(path.resolve()), *_noted()])][:_MOST]})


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
