"""All that is stored for one recording, and which of it applies to the beats that were detected."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamecg.heart.beat_table import BeatTable
from streamecg.io.files.recording import Recording
from streamecg.study.corrections.beat_list import OtherRecording, as_edits, lies_on, listed_beats
from streamecg.study.corrections.edit_file import (
    Origin,
    StoredEdit,
    holds_edits,
    read_corrections,
    stored_edits,
)
from streamecg.study.corrections.edits import CHOICES, CONDITION, KINDS, Edit
from streamecg.study.corrections.search_path import short_path

# Edits to a lead apply if it gives this share of the beats.
_LEAST_SHARE = 0.1
# Lengths that differ by more seconds were read with different rates.
_SAME_LENGTH = 0.01


class Detected(NamedTuple):
    """The beats that edits apply to, the channels that were searched, and the species' time scale."""

    table: BeatTable
    leads: Sequence[int]
    time_scale: float

    def comes_from(self, channel: int) -> bool:
        leads = self.table.rows["lead"]
        return channel in self.leads and np.sum(leads == channel) >= _LEAST_SHARE * len(leads)


class Applicable(NamedTuple):
    """The edits in their order, the files that they are from, and what is said of the others."""

    edits: list[Edit]
    files: list[Path]
    warnings: list[str]


def _channel_of(stored: StoredEdit) -> int:
    """The channel that a row was made on, or the one that it chooses as the lead."""
    edit = stored.edit
    is_choice = edit.kind == "lead" and edit.label != "auto"
    return int(edit.label.split()[1]) if is_choice else stored.origin.channel


class OwnCorrections:
    """The stored corrections of one recording.

    Reads ``files``, and raises if one is damaged. ``stream`` is the one that was asked for.

    People on one amplifier share the recording's digest. Each row is then that of the person whose
    channel it was made on.
    """

    def __init__(
        self, recording: Recording, path: Path, stream: str, files: Sequence[Path]
    ) -> None:
        self._recording, self._home = recording, path.resolve().parent
        self._origin = Origin("", recording.duration, short_path(path), stream)
        self._edits: dict[Path, list[StoredEdit]] = {}
        # The rows that change no beat: choices and conditions.
        self.notes: list[Edit] = []
        self._lists: dict[Path, BeatTable] = {}
        self._mismatch_warnings: list[str] = []
        self.of_other_streams: list[Path] = []
        self.of_other_people: list[Path] = []
        for file in files:
            self._read(file)

    @property
    def origin(self) -> Origin:
        """The ``Origin`` that names this recording, with no lead."""
        return self._origin._replace(digest=self._recording.digest())

    @property
    def is_empty(self) -> bool:
        """Whether no beat is corrected."""
        return not (self._edits or self._lists)

    @property
    def choices(self) -> dict[str, str]:
        """The last value of each of ``CHOICES`` that was made."""
        in_order = sorted(self.notes, key=lambda note: note.order)
        return {note.kind: note.label for note in in_order if note.kind in CHOICES}

    @property
    def named_spans(self) -> list[tuple[str, float, float]]:
        """The name, start and end of each condition that was marked by hand."""
        return [(n.label, *n.span) for n in dict.fromkeys(self.notes) if n.kind == CONDITION]

    @property
    def named_lead(self) -> int | None:
        """The channel that the user chose in review, or else had named for every edit."""
        if chosen := self.choices.get("lead"):
            channel = -1 if chosen == "auto" else int(chosen.split()[1])
            return channel if 0 <= channel < self._recording.info.channels else None
        origins = [stored.origin for edits in self._edits.values() for stored in edits]
        channels = {origin.channel for origin in origins}
        is_named = len(channels) == 1 and any(origin.is_named for origin in origins)
        return channels.pop() if is_named else None

    def applicable(self, detected: Detected | None) -> Applicable:
        """Returns the edits that apply to the ``detected`` beats, which may be None if there are no edits."""
        found, warnings = dict[Path, list[Edit]](), self._mismatch_warnings.copy()
        for file, table in self._lists.items():
            assert detected
            if lies_on(table, detected.table, detected.time_scale):
                found[file] = as_edits(table, detected.table, detected.time_scale)
            else:
                warnings.append(
                    f"{file} is not used: its beats do not lie on this signal's. If it is this "
                    "recording's, give the --stream, --lead and --species that it was made with."
                )
        for file, edits in self._edits.items():
            assert detected
            channels = {stored.origin.channel: stored.origin.lead for stored in edits}
            others = {c for c in channels if c >= 0 and not detected.comes_from(c)}
            found[file] = [self._timed(s) for s in edits if s.origin.channel not in others]
            warnings += [
                f"The corrections of the lead {channels[c]} in {file} are not used, as the beats come "
                f"from another; to use them, choose that lead, as with --lead {c}."
                for c in sorted(others)
            ]
        once = dict.fromkeys(edit for edits in found.values() for edit in edits)
        files = [file for file in found if found[file] or file in self._lists]
        return Applicable(sorted(once, key=lambda edit: edit.order), files, warnings)

    def of_other_leads(self, detected: Detected) -> list[Edit]:
        """Returns the stored edits that were made on other leads, and so do not apply."""
        stored = [stored for edits in self._edits.values() for stored in edits]
        unused = {
            c for c in {s.origin.channel for s in stored} if c >= 0 and not detected.comes_from(c)
        }
        return [s.edit for s in stored if s.origin.channel in unused]

    def _read(self, file: Path) -> None:
        sheet = read_corrections(file)
        if not holds_edits(sheet):
            try:
                self._lists[file] = listed_beats(sheet, self._recording).table
            except OtherRecording:
                self._mismatch_warnings.append(
                    f"{file} is not used: it is for a recording of another length."
                )
            return
        edits = stored_edits(sheet)
        of_stream = [stored for stored in edits if stored.origin.stream == self._origin.stream]
        is_unnamed = not any(stored.origin.digest for stored in edits)
        if is_unnamed and file.resolve().parent == self._home:
            own = of_stream
        else:
            own = [stored for stored in edits if stored.origin.digest == self.origin.digest]
        if own and self._recording.others_channels:
            own = self._of_this_person(own, file)
            if not own:
                return
        if own:
            self.notes += [self._timed(stored) for stored in own if stored.edit.kind not in KINDS]
            if of_beats := [stored for stored in own if stored.edit.kind in KINDS]:
                self._edits[file] = of_beats
        elif is_unnamed and edits:
            self._mismatch_warnings.append(
                f"{file} is not used, as it names no recording; put it beside its own, and if that has "
                "several streams, name one in a column 'stream'."
            )
        elif of_stream:
            self._mismatch_warnings.append(
                f"{file} is not used: it was made on other samples, of {of_stream[0].origin.file}. If that "
                "is this recording all the same, empty its column 'recording' and put it beside this."
            )
        elif edits:
            self.of_other_streams.append(file)

    def _of_this_person(self, edits: list[StoredEdit], file: Path) -> list[StoredEdit]:
        """Leaves out the rows that are another person's, or that could be."""
        channels = [_channel_of(stored) for stored in edits]
        if unplaced := sum(channel < 0 for channel in channels):
            self._mismatch_warnings.append(
                f"{file} has rows that name no channel ({unplaced}), and the signal is of several "
                "people, so they are not used; give their lead's index in a column 'channel'."
            )
        others = self._recording.others_channels
        own = [s for s, channel in zip(edits, channels) if channel >= 0 and channel not in others]
        if not own and not unplaced:
            self.of_other_people.append(file)
        return own

    def _timed(self, stored: StoredEdit) -> Edit:
        """Returns an edit with its times moved, so that it stays on its sample at another sampling rate."""
        edit, then, now = stored.edit, stored.origin.seconds, self._origin.seconds
        if not then or not stored.origin.digest or abs(now - then) < _SAME_LENGTH:
            return edit
        return edit._replace(at=edit.at * now / then, to=edit.to and edit.to * now / then)
