"""The header of an EDF or BDF file, read as leniently as devices write it."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import BinaryIO

from streamecg.core.signal import decoded

# How our own files say what EDF cannot: which value means missing, and where padding starts.
MISSING_NOTE, LENGTH_NOTE = "lowest value = missing", "samples="
ANNOTATIONS_LABEL = "EDF Annotations"
# Each field's name and width, in the order of the file.
FILE_FIELDS = {
    "version": 8, "patient": 80, "recording": 80, "date": 8, "time": 8, "header_bytes": 8,
    "kind": 44, "records": 8, "record_seconds": 8, "signals": 4,
}  # fmt: skip
SIGNAL_FIELDS = {
    "label": 16, "transducer": 80, "unit": 8, "physical_min": 8, "physical_max": 8,
    "digital_min": 8, "digital_max": 8, "prefiltering": 80, "count": 8, "reserved": 32,
}  # fmt: skip


@dataclass(frozen=True)
class Signal:
    """What the header says of one signal.

    ``count`` is its samples in a record, and ``span`` their bytes there. A value is ``(code -
    lowest_code) * gain + lowest``; ``gain`` is NaN if the header gives none.
    """

    label: str
    unit: str
    count: int
    span: slice
    lowest_code: float
    lowest: float
    gain: float
    marks_missing: bool

    @property
    def is_text(self) -> bool:
        return self.label[1:] == ANNOTATIONS_LABEL[1:]  # or BDF's


@dataclass(frozen=True)
class Header:
    """A whole header. ``width`` is the bytes of a sample, and ``oddities`` its departures from EDF."""

    fields: dict[str, str]
    signals: list[Signal]
    width: int
    oddities: list[str]

    @property
    def size(self) -> int:
        return 256 * (len(self.signals) + 1)

    @property
    def record_bytes(self) -> int:
        return int(self.signals[-1].span.stop)

    @property
    def start(self) -> datetime | None:
        """The time of the first record; None where the file was made anonymous, or the date is no
        date.
        """
        with suppress(ValueError):
            day, month, year = map(int, re.findall(r"\d+", self.fields["date"]))
            hour, minute, second = map(int, re.findall(r"\d+", self.fields["time"]))
            if (day, month, year) != (1, 1, 85):
                return datetime(
                    year + (1900 if year >= 85 else 2000), month, day, hour, minute, second
                )
        return None


def number(text: str) -> float:
    """A field's value, or NaN if it is no usable number."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return value if abs(value) < 1e30 else math.nan


def read_header(file: BinaryIO) -> Header:
    """Reads the header from the start of the file. Raises ValueError if the samples cannot be located."""
    raw = file.read(256)
    (fields,) = _split(raw, FILE_FIELDS, 1)
    count = number(fields["signals"])
    width = 3 if raw[0] == 255 else 2
    if not count >= 1 or count % 1:
        raise ValueError(f"it has {fields['signals']!r} signals")
    raw += file.read(256 * int(count))
    if len(raw) < 256 * (count + 1):
        raise ValueError("it ends early")
    signals, end = [], 0
    described = _split(raw[256:], SIGNAL_FIELDS, int(count))
    for own in described:
        samples = number(own["count"])
        if not 0 <= samples < 1e8 or samples % 1:
            raise ValueError(f"{own['label']!r} has {own['count']!r} samples a record")
        low, high, low_code, high_code = (
            number(own[f"{kind}_{end}"])
            for kind in ("physical", "digital")
            for end in ("min", "max")
        )
        gain = (
            (high - low) / (high_code - low_code)
            if high != low and high_code != low_code
            else math.nan
        )
        span = slice(end, end + int(samples) * width)
        end += int(samples) * width
        marks_missing = MISSING_NOTE in own["prefiltering"]
        signals.append(
            Signal(
                own["label"], own["unit"], int(samples), span, low_code, low, gain, marks_missing
            )
        )
    if not end:
        raise ValueError("its records are empty")
    return Header(fields, signals, width, _oddities(raw, described))


def _split(raw: bytes, widths: dict[str, int], count: int) -> list[dict[str, str]]:
    """The fields of ``count`` items. In the file, each field stands ``count`` times before the next."""
    rows: list[dict[str, str]] = [{} for _ in range(count)]
    at = 0
    for name, width in widths.items():
        for row in rows:
            row[name] = decoded(raw[at : at + width].partition(b"\0")[0]).strip()
            at += width
    return rows


def _oddities(raw: bytes, signals: list[dict[str, str]]) -> list[str]:
    found = {
        "zero bytes for spaces": b"\0" in raw,
        "decimal commas": any("," in own["physical_min"] + own["physical_max"] for own in signals),
        "fractions for whole numbers": any(
            "." in own["digital_min"] + own["digital_max"] for own in signals
        ),
    }
    return [oddity for oddity, is_there in found.items() if is_there]
