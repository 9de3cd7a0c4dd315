"""What a writer is given, and what writers share."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from streamecg.core.signal import SignalInfo
from streamecg.io.files.beat_marks import BeatMarks
from streamecg.io.files.recording import Marker
from streamecg.io.files.spool import Spool

FORMAT_VERSION = 1


@dataclass(frozen=True)
class CleanSignal:
    """A cleaned signal to be written. ``markers`` are the input's, in order, and ``beats`` are ours.

    ``kept`` are the columns that were not cleaned, and are to stay as exact as the format allows.
    ``task_time`` is the recording's.
    """

    spool: Spool
    info: SignalInfo
    start: datetime | None
    markers: Sequence[Marker]
    beats: BeatMarks
    kept: Sequence[int] = ()
    task_time: float = 0.0

    @property
    def text_forms(self) -> list[str]:
        """How each column's values are printed."""
        return ["%r" if column in self.kept else "%.9g" for column in range(self.info.channels)]

    @property
    def start_without_zone(self) -> datetime | None:
        """The start for formats that have no zones: in UTC if the zone is known, as MNE takes it to
        be.
        """
        if self.start and self.start.tzinfo:
            return self.start.astimezone(UTC).replace(tzinfo=None)
        return self.start


def as_ascii(text: str) -> str:
    """Text without its accents, with u for µ, and with ? for whatever else ASCII lacks."""
    plain = unicodedata.normalize("NFKD", text.replace("µ", "u").replace("μ", "u"))
    return (
        "".join(c for c in plain if not unicodedata.combining(c))
        .encode("ascii", "replace")
        .decode()
    )


def as_inert_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
