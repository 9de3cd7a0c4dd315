"""Qt starts whatever other packages have set, and a failure is told with its own cause."""

import os
import re
import subprocess
import sys

import pytest

from helpers import run
from streamecg.display.qt_start import why_no_window

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has X11 and Wayland")


def test_qt_ignores_the_plugins_of_another_qt_and_of_the_current_folder(tmp_path):
    script = (
        "from streamecg.display.qt_start import load_qt; load_qt(); "
        "from streamecg.display.common.theme import application; print(*application().libraryPaths())"
    )
    foreign = dict.fromkeys(("QT_PLUGIN_PATH", "QT_QPA_PLATFORM_PLUGIN_PATH"), str(tmp_path))
    paths = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | foreign, text=True
    )
    assert "plugins" in paths and tmp_path.name not in paths


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"QT_QPA_PLATFORM": "cocoa2"}, "QT_QPA_PLATFORM asks for cocoa2"),
        (
            {"QT_QPA_PLATFORM": "Cocoa2:option", "QT_LOGGING_RULES": "*=false"},
            "QT_QPA_PLATFORM asks for cocoa2",
        ),
        ({"PYQTGRAPH_QT_LIB": "PySide2"}, "PySide2 is not installed"),
        pytest.param(
            {"QT_QPA_PLATFORM": "xcb", "DISPLAY": "no-screen"},
            "no screen answers at DISPLAY=no-screen|Qt needs the system library",
            marks=on_linux,
        ),
        pytest.param(
            {"QT_QPA_PLATFORM": "wayland", "WAYLAND_DISPLAY": "no-screen", "DISPLAY": ""},
            "QT_QPA_PLATFORM asks for wayland",
            marks=on_linux,
        ),
    ],
)
def test_the_start_window_says_why_it_did_not_open(variables, cause):
    result = run(env=os.environ | variables)
    assert result.returncode == 1
    assert re.search(f"The window failed: ({cause})", result.stderr), result.stderr


@pytest.mark.parametrize(
    ("log", "said", "unsaid"),
    [
        (
            "Cannot load library libqxcb.so: (libxcb-icccm.so.4: cannot open shared object file)\n"
            'qt.qpa.plugin: Could not load the Qt platform plugin "xcb" in "" even though it was found.',
            "system library libxcb-icccm.so.4",
            "PySide6",
        ),
        (
            'qt.qpa.plugin: Could not find the Qt platform plugin "xcb" in ""',
            "force-reinstall",
            "apt",
        ),
        (
            "Cannot load library /qt/libqxcb.so: (/lib/libxcb-icccm.so.4: file too short)\n"
            'qt.qpa.plugin: Could not load the Qt platform plugin "xcb" in "" even though it was found.',
            "(/lib/libxcb-icccm.so.4: file too short)",
            "pip",
        ),
        ("", "crashed (exit status -11)", "apt"),
        (
            "Traceback (most recent call last):\nKeyError: 3",
            "KeyError: 3. Please report",
            "install",
        ),
    ],
)
def test_the_advice_fits_the_cause(log, said, unsaid):
    advice = why_no_window(log, -11)
    assert said in advice and unsaid not in advice
