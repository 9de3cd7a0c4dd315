"""The beats that ``process`` takes in place of the detected ones, if there is any reason to."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.heart.beat_table import ROW, BeatTable, GivenBeats, Stretches
from streamecg.io.files.recording import Recording
from streamecg.pipeline.pipeline import Pipeline
from streamecg.settings import Settings
from streamecg.study.corrections.beat_list import as_edits, is_version_1, lies_on, listed_beats
from streamecg.study.corrections.edit_file import holds_edits, read_corrections
from streamecg.study.corrections.edits import Edit, EditedBeats
from streamecg.study.corrections.own import Applicable, Detected, OwnCorrections
from streamecg.study.feeding import outputs

# No beat depends on these, so the search for them does without.
_BEATS_ALONE = {
    "mode": "live",
    "denoise": "off",
    "spectrum": "none",
    "measure": "none",
    "labels": "on",
}


class Corrected(NamedTuple):
    """The beats of a recording after its corrections.

    ``given`` is None if the detected beats stand. ``edits`` are the user's own.
    """

    given: GivenBeats | None
    edits: Sequence[Edit] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


def with_corrections(
    recording: Recording,
    settings: Settings,
    own: OwnCorrections | None,
    bad: Stretches,
    *,
    is_required: bool,
) -> Corrected:
    """The detected beats with the recording's edits, and without the stretches that it calls ``bad``.

    If the edits are required, it raises where it would warn that they are not used.
    """
    has_edits = own and not own.is_empty
    detected, delays = detect(recording, settings, bad) if has_edits or bad else (None, {})
    edits, files, warnings = own.applicable(detected) if own else Applicable([], [], [])
    others = []
    if own:
        others += [
            f"{file} is another stream's; name that with --stream." for file in own.of_other_streams
        ]
        others += [
            f"{file} is another person's; name them with --person." for file in own.of_other_people
        ]
    if is_required and not edits and (warnings or others):
        raise StreamEcgError(" ".join(warnings + others))
    if not detected or not detected.leads or not (edits or bad):
        return Corrected(None, warnings=warnings)
    edited = EditedBeats(detected.table, detected.time_scale, edits)
    users = [edit for edit in edited.applied if edit.is_users]
    notes = [f"{_count(len(users))} from {', '.join(map(str, files))}."] if files else []
    if bad:
        seconds = sum(end - start for start, end in bad)
        notes.append(
            f"{seconds:.0f} s that the file marks as BAD are excluded, and start no epoch."
        )
    if lost := [str(edit) for edit in edited.unplaced if edit.is_users]:
        warnings.append(
            f"No beat is found for {len(lost)} of the corrections ({'; '.join(lost[:3])}); look there "
            "with 'streamecg view'."
        )
    return Corrected(GivenBeats(edited.table, True, delays), users, notes, warnings)


def names_edits(file: Path) -> bool:
    """Whether a file for ``--beats`` holds edits, which apply to detected beats, and not the beats."""
    return holds_edits(read_corrections(file))


def with_listed_beats(
    recording: Recording, settings: Settings, file: Path, bad: Stretches
) -> Corrected:
    """A whole list of beats, in place of the detected ones."""
    sheet, edits = read_corrections(file), list[Edit]()
    given = listed_beats(sheet, recording)
    if is_version_1(sheet):
        (detected, _, scale), _ = detect(recording, settings, ())
        if not lies_on(given.table, detected, scale):
            raise StreamEcgError(
                f"The beats in {file} do not match this signal; give the signal's own corrections, "
                "and the --stream, --lead and --species that they were made with."
            )
        edits = [edit for edit in as_edits(given.table, detected, scale) if edit.is_users]
    table = BeatTable(given.table.rows, (*given.table.excluded, *bad))
    return Corrected(given._replace(table=table), edits, [f"The beats are those of {file.name}."])


def _count(edits: int) -> str:
    return "1 correction is applied," if edits == 1 else f"{edits} corrections are applied,"


def detect(
    recording: Recording, settings: Settings, bad: Stretches
) -> tuple[Detected, dict[float, float]]:
    """The beats as review has them, and the detector's delay by each one's time."""
    pipeline = Pipeline(recording.info, settings.changed(_BEATS_ALONE))
    parts, delays = [np.empty(0, ROW)], dict[float, float]()
    for _, out in outputs(recording, pipeline) if pipeline.plan.leads else ():
        parts.append(np.array([beat.row for beat in out.beat_table], ROW))
        delays |= {beat.time: beat.delay for beat in out.beats}
    table = BeatTable(np.concatenate(parts), bad)
    return Detected(table, pipeline.plan.leads, pipeline.plan.heart_scale), delays
