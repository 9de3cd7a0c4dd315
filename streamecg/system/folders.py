"""Folders that streamecg keeps for itself, and paths as a user types them."""

import os
from pathlib import Path


def user_cache() -> Path:
    """The folder for what can be made or fetched again: compiled kernels and downloads."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "streamecg")


def user_settings() -> Path:
    """The folder for what is remembered from one run to the next."""
    folder = os.environ.get("XDG_CONFIG_HOME") or os.environ.get("APPDATA")
    return Path(folder or os.path.expanduser("~/.config"), "streamecg")


def typed_path(text: str | Path) -> Path:
    """With ``~`` as the home folder. Where ``~name`` is no user's home, it is just a name."""
    return Path(os.path.expanduser(text))
