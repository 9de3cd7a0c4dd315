"""Starts Python so that it imports nothing from the folder that the user happens to be in."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).resolve().parents[2]
# Options of Popen that keep the terminal's Ctrl-C away from a child.
OWN_GROUP: dict[str, Any] = {"process_group": 0}
if sys.platform == "win32":
    OWN_GROUP = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


def keep_current_folder_out() -> None:
    """Takes the current folder off the import path, for this process and all that it starts."""
    os.environ["PYTHONSAFEPATH"] = "1"
    if not sys.flags.safe_path and Path(sys.path[0]).resolve() == Path.cwd() != _ROOT:
        del sys.path[0]


def module_command(module: str) -> list[str]:
    """Like ``python -m``, with this very streamecg even where it is a checkout that is not installed."""
    start = f"import runpy; runpy.run_module({module!r}, run_name='__main__', alter_sys=True)"
    if (_ROOT / "pyproject.toml").is_file():
        start = f"import sys; sys.path.insert(0, {str(_ROOT)!r}); {start}"
    return [sys.executable, "-P", "-c", start]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
