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
# UTF-16 without a mark has zeros in nearly half of its bytes.
_ZERO_SHARE = 0.4
# With more control characters than this share, a file is not text.
_CONTROL_SHARE = 0.01


def encoding_of(path: Path) -> str:
    """The encoding that a file's byte order mark gives, or else a guess from its first bytes."""
    with path.open("rb") as file:
        start = file.read(1 << 16)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > _ZERO_SHARE * len(start) and not start[
            1 - offset :: 2
        ].count(0):
            return encoding
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    undecoded = text.count("\ufffd")
    decoded = len(text) - len(text.encode("ascii", "ignore")) - undecoded
    # Digits are the same in every code page, so only a label can come out wrong.
    return "cp1252" if undecoded > decoded else "utf-8"


def open_text_file(path: Path, expected: str) -> TextIO:
    """Opens text with any line ending. If it is binary, ``expected`` tells the user what to give."""
    file = path.open(encoding=encoding_of(path), errors="replace")
    start = file.read(4096).rstrip("\0\x1a")
    if sum(c < " " and c not in "\t\n\f" for c in start) > _CONTROL_SHARE * len(start):
        file.close()
        if path.suffix.lower() in (".dat", ".eeg", ".fdt"):
            expected = "If it has a header file (.hea, .vhdr or .set), copy that beside it."
        raise StreamEcgError(f"{path} is a binary file of an unknown kind. {expected}")
    file.seek(0)
    return file
