"""Folders that streamecg keeps for itself, and paths as a user types them."""

import os
import sys
from functools import cache
from pathlib import Path

PACKAGE_PARENT = Path(__file__).resolve().parents[2]


@cache  # A second call would take the same folder out of the user's PYTHONPATH too.
def keep_current_folder_out() -> None:
    """Takes the current folder off the import path, for this process and all that it starts."""
    os.environ["PYTHONSAFEPATH"] = "1"
    if not sys.flags.safe_path and Path(sys.path[0]).resolve() == Path.cwd() != PACKAGE_PARENT:
        del sys.path[0]


def user_cache() -> Path:
    """The folder for what can be made or fetched again: compiled kernels and downloads."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "streamecg")


def recordings_cache() -> Path:
    """The folder for downloaded recordings and built-in signals."""
    return Path(os.environ.get("STREAMECG_CACHE") or user_cache())


def user_settings() -> Path:
    """The folder for what is remembered from one run to the next."""
    folder = os.environ.get("XDG_CONFIG_HOME") or os.environ.get("APPDATA")
    return Path(folder or os.path.expanduser("~/.config"), "streamecg")


def typed_path(text: str | Path) -> Path:
    """The path with ``~`` as the home folder. Where ``~name`` is no user's home, it is just a name."""
    path = Path(text)
    if not os.fspath(text).startswith("~"):
        return path
    # On Windows, Python makes up a home for any name, even for the file ~rest.npz.
    home = Path(os.path.expanduser(path.parts[0]))
    return home.joinpath(*path.parts[1:]) if path.parts[0] == "~" or home.is_dir() else path
