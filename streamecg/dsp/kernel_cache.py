"""Keeps compiled kernels between runs. Whatever is wrong with the cache, a kernel is just compiled again.

The cache is not beside the package: pip leaves files there that it did not install, and the folder
that remains shadows the next install. numba notices a change only in a kernel's own file, so each
module's folder is named after its source and that of every streamecg module that it imports.
"""

import hashlib
import os
import pickle
import re
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import get_host_cpu_name
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.codegen import get_host_cpu_features
from numba.core.serialize import dumps

from streamecg.system.folders import user_cache

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^ *from streamecg\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
# All kernels together take less than this.
_NEEDED_BYTES = 32 << 20


def cache_folder() -> Path:
    """The folder for the kernels of this CPU, Python and numba. Computers may share the one above it."""
    config: Any = numba.config
    cpu = get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    features = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    versions = f"{features} {sys.platform} {sys.version} {numba.__version__}"
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache() / "kernels"
    return Path(root, f"{cpu}-{_digest(versions.encode())}")


def why_not_writable() -> str:
    """Why no kernel can be added to the cache; empty if kernels can be."""
    folder = cache_folder()
    probe = folder / f"probe-{os.getpid()}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if shutil.disk_usage(folder).free < _NEEDED_BYTES:
            return "its disk is full"
        probe.write_bytes(b"probe")
    except OSError as error:
        return (error.strerror or str(error)).lower()
    finally:
        with suppress(OSError):
            probe.unlink()
    return ""


@cache
def folder_for(source: Path) -> Path:
    """The cache folder for the kernels in this file. Those of its earlier versions are deleted."""
    module = cache_folder() / f"{source.stem}-{_digest(os.fsencode(source))}"
    folder = module / _digest(b"".join(_read(path)[0] for path in sorted(_sources(source))))
    with suppress(OSError):
        if not folder.is_dir():
            for outdated in set(module.glob("*")) - {folder}:
                shutil.rmtree(outdated, ignore_errors=True)
    return folder


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def _sources(source: Path) -> set[Path]:
    """The file and all that it imports from streamecg, directly or not."""
    found, waiting = {source}, [source]
    while waiting:
        imported = _read(waiting.pop())[1] - found
        found |= imported
        waiting += imported
    return found


@cache
def _read(source: Path) -> tuple[bytes, frozenset[Path]]:
    """A file's checksum, and the files of streamecg that it imports itself."""
    text, candidates = source.read_text("utf-8"), []
    for module, names in _IMPORT.findall(text):
        path = _PACKAGE.joinpath(*module.split("."))
        if path.is_dir():
            candidates += [path / f"{name}.py" for name in ("__init__", *re.findall(r"\w+", names))]
        else:
            candidates.append(path.with_suffix(".py"))
    return hashlib.sha256(text.encode()).digest(), frozenset(filter(Path.is_file, candidates))


class _Locator:
    """Tells numba where a kernel's files are, also where that folder is read-only."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._py_file, self._line = source, function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_Locator":
        return cls(function, source)

    def get_cache_path(self) -> str:
        return str(folder_for(Path(self._py_file)))

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_source_stamp(self) -> None:
        """The folder's name already changes with the source."""

    def get_disambiguator(self) -> str:
        return str(self._line)


class _LocatedResults(CompileResultCacheImpl):
    _locator_classes = (_Locator,)  # type: ignore[assignment]


class _CheckedFiles(IndexDataCacheFile):
    """A kernel's files with a checksum, since damaged machine code would crash or compute wrongly.

    Each file also holds its own key, as two processes that save at once may choose the same name.
    """

    def save(self, key: Any, data: Any) -> None:
        content = dumps((key, data))
        super().save(key, (_digest(content), content))

    def load(self, key: Any) -> Any:
        checksum, content = super().load(key) or ("", b"")
        if checksum != _digest(content):
            return None
        own_key, data = pickle.loads(content)
        return data if own_key == key else None

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:  # unpickling damaged bytes can raise anything
            return {}


class KernelCache(FunctionCache):
    """numba's cache for one kernel. A file that cannot be read or written is only a miss.

    ``misses`` counts the kernels that this process has had to compile, and ``unsaved`` those of
    them that could not be stored.
    """

    _impl_class = _LocatedResults  # type: ignore[assignment]
    misses = unsaved = 0

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, None)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        with suppress(Exception):
            if compiled := super().load_overload(signature, target_context):
                return compiled
        KernelCache.misses += 1
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self._save_overload(signature, compiled)
        except OSError:
            KernelCache.unsaved += 1
