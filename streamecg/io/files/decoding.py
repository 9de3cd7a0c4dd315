"""Opens text in whatever encoding it was saved with."""

import codecs
from pathlib import Path
from typing import TextIO

from streamecg.core.errors import StreamEcgError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(1 << 16)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > 0.4 * len(start) and not start[1 - offset :: 2].count(0):
            return encoding
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    undecoded = text.count("\ufffd")
    decoded = len(text) - len(text.encode("ascii", "ignore")) - undecoded
    # Digits are the same in every code page, so only a label can come out wrong.
    return "cp1252" if undecoded > decoded else "utf-8"


def open_text_file(path: Path, expected: str) -> TextIO:
    """Any line ending reads as a newline. ``expected`` tells the user what to give instead."""
    file = path.open(encoding=encoding_of(path), errors="replace")
    start = file.read(4096).rstrip("\0\x1a")
    if sum(c < " " and c not in "\t\n\f" for c in start) > 0.01 * len(start):
        file.close()
        if path.suffix.lower() in (".dat", ".eeg", ".fdt"):
            expected = "If it has a header file (.hea, .vhdr or .set), copy that beside it."
        raise StreamEcgError(f"{path} is a binary file of an unknown kind. {expected}")
    file.seek(0)
    return file
