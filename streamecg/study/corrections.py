"""Reads and writes corrected beats. Any CSV with a ``time`` column can be read as such."""

import csv
import math
import os
import re
from pathlib import Path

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
from streamecg.io.files.recording import Recording
from streamecg.system.atomic_write import replacing

FORMAT_VERSION, ENDING = 1, "-corrections.csv"
_FIRST_LINE = "# streamecg corrections, version {}; for {} samples at {:.6g} Hz"
_FIRST_LINE_PATTERN = r"# streamecg corrections, version (\d+); for (\d+) samples at ([\d.e+]+) Hz"
_EXCLUDED = "excluded"
_COLUMNS = ["time", "label", "joined", "trusted", "corrected", "end"]
# What the analysis found out about a beat. A file may lack these.
_COLUMNS += ["quality", "gives_rate", "timing_error", "template", "af"]
# The quality that a beat is given if the file has none, and says that it is not trusted.
_DOUBTFUL_QUALITY = 0.45
_CLOSEST_SECONDS = 0.02


def save_corrections(path: Path, table: BeatTable, recording: Recording) -> None:
    """The old file stays until the new one is whole and on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        file.write(_FIRST_LINE.format(FORMAT_VERSION, recording.length, recording.info.fs))
        file.write("\n")
        writer = csv.DictWriter(file, _COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(
            {"time": f"{start:.6f}", "label": _EXCLUDED, "corrected": 1, "end": f"{end:.6f}"}
            for start, end in table.excluded
        )
        writer.writerows(map(_cells, as_rows(table.rows)))
        file.flush()
        os.fsync(file.fileno())


def _cells(row: BeatRow) -> dict[str, object]:
    return {
        "time": f"{row.time:.7f}",
        "label": row.label,
        "joined": int(not row.break_before),
        "trusted": int(not row.doubt),
        "corrected": int(row.corrected),
        "quality": f"{row.quality:.6f}",
        "gives_rate": int(row.gives_rate),
        "timing_error": f"{row.timing_error:.7g}",
        "template": row.template,
        "af": f"{row.af:.3f}",
    }


def load_corrections(path: Path, recording: Recording) -> GivenBeats:
    """Raises if the file is damaged, or belongs to another recording."""
    try:
        lines = path.read_text("utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or "it is not UTF-8 text"
        raise StreamEcgError(f"Cannot read the beats in {path}: {cause}. Check the name.") from None
    skipped = _check_origin(path, lines[0] if lines else "", recording)
    table = csv.DictReader(lines[skipped:], restval="")
    if "time" not in (table.fieldnames or ()):
        raise StreamEcgError(
            f"{path} has no column called time; give a file saved by 'streamecg view', or a "
            "STEM-beats.csv with commas between its columns."
        )
    delays: dict[float, float] = {}
    beats, excluded, duration = [], [], recording.length / recording.info.fs
    for row in table:
        try:
            if row.get("label") == _EXCLUDED:
                excluded.append(_stretch(row))
            elif any(row.values()):
                beats.append(_beat(row, duration))
                if row.get("delay"):
                    delays[beats[-1].time] = float(row["delay"])
        except (ValueError, KeyError, OverflowError) as error:
            raise StreamEcgError(
                f"{path}, line {table.line_num + skipped}: {error}. Correct that line, or delete it."
            ) from None
    ordered = np.array(sorted(beats), ROW)
    if len(twice := np.flatnonzero(np.diff(ordered["time"]) < _CLOSEST_SECONDS)):
        raise StreamEcgError(
            f"{path} has two beats at {ordered['time'][twice[0]]:.2f} s; delete one."
        )
    return GivenBeats(
        BeatTable(ordered, tuple(excluded)), "joined" in (table.fieldnames or ()), delays
    )


def _check_origin(path: Path, first_line: str, recording: Recording) -> int:
    """Returns the number of lines before the table."""
    stated = re.match(_FIRST_LINE_PATTERN, first_line.lstrip('"'))
    if not stated:
        return 0
    if int(stated[1]) > FORMAT_VERSION:
        raise StreamEcgError(f"{path} is from a newer streamecg; upgrade to use it.")
    if int(stated[2]) != recording.length or not math.isclose(
        float(stated[3]), recording.info.fs, rel_tol=1e-4
    ):
        raise StreamEcgError(
            f"{path} is for a recording of {stated[2]} samples at {stated[3]} Hz, and this one has "
            f"{recording.length} at {recording.info.fs:g} Hz; give the corrections that belong to it."
        )
    return 1


def _stretch(row: dict[str, str]) -> tuple[float, float]:
    start, end = float(row["time"]), float(row["end"])
    if not start < end:
        raise ValueError("an excluded stretch must end after it starts")
    return start, end


def _beat(row: dict[str, str], duration: float) -> BeatRow:
    time = float(row["time"])
    label = row.get("label", "").strip().upper()
    if not 0 <= time <= duration:
        raise ValueError(f"{row['time']} is not within the recording's {duration:.0f} s")
    if label not in ["", *LABELS, *SYNONYMS]:
        raise ValueError(f"the label {label!r} is not one of {', '.join(LABELS)}")
    # pandas saves NaN as an empty cell. A row that was added by hand has no delay either.
    lacks_rr = row.get("rr", "").lower() == "nan" or (row.get("rr") == "" and row.get("delay"))
    is_joined, is_trusted = _is_set(row, "joined") and not lacks_rr, _is_set(row, "trusted")
    quality = float(row.get("quality") or (1 if is_trusted else _DOUBTFUL_QUALITY))
    # A file that says which beats are trusted has the last word.
    is_noisy = quality <= TRUSTED_QUALITY and not row.get("trusted")
    doubt = Reason.NOISE if is_noisy else Reason.NONE
    return BeatRow(
        time,
        # In our own results, a beat has no label if none was asked for; the model still judges it.
        table_label(label) or ("" if row.get("delay") else "N"),
        quality=quality,
        break_before=Reason.NONE if is_joined else Reason.GAP,
        doubt=doubt if is_trusted else Reason.UNTRUSTED,
        timing_error=float(row.get("timing_error") or 0),
        template=int(float(row.get("template") or 0)),
        af=float(row.get("af") or math.nan),
        gives_rate=_is_set(row, "gives_rate"),
        corrected=_is_set(row, "corrected", default=False),
    )


def _is_set(row: dict[str, str], column: str, default: bool = True) -> bool:
    """pandas saves 0 and 1 as 0.0 and 1.0 in a column that has an empty cell."""
    cell = row.get(column, "").strip()
    return bool(float(cell)) if cell else default
