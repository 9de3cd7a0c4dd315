"""Where compiled kernels are kept between runs.

Not beside the package: pip leaves files there that it did not install, and the folder that remains
shadows the next install. And numba notices a change only in a kernel's own file, so each module's
folder is named after its source and that of every streamecg module it imports.
"""

import hashlib
import os
import re
import shutil
from functools import cache
from pathlib import Path

from streamecg.system.folders import user_cache

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^ *from streamecg\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def folder_for(source: Path) -> Path | None:
    """The cache folder for the kernels in this file, or None if none can be written."""
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache() / "kernels")
    module = root / f"{source.stem}-{_digest(os.fsencode(source))}"
    folder = module / _digest(b"".join(path.read_bytes() for path in sorted(_sources(source))))
    try:
        if not folder.is_dir():
            for outdated in set(module.glob("*")) - {folder}:
                shutil.rmtree(outdated, ignore_errors=True)
            folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


@cache
def _sources(source: Path) -> frozenset[Path]:
    """The file and all that it imports from streamecg, but for core, which holds no kernels."""
    imported = []
    for module, names in _IMPORT.findall(source.read_text("utf-8")):
        if not module.startswith("core"):
            path = _PACKAGE.joinpath(*module.split("."))
            imported += [path, *(path / name for name in re.findall(r"\w+", names))]
    files = [file for path in imported if (file := path.with_suffix(".py")).is_file()]
    return frozenset([source]).union(*map(_sources, files))
