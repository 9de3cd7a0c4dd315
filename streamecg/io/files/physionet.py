"""Downloads ``physionet:DATABASE/RECORD`` into a cache."""

import os
import re
import sys
from pathlib import Path
from typing import Any

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.io.files.wfdb.header import ANNOTATORS, listed_names
from streamecg.system.folders import recordings_cache

_SERVER = "https://physionet.org/files"
_PLAIN_NAME = re.compile(r"\w[\w.+-]*")
_WEB_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype|!--|html|head|body|meta|script|\?xml)", re.I)
_RECORD_LINE = re.compile(rb"^[ \t]*[\w-]+(/\d+)?[ \t]+\d+\b", re.MULTILINE)
_BY_HAND = "download the record yourself and name its file"


class _Missing(StreamEcgError):
    """The server has no such file."""


def fetch(record: str) -> Path:
    """Downloads a record, and returns its header or EDF file.

    The database's version is 1.0.0 unless the name has one.
    """
    parts = record.removesuffix(".hea").split("/")
    if len(parts) < 2 or not all(map(_PLAIN_NAME.fullmatch, parts)):
        raise SettingsError(f"physionet:{record} names no record; write it as physionet:mitdb/100.")
    if not re.fullmatch(r"\d+\.\d+(\.\d+)?", parts[1]):
        parts.insert(1, "1.0.0")
    folder = recordings_cache().joinpath(*parts[:-1])
    url = "/".join([os.environ.get("STREAMECG_PHYSIONET_URL", _SERVER).rstrip("/"), *parts[:-1]])
    name = parts[-1]
    if name.lower().endswith(".edf"):
        path = _download(url, folder, name)
        _download_annotations(url, folder, name)
        return path
    _download_record(url, folder, name)
    _download_annotations(url, folder, name)
    return folder / f"{name}.hea"


def _download_record(url: str, folder: Path, record: str, *, is_segment: bool = False) -> None:
    header = _download(url, folder, f"{record}.hea")
    names, has_segments = listed_names(header.read_text("latin-1"))
    if not all(map(_PLAIN_NAME.fullmatch, names)):
        header.unlink()
        raise StreamEcgError(f"{url}/{record}.hea is not a WFDB header; check the record's name.")
    for name in names:
        if has_segments and not is_segment:
            _download_record(url, folder, name, is_segment=True)
        else:
            _download(url, folder, name)


def _download_annotations(url: str, folder: Path, record: str) -> None:
    """Downloads the first kind of annotations that the record has.

    A mark saves asking again for one that has none.
    """
    mark = folder / f"{record}.complete"
    # Earlier versions left the mark empty.
    asked = (mark.read_text().split() or ANNOTATORS[:3]) if mark.exists() else ()
    for annotator in ANNOTATORS:
        if annotator in asked and not (folder / f"{record}.{annotator}").exists():
            continue
        try:
            _download(url, folder, f"{record}.{annotator}")
            break
        except _Missing:
            continue
        except StreamEcgError:
            if asked:  # a record that is in the cache must open with no network
                return
            raise
    mark.write_text(" ".join(ANNOTATORS))


def _download(url: str, folder: Path, name: str) -> Path:
    """The cached file, fetched first if it is not there or is faulty."""
    target = folder / name
    if target.exists() and not _fault(target, name):
        return target
    import pooch

    target.unlink(missing_ok=True)  # an earlier version cached whatever came
    pooch.get_logger().setLevel("WARNING")
    return Path(pooch.retrieve(f"{url}/{name}", None, name, folder, downloader=_checked_download))


def _checked_download(url: str, partial: str, _: Any) -> None:
    """A downloader for pooch, which moves the file into the cache only if this returns."""
    import pooch

    try:
        pooch.HTTPDownloader(progressbar=sys.stderr.isatty(), timeout=30)(url, partial, None)
    except OSError as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        if status == 404:
            raise _Missing(
                f"There is no {url}. Check the record's name, and give the database's version if "
                "it is not 1.0.0, as in physionet:ludb/1.0.1/data/1."
            ) from None
        if status in (401, 403):
            raise StreamEcgError(
                f"Access to {url} is restricted ({status}). Log in to PhysioNet and accept the "
                f"database's terms, then {_BY_HAND}."
            ) from None
        cause = f"the server answers {status}" if status else type(error).__name__
        raise StreamEcgError(
            f"Cannot download {url} ({cause}). Check the connection and try again, or {_BY_HAND}."
        ) from None
    if fault := _fault(Path(partial), url):
        raise StreamEcgError(
            f"{url} gave {fault}, so it was not kept. If the network has a login page, log in and "
            f"try again; or {_BY_HAND}."
        )


def _fault(path: Path, name: str) -> str:
    """What is wrong with a downloaded file of this name, if anything."""
    with path.open("rb") as file:
        start = file.read(1 << 16)
    if _WEB_PAGE.match(start):
        return "a web page"
    if name.endswith(".hea") and not _RECORD_LINE.search(start):
        return "no WFDB header"
    if name.lower().endswith(".edf") and not start.startswith(b"0 "):
        return "no EDF file"
    return "" if start else "an empty file"
