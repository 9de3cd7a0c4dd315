"""Loads pylsl, and keeps LSL on this machine when asked."""

import os
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from streamecg.core.errors import StreamEcgError

# liblsl falls back to multicast if it cannot parse this file, so it must hold no comments.
LOCAL_CONFIG = Path(__file__).with_name("local.cfg")


def stay_local() -> None:
    """Must come before the first use of LSL, which reads its configuration once."""
    if not LOCAL_CONFIG.is_file():
        raise StreamEcgError(f"{LOCAL_CONFIG} is missing; install streamecg again.")
    os.environ["LSLAPICFG"] = str(LOCAL_CONFIG)


def _library_in(package: str, folder: str) -> Path | None:
    spec = find_spec(package)
    found = Path(spec.origin).parent.glob(f"{folder}/*lsl*") if spec and spec.origin else iter(())
    return next((path for path in found if path.is_file() and path.suffix != ".py"), None)


@cache
def pylsl() -> Any:
    if "PYLSL_LIB" not in os.environ and not _library_in("pylsl", "lib"):
        borrowed = _library_in("mne_lsl", "lsl/lib")  # ARM Linux: pylsl's wheel has none
        if borrowed:
            os.environ["PYLSL_LIB"] = str(borrowed)
    try:
        import pylsl as module
    except (ImportError, RuntimeError, OSError):
        raise StreamEcgError(
            "The LSL library (liblsl) could not be loaded. Run 'pip install --force-reinstall "
            "pylsl', or install liblsl and set PYLSL_LIB to its file. 'process' and 'info' work "
            "without it."
        ) from None
    return module
