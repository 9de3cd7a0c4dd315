"""Turns a version 1 file, which is a whole list of beats, into edits to the detected ones."""

import numpy as np

from streamecg.core.beat_row import BeatRow, Reason
from streamecg.heart.beat_table import BeatTable, as_rows
from streamecg.heart.matching import match
from streamecg.study.corrections.edits import Edit

# In seconds of a human heart: marks of one complex, and of one beat that the user may have moved.
_SAME_COMPLEX, _SAME_BEAT = 0.05, 0.1
# In seconds. A relabelled beat that is this near its new time was not moved as well.
_UNMOVED = 0.001
# By chance, up to a third of another person's beats would lie on this one's.
_LEAST_MATCHED = 0.7


def lies_on(listed: BeatTable, detected: BeatTable, time_scale: float) -> bool:
    """Whether the beats that the user left alone are on this signal's complexes. It has no digest."""
    times = listed.rows["time"][~listed.rows["corrected"]]
    pairs = match(times, detected.rows["time"], _SAME_COMPLEX / time_scale)
    fewest = min(len(times), max(len(detected.rows), len(times) / 2))
    return len(pairs) >= _LEAST_MATCHED * fewest


def as_edits(listed: BeatTable, detected: BeatTable, time_scale: float) -> list[Edit]:
    """Those that give the listed beats, labels and exclusions.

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
