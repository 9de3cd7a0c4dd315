"""Loads pylsl, and keeps LSL on this machine when asked."""

import atexit
import ctypes
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from streamecg.core.errors import StreamEcgError
from streamecg.system.advice import advice

# liblsl falls back to multicast if it cannot parse this file, so it must hold no comments.
LOCAL_CONFIG = Path(__file__).with_name("local.cfg")
# Whether pylsl can pull them on this system.
HAS_64_BIT_INTEGERS = sys.platform != "win32" and sys.maxsize > 2**32
# liblsl's own default for the seconds that a buffer holds.
_BUFFER_SECONDS = 360


def stay_local() -> None:
    """Keeps LSL on this machine. It must come before LSL is used, which reads its settings once."""
    if not LOCAL_CONFIG.is_file():
        raise StreamEcgError(f"{LOCAL_CONFIG} is missing; install streamecg again.")
    os.environ["LSLAPICFG"] = str(_readable_by_liblsl(LOCAL_CONFIG))


def _readable_by_liblsl(config: Path) -> Path:
    """The file or a copy of it. On Windows liblsl ignores a path that is not ASCII."""
    if str(config).isascii() or sys.platform != "win32":
        return config
    for folder in filter(
        None, (tempfile.gettempdir(), os.environ.get("PUBLIC"), os.environ.get("PROGRAMDATA"))
    ):
        with suppress(OSError):
            if folder.isascii():
                own = tempfile.mkdtemp(prefix="streamecg-", dir=folder)
                atexit.register(shutil.rmtree, own, ignore_errors=True)
                return Path(shutil.copy(config, Path(own, "local.cfg")))
    raise StreamEcgError(
        "--local needs a folder whose path is plain ASCII; set TEMP to one, such as C:\\Temp."
    )


def _library_in(package: str, folder: str) -> Path | None:
    spec = find_spec(package)
    found = Path(spec.origin).parent.glob(f"{folder}/*lsl*") if spec and spec.origin else iter(())
    return next((path for path in found if path.is_file() and path.suffix != ".py"), None)


@cache
def pylsl() -> Any:
    """The pylsl module, loaded on first use so that file commands work without liblsl."""
    if "PYLSL_LIB" not in os.environ and not _library_in("pylsl", "lib"):
        borrowed = _library_in("mne_lsl", "lsl/lib")  # ARM Linux: pylsl's wheel has none
        if borrowed:
            os.environ["PYLSL_LIB"] = str(borrowed)
    try:
        import pylsl as module
    except (ImportError, RuntimeError, OSError):
        raise StreamEcgError(
            f"The LSL library (liblsl) could not be loaded. {advice('liblsl')} 'process' and 'info' "
            "work without it."
        ) from None
    return module


def buffer_seconds(room: float, replay_speed: float, least: int) -> int:
    """The length to give a buffer that has memory for ``room`` seconds of signal."""
    return max(int(min(room, _BUFFER_SECONDS * max(replay_speed, 1))), least)


def make_inlet(handle: Any, **options: Any) -> Any:
    """A pylsl inlet without recovery, which would silently join any stream of this id, at any rate."""
    lsl = pylsl()
    inlet = lsl.StreamInlet(handle, recover=False, **options)
    if inlet.channel_format == lsl.cf_int64 and not HAS_64_BIT_INTEGERS:  # liblsl can convert them
        inlet.do_pull_chunk = lsl.lib.fmt2pull_chunk[lsl.cf_double64]
        inlet.do_pull_sample = lsl.lib.fmt2pull_sample[lsl.cf_double64]
        inlet.np_dtype = float
        inlet.sample = (ctypes.c_double * inlet.channel_count)()
    return inlet
