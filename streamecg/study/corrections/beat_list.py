"""A whole list of beats: version 1 of the corrections, STEM-beats.csv, or any table with a ``time``."""

import math
import re

import numpy as np

from streamecg.core.beat_row import BeatRow, Reason
from streamecg.core.errors import StreamEcgError
from streamecg.heart.beat_table import (
    LABELS,
    ROW,
    SYNONYMS,
    TRUSTED_QUALITY,
    BeatTable,
    GivenBeats,
    table_label,
)
from streamecg.io.files.recording import Recording
from streamecg.io.files.sheet import Cells, Sheet, number

# A spreadsheet may have split this line into cells, and quoted them.
_FIRST_LINE = (
    r"streamecg corrections\W+version (\d+)\W+for (\d+) samples at (\d+(?:\.\d+)?(?:e\+\d+)?) Hz"
)
_EXCLUDED = "excluded"
# The quality that a beat is given if the file has none, and says that it is not trusted.
_UNTRUSTED_QUALITY = 0.45
_CLOSEST_SECONDS = 0.02


class OtherRecording(StreamEcgError):
    """The corrections are sound, but not this recording's."""


def is_version_1(sheet: Sheet) -> bool:
    """Whether ``view`` wrote it, even if its first line has been lost since."""
    return "streamecg corrections" in sheet.above or {"joined", "corrected"} <= {*sheet.columns}


def listed_beats(sheet: Sheet, recording: Recording) -> GivenBeats:
    """Raises if the list is damaged, or says that it is of another recording."""
    _check_origin(sheet, recording)
    delays: dict[float, float] = {}
    beats, excluded = [], []
    for line, cells in sheet.rows.items():
        with sheet.at_line(line):
            if cells.get("label") == _EXCLUDED:
                excluded.append(_stretch(cells))
            else:
                beats.append(_beat(cells, recording.duration))
                if cells.get("delay"):
                    delays[beats[-1].time] = number(cells, "delay")
    ordered = np.array(sorted(beats), ROW)
    if len(twice := np.flatnonzero(np.diff(ordered["time"]) < _CLOSEST_SECONDS)):
        raise StreamEcgError(
            f"{sheet.path} has two beats at {ordered['time'][twice[0]]:.2f} s; delete one."
        )
    return GivenBeats(BeatTable(ordered, tuple(excluded)), "joined" in sheet.columns, delays)


def _check_origin(sheet: Sheet, recording: Recording) -> None:
    if not (stated := re.search(_FIRST_LINE, sheet.above)):
        return
    if int(stated[1]) > 1:
        raise StreamEcgError(f"{sheet.path} is from a newer streamecg; upgrade to use it.")
    if int(stated[2]) != recording.length or not math.isclose(
        float(stated[3]), recording.info.fs, rel_tol=1e-4
    ):
        raise OtherRecording(
            f"{sheet.path} is for a recording of {stated[2]} samples at {stated[3]} Hz, and this one has "
            f"{recording.length} at {recording.info.fs:g} Hz; give the corrections that belong to it."
        )


def _stretch(cells: Cells) -> tuple[float, float]:
    start, end = number(cells, "time"), number(cells, "end")
    if not start < end:
        raise ValueError("an excluded stretch must end after it starts")
    return start, end


def _beat(cells: Cells, duration: float) -> BeatRow:
    time, label = number(cells, "time"), cells.get("label", "").upper()
    if not 0 <= time <= duration:
        raise ValueError(
            f"{cells.get('time') or 'no time'} is not within the recording's {duration:.0f} s"
        )
    if label not in ["", *LABELS, *SYNONYMS]:
        raise ValueError(f"the label {label!r} is not one of {', '.join(LABELS)}")
    # pandas saves NaN as an empty cell. A row that was added by hand has no delay either.
    rr = cells.get("rr")
    lacks_rr = (rr or "").lower() in ("nan", "na") or (rr == "" and cells.get("delay"))
    is_joined, is_trusted = number(cells, "joined", 1) and not lacks_rr, number(cells, "trusted", 1)
    quality = number(cells, "quality", 1.0 if is_trusted else _UNTRUSTED_QUALITY)
    # A file that says which beats are trusted has the last word.
    is_noisy = quality <= TRUSTED_QUALITY and not cells.get("trusted")
    doubt = Reason.NOISE if is_noisy else Reason.NONE
    return BeatRow(
        time,
        # In our own results, a beat has no label if none was asked for; the model still judges it.
        table_label(label) or ("" if cells.get("delay") else "N"),
        quality=quality,
        break_before=Reason.NONE if is_joined else Reason.GAP,
        doubt=doubt if is_trusted else Reason.UNTRUSTED,
        corrected=bool(number(cells, "corrected", 0)),
    )
