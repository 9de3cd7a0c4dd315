"""A recording's markers: each once, and which of them speak of the experiment."""

import re
from collections.abc import Sequence

from streamecg.core.errors import StreamEcgError
from streamecg.heart.beat_table import Stretches
from streamecg.io.files.recording import Marker, Recording

# The same text within these seconds is one marker that was recorded twice.
_SAME_MOMENT = 0.02
# As MNE, BrainVision and EEGLAB note spoilt stretches and joins. Elsewhere than in MNE's own files,
# a word like bad_news is a condition.
_BAD, _BAD_IN_FIF = re.compile(r"BAD(?![A-Z])|Bad Interval|bad$"), re.compile(r"(?i)bad(?![a-z])")
_JOIN = re.compile(r"(BAD|EDGE)[ _]|boundary$|New Segment")
# Our own EDF files say this of samples that are missing anyway.
_MISSING = "BAD_missing"
# Seconds outside the signal at which a marker still counts: if others lie within it, and if none do.
_NEAR_WITH_OTHERS, _NEAR_ALONE = 3600.0, 30.0


def read_markers(recording: Recording) -> tuple[list[Marker], list[str]]:
    """In order, without other people's beat labels; and a note if they cannot be read."""
    try:
        found = [marker for marker in recording.annotations() if not marker.is_beat]
    except StreamEcgError as error:
        return [], [f"The markers are left out. {error}"]
    once, last = [], dict[str, Marker]()
    bad = _BAD_IN_FIF if recording.format == "FIF" else _BAD
    for marker in found:
        twin = last.get(marker.text)
        if (
            not twin
            or max(marker.time - twin.time, abs(marker.duration - twin.duration)) > _SAME_MOMENT
        ):
            once.append(
                marker._replace(is_bad=marker.duration > 0 and bool(bad.match(marker.text)))
            )
            last[marker.text] = marker
    return once, []


def bad_stretches(markers: Sequence[Marker]) -> Stretches:
    """Those that the file itself says not to use."""
    return tuple(
        (max(m.time, 0.0), m.time + m.duration) for m in markers if m.is_bad and m.text != _MISSING
    )


def of_the_experiment(markers: Sequence[Marker], duration: float) -> tuple[list[Marker], list[str]]:
    """Those that can start an epoch or a trial, and a warning of any that lie far from the signal."""
    events = [m for m in markers if not m.is_bad and not _JOIN.match(m.text)]
    is_in_step = any(0 <= m.time < duration and not m.is_own for m in events)
    reach = _NEAR_WITH_OTHERS if is_in_step else _NEAR_ALONE
    near = [m for m in events if -reach <= m.time <= duration + reach]
    if len(near) == len(events):
        return near, []
    far = min(
        (m for m in events if not -reach <= m.time <= duration + reach), key=lambda m: abs(m.time)
    )
    return near, [
        f"{len(events) - len(near)} markers lie outside the signal, and start no epoch; the nearest, "
        f"{far.text!r}, is at {far.time:.0f} s. They may have been stamped by another clock."
    ]
