"""Cuts a board's bytes into lines, and reads each as numbers, a lead-off mark or text."""

import math
import re
from typing import NamedTuple

# No sketch prints more than this on a line.
_LONGEST_LINE, _MOST_COLUMNS = 1024, 64
# Text may have this share of other bytes, such as a µ or the noise of a reset.
_UNPRINTABLE_SHARE = 0.1
_NUMBER = r"[-+]?(?:\d{1,20}(?:\.\d{0,20})?|\.\d{1,20})(?:[eE][-+]?\d{1,2})?"
# Arduino prints nan, inf and ovf for floats that it cannot; sketches print ! while a lead is off.
_LABEL = r"[^\W\d][\w()/.-]{0,31}(?: \w[\w()/.-]{0,31}| \([\w/]{1,8}\)){0,2}"
_CELL = re.compile(
    rf">?(?:({_LABEL}) ?[:=]\s{{0,4}})?({_NUMBER}|!|nan|-?inf|ovf)(?: ?([mµμu]?V|[mu]s))?(?:[,;|\s]+|$)",
    re.I,
)
_LEAD_OFF = re.compile(r"!+|leads?[ _-]?off\W*", re.I)
_STATED_RATE = re.compile(
    r"(?:fs|rate)\W{0,4}(\d{2,4}(?:\.\d+)?)\b|\b(\d{2,4}(?:\.\d+)?) ?(?:hz|sps)", re.I
)
# A word, or a sign before a number, as in B75.
_REMARK = re.compile(r"[A-Za-z]{2}|^[^\d\x00-\x1f\ufffd]{1,3}\d+$")
_PRINTABLE = bytes([9, 10, 13, *range(32, 127)])


class Line(NamedTuple):
    """A line from a board. ``end`` counts the bytes up to its end.

    A lead-off mark has one NaN for its values, and text has none. A unit is in its label, in brackets.
    """

    end: int
    values: tuple[float, ...]
    labels: tuple[str, ...]
    text: str

    @property
    def is_lead_off(self) -> bool:
        return len(self.values) == 1 and math.isnan(self.values[0]) and not self.labels[0]

    @property
    def is_damaged(self) -> bool:
        """Whether it is neither numbers nor a remark, and so may have been a sample."""
        return (
            not self.values and bool(re.search(r"\d", self.text)) and not _REMARK.search(self.text)
        )


def looks_like_text(data: bytes) -> bool:
    """Whether these are lines of text. At a wrong baud rate, few bytes are printable."""
    unprintable = len(data.translate(None, _PRINTABLE))
    return unprintable <= _UNPRINTABLE_SHARE * len(data) and bool(re.search(b"[\r\n]", data))


def stated_rate(text: str) -> float | None:
    """The sampling rate in a greeting such as "fs=250" or "ECG at 250 Hz"."""
    found = _STATED_RATE.search(text)
    is_about_something_else = re.search(r"baud|notch|mains|filter|pass|heart", text, re.I)
    return float(found[1] or found[2]) if found and not is_about_something_else else None


def parse_line(text: str, end: int) -> Line:
    """A line's numbers and their labels; or none, unless the whole line is numbers."""
    if _LEAD_OFF.fullmatch(text):
        return Line(end, (math.nan,), ("",), text)
    values, labels, at = list[float](), list[str](), 0
    while at < len(text) and len(values) < _MOST_COLUMNS and (cell := _CELL.match(text, at)):
        values.append(float(cell[2]) if cell[2][-1] in "0123456789." else math.nan)
        labels.append((cell[1] or "") + (f" ({cell[3]})" if cell[3] else ""))
        at = cell.end()
    return (
        Line(end, tuple(values), tuple(labels), text)
        if at == len(text)
        else Line(end, (), (), text)
    )


class LineReader:
    """Cuts bytes into lines. The first may be partial, so it counts as text; an endless one is
    dropped.
    """

    def __init__(self) -> None:
        self._rest, self._count, self._is_whole = b"", 0, False

    def feed(self, data: bytes) -> list[Line]:
        end, self._count = self._count - len(self._rest), self._count + len(data)
        *whole, self._rest = (self._rest + data).replace(b"\r", b"\n").split(b"\n")
        lines = []
        for raw in whole:
            end += len(raw) + 1
            if raw.strip() and len(raw) <= _LONGEST_LINE:
                line = parse_line(raw.decode("utf-8", "replace").strip(), end)
                lines.append(line if self._is_whole else line._replace(values=(), labels=()))
            self._is_whole = True
        if len(self._rest) > _LONGEST_LINE:
            self._rest, self._is_whole = b"", False
        return lines
