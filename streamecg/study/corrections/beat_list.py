"""Reads a whole list of beats, and turns it into edits to the detected beats.

Such a list is version 1 of the corrections, STEM-beats.csv, or any table with a ``time`` column.
"""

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
    as_rows,
    table_label,
)
from streamecg.heart.matching import match
from streamecg.io.files.delimited import Cells, Sheet, number
from streamecg.io.files.recording import Recording
from streamecg.study.corrections.edits import Edit

# A spreadsheet may have split this line into cells, and quoted them.
_FIRST_LINE = (
    r"streamecg corrections\W+version (\d+)\W+for (\d+) samples at (\d+(?:\.\d+)?(?:e\+\d+)?) Hz"
)
_EXCLUDED = "excluded"
# The quality that a beat is given if the file has none, and says that it is not trusted.
_UNTRUSTED_QUALITY = 0.45
_CLOSEST_SECONDS = 0.02

# In seconds of a human heart: marks of one complex, and of one beat that the user may have moved.
_SAME_COMPLEX, _SAME_BEAT = 0.05, 0.1
# In seconds. A relabelled beat that is this near its new time was not moved as well.
_UNMOVED = 0.001
# By chance, up to a third of another person's beats would lie on this one's.
_LEAST_MATCHED = 0.7


class OtherRecording(StreamEcgError):
    """The corrections are sound, but not this recording's."""


def is_version_1(sheet: Sheet) -> bool:
    """Whether ``view`` wrote this list of beats, even if its first line has been lost since."""
    return "streamecg corrections" in sheet.above or {"joined", "corrected"} <= {*sheet.columns}


def listed_beats(sheet: Sheet, recording: Recording) -> GivenBeats:
    """Reads a list of beats. Raises if it is damaged, or says that it is of another recording."""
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


def lies_on(listed: BeatTable, detected: BeatTable, time_scale: float) -> bool:
    """Whether the unedited beats of a list lie on this signal's complexes. A list has no digest to check."""
    times = listed.rows["time"][~listed.rows["corrected"]]
    pairs = match(times, detected.rows["time"], _SAME_COMPLEX / time_scale)
    fewest = min(len(times), max(len(detected.rows), len(times) / 2))
    return len(pairs) >= _LEAST_MATCHED * fewest


def as_edits(listed: BeatTable, detected: BeatTable, time_scale: float) -> list[Edit]:
    """Returns the edits that turn the detected beats into the listed beats, labels and exclusions.

    A beat that the user left alone keeps its new time, which is the surer one.
    """
    pairs = match(listed.rows["time"], detected.rows["time"], _SAME_BEAT / time_scale)
    found, partners = as_rows(detected.rows), dict(pairs.tolist())
    edits = [Edit("delete", at) for at in np.delete(detected.rows["time"], pairs[:, 1]).tolist()]
    for index, row in enumerate(as_rows(listed.rows)):
        edits += _differences(row, found[partners[index]] if index in partners else None)
    edits += [Edit("exclude", max(start, 0.0), end) for start, end in listed.excluded]
    return [edit._replace(order=order) for order, edit in enumerate(edits)]


def _differences(listed: BeatRow, detected: BeatRow | None) -> list[Edit]:
    time, by_user = round(listed.time, 6), listed.corrected
    edits = []
    if detected is None:
        edits.append(Edit("add", time, is_users=by_user))
        detected = BeatRow(time)
    elif by_user and (listed.label == detected.label or abs(time - detected.time) > _UNMOVED):
        edits.append(Edit("move", round(detected.time, 6), time))
    if listed.label != detected.label or (by_user and detected.doubt and not listed.doubt):
        edits.append(Edit("label", time, label=listed.label or "N", is_users=by_user))
    if listed.doubt and listed.label == "N":
        edits += [] if detected.doubt and not edits else [Edit("distrust", time, is_users=False)]
    if listed.break_before and detected.break_before == Reason.NONE:
        edits.append(Edit("break", time, is_users=False))
    return edits
