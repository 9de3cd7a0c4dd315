"""Downloads ``physionet:DATABASE/RECORD`` into a cache."""

import http.client
import os
import re
import shutil
import urllib.error
import urllib.request
from pathlib import Path

from tqdm import tqdm

from streamecg.core.errors import SettingsError, StreamEcgError

_SERVER = "https://physionet.org/files"
_PLAIN_NAME = re.compile(r"\w[\w.+-]*")


def fetch(record: str) -> Path:
    """The record's header or EDF file. The database's version is 1.0.0 unless the name has one."""
    parts = record.removesuffix(".hea").split("/")
    if len(parts) < 2 or not all(map(_PLAIN_NAME.fullmatch, parts)):
        raise SettingsError(f"physionet:{record} names no record; write it as physionet:mitdb/100.")
    if not re.fullmatch(r"\d+\.\d+(\.\d+)?", parts[1]):
        parts.insert(1, "1.0.0")
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    folder = Path(os.environ.get("STREAMECG_CACHE") or Path(home, "streamecg"), *parts[:-1])
    url = "/".join([os.environ.get("STREAMECG_PHYSIONET_URL", _SERVER).rstrip("/"), *parts[:-1]])
    if parts[-1].lower().endswith(".edf"):
        return _download(url, folder, parts[-1])
    done = folder / f"{parts[-1]}.complete"
    if not done.exists():
        _download_record(url, folder, parts[-1])
        for annotator in ("atr", "fqrs", "qrs"):
            if _download(url, folder, f"{parts[-1]}.{annotator}", optional=True).exists():
                break
        done.touch()
    return folder / f"{parts[-1]}.hea"


def _download_record(url: str, folder: Path, record: str, *, segment: bool = False) -> None:
    text = _download(url, folder, f"{record}.hea").read_text("latin-1")
    names = [
        line.split()[0] for line in text.splitlines() if line.strip() and line.strip()[0] != "#"
    ]
    for name in dict.fromkeys(names[1:]):
        if name == "~":
            continue
        if not _PLAIN_NAME.fullmatch(name):
            (folder / f"{record}.hea").unlink()
            raise StreamEcgError(
                f"{url}/{record}.hea is not a WFDB header; check the record's name."
            )
        if "/" in names[0] and not segment:
            _download_record(url, folder, name, segment=True)
        else:
            _download(url, folder, name)


def _download(url: str, folder: Path, name: str, *, optional: bool = False) -> Path:
    target, partial = folder / name, folder / f"{name}.{os.getpid()}.partial"
    if target.exists():
        return target
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with (
            urllib.request.urlopen(f"{url}/{name}", timeout=30) as reply,
            partial.open("wb") as file,
        ):
            size = int(reply.headers.get("Content-Length", 0)) or None
            with tqdm.wrapattr(reply, "read", total=size, desc=name, leave=False) as counted:
                shutil.copyfileobj(counted, file)
            if size and file.tell() != size:
                raise ConnectionError("the transfer broke off")
        partial.replace(target)
    except (OSError, http.client.HTTPException) as error:
        if not (isinstance(error, urllib.error.HTTPError) and error.code == 404):
            raise StreamEcgError(
                f"Cannot download {url}/{name} ({error}). Check the connection and try again, or "
                "download the record yourself and name its file."
            ) from None
        if not optional:
            raise StreamEcgError(
                f"There is no {url}/{name}. Check the record's name, and give the database's "
                "version if it is not 1.0.0, as in physionet:ludb/1.0.1/data/1."
            ) from None
    finally:
        partial.unlink(missing_ok=True)
    return target
