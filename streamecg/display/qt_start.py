"""Loads Qt so that it finds its own plug-ins, and explains why a window did not start.

Importing this module does not import Qt.
"""

import os
import re
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from streamecg.system.advice import advice

# The bindings in pyqtgraph's order of choice, each with its plug-in folder in a wheel.
_PLUGIN_FOLDERS = {
    "PyQt6": ("Qt6/plugins",),
    "PySide6": ("Qt/plugins", "plugins"),
    "PyQt5": ("Qt5/plugins",),
}
# OpenCV, conda and some desktops point these at the plug-ins of another Qt, which cannot be mixed.
_PLUGIN_VARIABLES = ("QT_PLUGIN_PATH", "QT_QPA_PLATFORM_PLUGIN_PATH")
# Qt chooses these by itself, so it does not help to stop asking for one.
_USUAL_PLUGINS = ("xcb", "windows", "cocoa")
_REINSTALL = (
    "Run 'pip install --force-reinstall PyQt5 PyQt5-Qt5', or use another Qt with "
    "'pip install PySide6-Essentials'."
)


def load_qt() -> None:
    """Imports the Qt binding, and gives it the plug-ins that came with it.

    Call it before anything imports pyqtgraph. A Qt of the system or of conda is left as it is.
    """
    # With no console, Qt would tell the cause of a failure only to a debugger or the system's log.
    os.environ["QT_FORCE_STDERR_LOGGING"] = "1"
    os.environ.pop("QT_LOGGING_RULES", None)  # they can silence it too
    # Or Qt would name a window after the program's arguments, which PyQt5 5.15.13 has freed by then.
    os.environ.setdefault("RESOURCE_NAME", "streamecg")
    name = os.environ.get("PYQTGRAPH_QT_LIB") or next(filter(find_spec, _PLUGIN_FOLDERS), "PyQt5")
    binding = import_module(name)
    own_file = binding.__file__ or ""
    folders = (Path(own_file).parent / folder for folder in _PLUGIN_FOLDERS.get(name, ()))
    plugins = next(filter(Path.is_dir, folders), None)
    if plugins and name == "PyQt5":
        # If PyQt5 sees Qt beside its own file, it tells Qt the way through a qt.conf in memory.
        # Release 5.15.12 frees that memory, and others garble a path that is not ASCII.
        binding.__file__ = str(plugins / "__init__.py")
    try:
        core = import_module(f"{name}.QtCore")
    finally:
        binding.__file__ = own_file
    import_module(f"{name}.QtWidgets")
    core.QCoreApplication.setApplicationName("streamecg")
    if plugins:
        for variable in _PLUGIN_VARIABLES:
            os.environ.pop(variable, None)
        core.QCoreApplication.setLibraryPaths([str(plugins)])
        # Qt does not say which library a plug-in lacks, unless it is asked.
        if (for_x11 := plugins / "platforms/libqxcb.so").is_file() and os.environ.get("DISPLAY"):
            loader = core.QPluginLoader(str(for_x11))
            if not loader.load():
                print(loader.errorString(), file=sys.stderr)


def why_no_window(log: str, status: int) -> str:
    """The cause and the remedy, from what a window's process printed and its exit status."""
    if library := re.search(r"(lib[\w+.-]+\.so[.\d]*): cannot open shared object", log):
        if library[1].startswith("libQt"):
            return f"Qt's own {library[1]} is missing. {_REINSTALL}"
        return f"Qt needs the system library {library[1]}. {advice('qt')}"
    if "DLL load failed while importing Qt" in log:
        return f"Windows could not load Qt. {advice('qt')}"
    if binding := re.search(r"No module named '((PyQt|PySide)\d|pyqtgraph)[\w.]*'", log):
        return f"{binding[1]} is not installed, or not whole. Run 'pip install --force-reinstall {binding[1]}'."
    if "could not connect to display" in log.lower():
        return (
            f"no screen answers at DISPLAY={os.environ.get('DISPLAY', '')}. Run it on the desktop, "
            "or log in with 'ssh -X'."
        )
    if plugin := re.search(r'Could not (find|load) the Qt platform plugin "([^"]*)"', log):
        return _why_no_plugin(plugin[2], plugin[1] == "load", log)
    if "Traceback (most recent call last)" in log:
        fault = log.strip().splitlines()[-1][:300]
        return f"{fault}. Please report that, with the output of 'pip freeze'."
    return f"its process was killed, or Qt crashed (exit status {status}). If that happens again: {_REINSTALL}"


def _why_no_plugin(name: str, was_found: bool, log: str) -> str:
    is_asked_for = name in re.split("[:;]", os.environ.get("QT_QPA_PLATFORM", "").lower())
    if is_asked_for and not was_found:
        return f"QT_QPA_PLATFORM asks for {name}, which this Qt lacks. Unset that variable."
    if is_asked_for and name not in _USUAL_PLUGINS:
        return f"QT_QPA_PLATFORM asks for {name}, which does not start here. Unset that variable."
    if fault := re.search(r"Cannot load library .*?: \((.+)\)", log):
        return (
            f"Qt could not load a library ({fault[1]}). If LD_LIBRARY_PATH is set, unset it. "
            "Otherwise reinstall the package that has that file."
        )
    return f"Qt could not {'load' if was_found else 'find'} its plug-in {name}. {_REINSTALL}"
