"""The start of a recording, from text. A date such as 01/02/2024 is ambiguous, and is not used."""

import re
from contextlib import suppress
from datetime import UTC, datetime

_DATE_AND_TIME = re.compile(
    r"(?:(?P<year>\d{4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)|(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{4}))"
    r"[T _,;\t]{1,2}(?P<hour>\d\d?):(?P<minute>\d\d?):(?P<second>\d\d?)(?:[.,](?P<fraction>\d{1,9}))?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|[+-]\d\d:?\d\d(?!\d))?"
)
# Seconds since 1970 from 2001 to 2049, where no counter of a device's own would be.
_UNIX_TIMES = (1e9, 2.5e9)


def date_in(text: str) -> datetime | None:
    """The first date with a time of day in the text, if there is one."""
    if not (found := _DATE_AND_TIME.search(text)):
        return None
    year, month, day = (int(found[long] or found[long[0]]) for long in ("year", "month", "day"))
    hour = (
        int(found["hour"]) % 12 + 12 * (found["half"] == "PM")
        if found["half"]
        else int(found["hour"])
    )
    time = f"{hour:02}:{int(found['minute']):02}:{int(found['second']):02}.{found['fraction'] or 0}"
    with suppress(ValueError):
        date = datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{time}{found['zone'] or ''}")
        return date if 1900 < year < 2200 else None
    return None


def unix_date(seconds: float) -> datetime | None:
    """The date of a stamp, if that looks like Unix time."""
    return (
        datetime.fromtimestamp(seconds, UTC) if _UNIX_TIMES[0] < seconds < _UNIX_TIMES[1] else None
    )
