"""The file formats. One takes a module and a line in ``FORMATS``.

That makes it readable by every command and by ``read``, and puts it in the file dialog and in error
messages. With a writer it is also a value of ``--format``.
"""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from streamecg.core.plugins import load

if TYPE_CHECKING:
    from streamecg.files.recording import ReadOptions, Recording


class Format(NamedTuple):
    """``signature`` is a pattern for a file's first bytes; with none, the suffix alone decides.

    ``reader`` takes a path and ``ReadOptions``, and returns a ``Recording``. ``writer`` takes a path
    with no suffix, a ``Spool`` and its ``SignalInfo``; it makes the files ``written`` and returns
    its warnings.
    """

    title: str
    suffixes: tuple[str, ...]
    signature: bytes | None
    reader: str | None
    writer: str | None = None
    written: tuple[str, ...] = ()

    def starts(self, first_bytes: bytes) -> bool:
        return self.signature is not None and bool(re.match(self.signature, first_bytes, re.DOTALL))

    def open(self, path: Path, options: "ReadOptions") -> "Recording":
        assert self.reader
        return load(self.reader, "streamecg.files")(path, options)

    def write(self, *arguments: Any) -> list[str]:
        assert self.writer
        return load(self.writer, "streamecg.files")(*arguments)


# "0" and seven spaces could start a text file, so the date must follow, or else no line may end.
_EDF = rb"\xffBIOSEMI|0 {7}(.{160}\d\d.\d\d.|[^\n]{248})"
FORMATS = {
    "edf": Format(
        "EDF",
        (".edf", ".bdf"),
        _EDF,
        ".edf_reader:open_edf",
        ".signal_writers:write_edf",
        (".edf",),
    ),
    "wfdb": Format(
        "WFDB",
        (".hea",),
        None,
        ".wfdb_reader:open_wfdb",
        ".signal_writers:write_wfdb",
        (".hea", ".dat"),
    ),
    "xdf": Format("XDF", (".xdf",), b"XDF:", ".xdf_reader:open_xdf"),
    "csv": Format(
        "text",
        (".csv", ".tsv", ".txt"),
        None,
        ".text.reader:open_text",
        ".signal_writers:write_csv",
        (".csv",),
    ),
    "npz": Format("NumPy", (), None, None, ".signal_writers:write_arrays", (".npz",)),
}


def readable_titles() -> str:
    *others, last = [format.title for format in FORMATS.values() if format.reader]
    return f"{', '.join(others)} or {last}"
