"""Splits a line into cells, and reads a cell as a number or a time of day."""

import csv
import math
import re
from dataclasses import dataclass

_MISSING = {"", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", "?", "."}
# What a board prints in place of a sample while an electrode is off.
LEAD_OFF = re.compile(r"(?i)!+|leads?[ _-]?off!*")
# A formula that failed, such as #DIV/0!, #NAME? or #WERT!, or a value that is not there.
SPREADSHEET_ERROR = re.compile(r"#(?:N/?[AVD]\b|[^\W\d_][\w/]{1,11}[!?])")
# The Arduino serial monitor puts the time before each line like this.
_ARROW = " -> "
_SPACES = " \xa0\u202f\u2009\u200b\ufeff\0\x1a"
_CLOCK = re.compile(
    r"\[?(?:[\w./, -]{6,22}?[T _])?(?:(\d{1,3}):)?(\d{1,3}):(\d\d)(?:[.,:](\d+)|\.)?"
    r"\s*([AP]M)?\s*(?:Z|UTC|([+-])(\d\d)(?::?(\d\d))?)?(?: \d\d/\d\d/\d{4})?\]?",
    re.IGNORECASE,
)
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{group}{_SPACES}'’]\d{{3}})+(?:[{decimal}]\d*)?")
    for decimal, group in (".,", ",.")
}


@dataclass(frozen=True)
class Dialect:
    """A table's separator, which is None for runs of white space, and its decimal mark."""

    separator: str | None
    decimal: str

    def split(self, line: str) -> list[str]:
        if _ARROW in line:
            time, _, rest = line.partition(_ARROW)
            return [time.strip(), *self.split(rest.replace(_ARROW, " "))]
        if not self.separator and LEAD_OFF.fullmatch(line.strip()):
            return ["!"]
        if '"' in line:
            line = line if self.separator else " ".join(line.split())
            try:
                cells = next(
                    csv.reader([line], delimiter=self.separator or " ", skipinitialspace=True)
                )
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(self.separator)
        return [cell.strip(_SPACES + "\t\n\f'\"") for cell in cells]

    def number(self, cell: str) -> float | None:
        """A cell's value: NaN if it says that it is missing, and None if it is no number."""
        if "_" not in cell and (self.decimal == "." or "." not in cell):
            try:
                return float(cell.replace(self.decimal, "."))
            except ValueError:
                pass
        if (
            cell.lower() in _MISSING
            or LEAD_OFF.fullmatch(cell)
            or SPREADSHEET_ERROR.fullmatch(cell)
        ):
            return math.nan
        plain = cell.replace("−", "-").replace("–", "-").lstrip("=").strip('"')
        if _GROUPED[self.decimal].fullmatch(plain):
            plain = re.sub(rf"[^\d+\-{self.decimal}]", "", plain)
        return self.number(plain) if plain != cell else None


def clock_seconds(cell: str) -> float | None:
    """Seconds since midnight, in UTC if it has a zone. The date is skipped, so its spelling cannot mislead."""
    found = _CLOCK.fullmatch(cell) if ":" in cell else None
    if not found:
        return None
    hours, minutes, seconds, fraction, half, sign, zone_hours, zone_minutes = found.groups()
    hour = int(hours or 0)
    hour = hour % 12 + 12 * (half.upper() == "PM") if half else hour
    zone = int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0)) if sign else 0
    return hour * 3600 + (int(minutes) - zone) * 60 + float(f"{seconds}.{fraction or 0}")
