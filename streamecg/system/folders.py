"""Folders that streamecg keeps for itself."""

import os
from pathlib import Path


def user_cache() -> Path:
    """The folder for what can be made or fetched again: compiled kernels and downloads."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "streamecg")
