"""Version 2 of the corrections: a row for each edit.

Each row says whose it is, so the file needs no line above its heading and no order of its rows.
Columns that a spreadsheet could take for a number or a date begin with a letter.
"""

import csv
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from streamecg.core.errors import StreamEcgError
from streamecg.core.species import TIME_SCALES
from streamecg.heart.beat_table import LABELS
from streamecg.io.files.clean_signal import as_inert_cell
from streamecg.io.files.delimited import Cells, Sheet, number, read_sheet
from streamecg.study.corrections.edits import CHOICES, CONDITION, KINDS, Edit

FORMAT_VERSION, ENDING = 2, "-corrections.csv"
_COLUMNS = ["edit", "at", "to", "label", "by", "order", "lead", "channel", "lead_named"]
_COLUMNS += ["stream", "file", "seconds", "recording", "version"]
# What a row that was added by hand takes from the one before it that names a recording, or from the first.
_INHERITED = _COLUMNS[_COLUMNS.index("lead") :]
_NEED_AN_END = ("move", "exclude", "include", CONDITION)
# What each choice may be, as a pattern and in words.
_CHOICE_FORMS = {
    "checked": ("yes|no", "yes or no"),
    "lead": (r"auto|channel \d{1,4}", "auto, or like 'channel 0'"),
    "species": ("|".join(TIME_SCALES), f"one of {', '.join(TIME_SCALES)}"),
}


class Origin(NamedTuple):
    """What an edit was made on: the recording with this ``digest``, and one ``channel`` of it.

    ``is_named`` says that the user chose that lead. A file written by hand has no digest, and a channel of -1.
    """

    digest: str
    seconds: float
    file: str
    stream: str
    channel: int = -1
    lead: str = ""
    is_named: bool = False


class StoredEdit(NamedTuple):
    """An edit with its origin. ``remarks`` are the cells of any columns that the user added."""

    edit: Edit
    origin: Origin
    remarks: tuple[tuple[str, str], ...] = ()


def read_corrections(path: Path) -> Sheet:
    """Reads a file of corrections of either version, or any list of beats."""
    sheet = read_sheet(path, ("edit", "time"))
    if not (sheet.columns or sheet.above.strip()):  # all of its edits were deleted
        return sheet._replace(columns=_COLUMNS)
    if not sheet.columns:
        raise StreamEcgError(
            f"{path} has no column called time; give a file saved by 'streamecg view', or a "
            "STEM-beats.csv."
        )
    return sheet


def holds_edits(sheet: Sheet) -> bool:
    """Whether a sheet is a list of edits, and not one of beats."""
    return "edit" in sheet.columns and "time" not in sheet.columns


def stored_edits(sheet: Sheet) -> list[StoredEdit]:
    """Reads a sheet's edits, and raises if a row cannot be understood."""
    found: list[StoredEdit] = []
    owner = next((cells for cells in sheet.rows.values() if cells.get("recording")), {})
    for line, cells in sheet.rows.items():
        with sheet.at_line(line):
            if cells.get("recording"):
                owner = cells
            else:
                cells = cells | {name: owner[name] for name in _INHERITED if name in owner}
            if number(cells, "version", FORMAT_VERSION) > FORMAT_VERSION:
                raise StreamEcgError(f"{sheet.path} is from a newer streamecg; upgrade to use it.")
            origin = _origin(cells)
            edit = _edit(cells, origin, found[-1].edit.order if found else 0)
            remarks = tuple((n, cell) for n, cell in cells.items() if n not in _COLUMNS and cell)
            found.append(StoredEdit(edit, origin, remarks))
    return found


def _origin(cells: Cells) -> Origin:
    file, stream, lead = (
        cells.get(name, "").removeprefix("'") for name in ("file", "stream", "lead")
    )
    return Origin(
        cells.get("recording", ""),
        number(cells, "seconds", 0.0),
        file,
        stream,
        int(number(cells, "channel", -1)),
        lead,
        bool(number(cells, "lead_named", 0)),
    )


def _edit(cells: Cells, origin: Origin, last_order: int) -> Edit:
    kind, label = cells.get("edit", "").lower(), cells.get("label", "").upper()
    stated = re.fullmatch(r"n(\d{1,18})", cells.get("order", ""))
    order = int(stated[1]) if stated else last_order
    if kind in CHOICES:
        pattern, words = _CHOICE_FORMS[kind]
        if not re.fullmatch(pattern, label.lower()):
            raise ValueError(f"the label of '{kind}' must be {words}")
        return Edit(kind, 0.0, label=label.lower(), order=order)
    if kind not in (*KINDS, CONDITION):
        raise ValueError(
            f"the edit {kind!r} is not one of {', '.join((*KINDS, *CHOICES, CONDITION))}"
        )
    at, to = number(cells, "at"), number(cells, "to") if kind in _NEED_AN_END else None
    for name, time in (("at", at), ("to", to)):
        if time is not None and not 0 <= time <= (origin.seconds or 1e9) + 1:
            raise ValueError(
                f"its {name} is {cells.get(name, '')!r}, which is not within the recording"
            )
    if kind != "move" and to is not None and not at < to:
        raise ValueError("a stretch must end after it starts")
    if kind == "label" and label not in list(LABELS):
        raise ValueError(f"the label {label!r} is not one of {', '.join(LABELS)}")
    if kind == CONDITION:
        if not label:
            raise ValueError("a condition needs its name as its label")
        return Edit(kind, at, to, cells["label"].removeprefix("'"), order=order)
    is_users = cells.get("by", "").lower() != "model"
    return Edit(kind, at, to, label if kind == "label" else "", is_users, order)


def write_edits(path: Path, edits: Sequence[StoredEdit]) -> None:
    """Writes the edits, and returns once they are on the disk."""
    remarks = dict.fromkeys(name for stored in edits for name, _ in stored.remarks)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, [*_COLUMNS, *remarks], lineterminator="\n")
        writer.writeheader()
        writer.writerows(map(_cells, edits))
        file.flush()
        os.fsync(file.fileno())


def _cells(stored: StoredEdit) -> dict[str, object]:
    edit, origin, remarks = stored
    return {
        "edit": edit.kind,
        "at": f"{edit.at:.6f}",
        "to": "" if edit.to is None else f"{edit.to:.6f}",
        "label": as_inert_cell(edit.label),
        "by": "user" if edit.is_users else "model",
        "order": f"n{edit.order}",
        "lead": as_inert_cell(origin.lead),
        "channel": origin.channel,
        "lead_named": int(origin.is_named),
        "stream": as_inert_cell(origin.stream),
        "file": as_inert_cell(origin.file),
        "seconds": f"{origin.seconds:.4f}",
        "recording": origin.digest,
        "version": FORMAT_VERSION,
        **dict(remarks),
    }
