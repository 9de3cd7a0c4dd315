"""The study's table: a row for each recording and epoch, and one for each that gave none."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from streamecg.core.errors import StreamEcgError
from streamecg.core.version import VERSION
from streamecg.io.files.text.writer import Row
from streamecg.study.design import Design
from streamecg.study.jobs.planning import Job, Outcome
from streamecg.study.measuring import EPOCH_COLUMNS
from streamecg.study.name_pattern import parts_of

# Each column that a path gives, and its key in BIDS.
_ENTITIES = {"participant": "sub", "session": "ses", "task": "task", "run": "run"}
_LAST_COLUMNS = [*_ENTITIES, "stream", "note", "error", "version", "models"]
COLUMNS = ["file", *EPOCH_COLUMNS, *_LAST_COLUMNS]
TEXT_COLUMNS = ["file", "marker", "st_unit", "lead", "flags", *_LAST_COLUMNS]


class Entry(NamedTuple):
    """One recording of a study. ``name`` is what the user called its file.

    ``person`` is the name of one of the file's people, if it was split among them.
    """

    name: str
    path: Path
    stream: str
    outcome: Outcome | StreamEcgError
    person: str = ""

    @classmethod
    def of(cls, job: Job, outcome: Outcome | StreamEcgError) -> "Entry":
        return cls(job.name, job.path, job.stream, outcome, job.selection.name)


def table_rows(entries: Sequence[Entry], design: Design) -> Iterator[Row]:
    for name, path, stream, outcome, person in entries:
        shared = {"file": name, "stream": stream, "version": VERSION} | entities_of(path)
        shared |= parts_of(design.names, path)
        condition = shared.pop("condition", "")
        # A path names one participant, who cannot be each of the file's people.
        shared["participant"] = person or shared["participant"]
        if isinstance(outcome, StreamEcgError):
            # By its name in the table, which is the same wherever the job ran.
            error = str(outcome).replace(str(path), name)
            yield shared | {"marker": condition, "flags": "failed", "error": error}
            continue
        shared["participant"] = shared["participant"] or outcome.participant
        shared["note"] = " ".join(outcome.warnings)
        shared["models"] = "; ".join(outcome.summary.get("models", {}).values())
        for row in outcome.epochs or [{"flags": "no-epoch"}]:
            yield shared | row


def columns_of(rows: Sequence[Row]) -> list[str]:
    """The usual columns, and after them those that only some recordings have, such as ``O1:alpha``."""
    further = (name for row in rows for name in row if name.startswith("fetal_") or ":" in name)
    return [*dict.fromkeys([*COLUMNS, *further])]


def entities_of(path: Path) -> dict[str, str]:
    """Reads the BIDS entities in a path such as ``sub-01/ses-2/sub-01_ses-2_task-rest_physio.tsv.gz``.

    The part nearest the file decides.
    """
    *folders, name = path.absolute().parts
    # A folder counts only if its whole name is made of such pairs.
    pairs = [
        folder for folder in folders if re.fullmatch(r"[a-z]+-[^\W_]+(_[a-z]+-[^\W_]+)*", folder)
    ]
    text = "_".join(["", *pairs, name])
    return {
        column: ["", *re.findall(rf"_{key}-([^\W_]+)(?=[_.]|$)", text)][-1]
        for column, key in _ENTITIES.items()
    }
