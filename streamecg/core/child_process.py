"""Starts Python so that it imports nothing from the folder that the user happens to be in."""

import os
import sys
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[2]


def keep_current_folder_out() -> None:
    """For this process, if ``python -m`` put the folder on its path, and for all that it starts."""
    os.environ["PYTHONSAFEPATH"] = "1"
    if not sys.flags.safe_path and Path(sys.path[0]).resolve() == Path.cwd() != _ROOT:
        del sys.path[0]


def module_command(module: str) -> list[str]:
    """Like ``python -m``, with this very streamecg even where it is a checkout that is not installed."""
    start = f"import runpy; runpy.run_module({module!r}, run_name='__main__', alter_sys=True)"
    if (_ROOT / "pyproject.toml").is_file():
        start = f"import sys; sys.path.insert(0, {str(_ROOT)!r}); {start}"
    return [sys.executable, "-P", "-c", start]
