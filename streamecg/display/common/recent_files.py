"""The recordings and the studies' folders that were last used."""

import os
from pathlib import Path

from streamecg.display.common.remembered import recall, remember

_MOST = 12


def _noted() -> list[str]:
    paths = recall("recent").get("paths")
    return [*map(str, paths)] if isinstance(paths, list) else []


def recent_paths() -> list[Path]:
    """The newest first, of those that are still there."""
    return [*map(Path, filter(os.path.exists, _noted()))]


def note_opened(path: Path) -> None:
    remember("recent", {"paths": [*dict.fromkeys([str(path.resolve()), *_noted()])][:_MOST]})
