"""Folders that streamecg keeps for itself."""

import os
from pathlib import Path


def user_cache() -> Path:
    """The folder for what can be made or fetched again: compiled kernels and downloads."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "streamecg")


def user_settings() -> Path:
    """The folder for what is remembered from one run to the next."""
    folder = os.environ.get("XDG_CONFIG_HOME") or os.environ.get("APPDATA")
    return Path(folder or os.path.expanduser("~/.config"), "streamecg")
