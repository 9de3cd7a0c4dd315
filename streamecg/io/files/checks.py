"""Refusals that several readers share."""

import math
import os
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from streamecg.core.errors import SettingsError, StreamEcgError

EVERY_STREAM = "all"
# A rate outside these is damage, not a choice.
_LOWEST_RATE, _HIGHEST_RATE = 1e-3, 1e6
# Signals shrink to a fifth or so when packed. Only nothing, over and over, shrinks this far.
_MOST_SHRINKAGE, _HARMLESS_BYTES = 200, 32 << 20
# One file may take this share of the machine's memory.
_MEMORY_SHARE = 0.7


def check_rate(path: Path, fs: float) -> float:
    """Returns the rate that a file gives, and raises if no recording could have it."""
    if not _LOWEST_RATE <= fs <= _HIGHEST_RATE:
        raise StreamEcgError(
            f"{path} gives a sampling rate of {fs:g} Hz, so it is damaged; export it again."
        )
    return fs


def check_unpacked_size(path: Path, size: int) -> None:
    """Refuses a file that unpacks to far more than any recording would."""
    if size > max(_MOST_SHRINKAGE * path.stat().st_size, _HARMLESS_BYTES):
        raise StreamEcgError(
            f"{path} unpacks to over {_MOST_SHRINKAGE} times its size, as no recording does. If you "
            "trust it, unpack it yourself and name the result."
        )


def check_zip_size(path: Path) -> int:
    """Returns the bytes that a zip archive unpacks to, and raises if they are too many for its size."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    check_unpacked_size(path, size)
    return size


def check_fits_in_memory(path: Path, size: int, remedy: str) -> None:
    memory = (
        os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if hasattr(os, "sysconf")
        else math.inf
    )
    if size > _MEMORY_SHARE * memory:
        raise StreamEcgError(f"{path} would take {size / 1e9:.0f} GB of memory; {remedy}.")


class SeveralSignals(SettingsError):
    """A file holds several signals, and none was named."""

    def __str__(self) -> str:
        return str(self.args[0])

    @property
    def surely_meant(self) -> list[str]:
        # Among the arguments, so that they come back from a worker process with the error.
        return list(self.args[1])


class NoSuchStream(SettingsError):
    """A file does not hold the signal that was named. ``streams`` are those that it does hold."""

    def __str__(self) -> str:
        return str(self.args[0])

    @property
    def streams(self) -> list[str]:
        return list(self.args[1])


def choose(
    path: Path,
    what: str,
    candidates: Mapping[str, str],
    wanted: str | None,
    likely: Sequence[str] = (),
) -> str:
    """Returns the candidate that ``--stream`` names, or the only one.

    ``candidates`` has a description of each.

    ``likely`` are those that seem to be an ECG or EEG, where the file tells.
    """
    if wanted is not None and wanted in candidates:
        return wanted
    listed = ", ".join(f"{name!r} ({about})" for name, about in list(candidates.items())[:30])
    advice = f"{path} holds the {what} {listed}; choose one with --stream NAME"
    if wanted not in (None, EVERY_STREAM):
        raise NoSuchStream(f"{advice}.", [*candidates])
    if len(meant := [*likely] or [*candidates]) == 1:
        return meant[0]
    raise SeveralSignals(
        f"{advice}, or process each with --stream {EVERY_STREAM}.",
        meant if likely or wanted else [],
    )


# MNE names a package that it lacks in an error of another kind.
_INSTALL = re.compile(r"pip install ([\w.-]+)")


def missing_package(path: Path, error: Exception) -> StreamEcgError:
    """The error for a file whose format needs a package that cannot be imported."""
    stated = _INSTALL.search(str(error))
    name = error.name if isinstance(error, ModuleNotFoundError) else None
    if package := stated[1] if stated else (name or "").partition(".")[0]:
        return StreamEcgError(
            f"To read {path}, another package is needed: run 'pip install {package}'. If it has no "
            "release for this Python yet, use an older Python, or export the file as EDF or text."
        )
    cause = " ".join(str(error).split())[:300]
    return StreamEcgError(f"To read {path}, another package is needed: {cause}")


@contextmanager
def library_faults(path: Path, title: str) -> Iterator[None]:
    """Turns whatever another library raises about a file into one clear error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (StreamEcgError, PermissionError):
        raise
    except ImportError as error:
        raise missing_package(path, error) from None
    except FileNotFoundError as error:
        needed = Path(error.filename).name if error.filename else f"another file ({error})"
        raise StreamEcgError(
            f"{path} needs {needed}, which is not there; copy the recording's other files beside it."
        ) from None
    except Exception as error:
        if _INSTALL.search(str(error)):
            raise missing_package(path, error) from None
        # A sentence that ends in a colon leads to a list, and says nothing without it.
        first_line = str(error).strip().partition("\n")[0]
        cause = re.sub(r"\. [^.]*:$", "", first_line)[:200] or type(error).__name__
        raise StreamEcgError(
            f"{path} cannot be read as {title} ({cause}); copy it again, or export it as EDF or text."
        ) from None
