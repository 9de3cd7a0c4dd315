"""What every reader gives: a description, markers, and samples in pieces."""

import hashlib
import math
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamecg.core.channels import is_trigger
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import PIECE_VALUES, Array
from streamecg.timing.gaps import SHORTEST_BREAK

_PREFIX, _DIGITS = "sha256-", 20
DIGEST_PATTERN = re.compile(rf"{_PREFIX}[0-9a-f]{{{_DIGITS}}}")


@dataclass(frozen=True)
class ReadOptions:
    """The options with which a user supplies what a file does not say."""

    fs: float | None = None
    decimal: str | None = None
    stream: str | None = None
    skip_bad_rows: bool = False


class Marker(NamedTuple):
    """An annotation at ``time`` seconds of signal. ``is_beat`` sets beat labels apart from events.

    One that ``is_own`` was set in our window, and not by the experiment. One that ``is_bad``
    says that its stretch is not to be used. One that ``is_finding`` describes the signal, as a
    rhythm's or a wave's does, and starts an epoch only if a condition names it.
    """

    time: float
    text: str
    duration: float = 0.0
    is_beat: bool = False
    is_own: bool = False
    is_bad: bool = False
    is_finding: bool = False


class RecordedRun(NamedTuple):
    """A run of streamecg, or one person's part of it, as a recording of its outlets shows it.

    ``name`` is the person's, or the run's ``--name``, or empty. ``source`` and ``source_id`` are those
    of the stream that it read. ``settings`` are those that its outlets state, and ``changes`` has the
    last text of each setting that was changed while it ran.
    """

    name: str
    source: SignalInfo
    source_id: str
    settings: dict[str, Any]
    changes: dict[str, str]


@dataclass
class Recording:
    """An opened file, whose samples and markers are read on demand.

    ``blocks`` yields (samples, channels) in physical units, with NaN where samples are missing.
    ``notes`` say what was assumed or left out. ``start`` is the time of the first sample, with a
    zone only if the file gives one. ``files`` are those that it is read from. ``stream`` is the name of this
    signal, if it was picked from several by what it seems to be. ``runs`` are those of ours that
    read it. Once it is opened for one person, ``participant`` is their name, ``run_settings``
    are the settings that it brings for them, and ``others_channels`` are the columns of other people.
    ``digest`` names its samples, once it is opened for processing. ``task_time`` is that of the first
    sample on the clock of the experiment, as BIDS's ``StartTime`` gives it. If MNE read it,
    ``mne_header`` is its ``Info`` and its ``first_samp``.
    """

    format: str
    info: SignalInfo
    length: int
    blocks: Callable[[], Iterator[Array]]
    annotations: Callable[[], list[Marker]] = list
    notes: list[str] = field(default_factory=list)
    start: datetime | None = None
    files: list[Path] = field(default_factory=list)
    stream: str = ""
    runs: list[RecordedRun] = field(default_factory=list)
    participant: str = ""
    run_settings: dict[str, Any] = field(default_factory=dict)
    others_channels: frozenset[int] = frozenset()
    digest: Callable[[], str] = str
    task_time: float = 0.0
    mne_header: tuple[Any, int] | None = None

    @property
    def duration(self) -> float:
        return self.length / self.info.fs

    def title(self, path: Path) -> str:
        """Returns the participant's name, if it is known, and the file's."""
        whose = self.participant or (self.info.name if self.format == "XDF" else "")
        return f"{whose}, {path.name}" if whose else path.name


def replaced_rate_note(own: float, given: float) -> str:
    return f"--fs {given:g} replaces the file's {own:.5g} Hz."


def piece_ranges(length: int, width: int) -> Iterator[tuple[int, int]]:
    """The first and end row of each piece in which a table of this size is read."""
    step = max(PIECE_VALUES // width, 1)
    return ((first, min(first + step, length)) for first in range(0, length, step))


def pieces_of(samples: Array) -> Iterator[Array]:
    """(samples, channels) of any numeric type, as float64 pieces."""
    return (np.array(samples[first:end], float) for first, end in piece_ranges(*samples.shape))


def joined(recording: Recording, rows: Collection[int]) -> Recording:
    """Marks a short gap at each of these rows, where the recording was paused or cut.

    So no interval spans a join, and all times stay as they are in the file.
    """
    length, stored = math.ceil(SHORTEST_BREAK * recording.info.fs), recording.blocks
    columns = [c for c, label in enumerate(recording.info.labels) if not is_trigger(label)]

    def blocks() -> Iterator[Array]:
        first = 0
        for block in stored():
            for row in rows:
                if first - length < row < first + len(block):
                    block[max(row - first, 0) : row - first + length, columns] = np.nan
            first += len(block)
            yield block

    note = (
        f"The recording is joined in {len(rows)} place{'s' * (len(rows) > 1)}; the first "
        f"{1000 * SHORTEST_BREAK:g} ms after each are taken as missing."
    )
    return replace(recording, blocks=blocks, notes=[*recording.notes, note]) if rows else recording


class SampleDigest:
    """A checksum of a recording's samples, which outlasts its file's name and place.

    It is taken the first time that ``blocks`` is read to its end, or else when it is asked for.
    """

    def __init__(self, blocks: Callable[[], Iterator[Array]]) -> None:
        self._blocks, self._value = blocks, ""

    def __call__(self) -> str:
        for _ in () if self._value else self.blocks():
            pass
        return self._value

    def blocks(self) -> Iterator[Array]:
        if self._value:
            yield from self._blocks()
            return
        running = hashlib.sha256()
        for block in self._blocks():
            # Single precision and one kind of NaN, so that no machine's last bit counts.
            with np.errstate(over="ignore", invalid="ignore"):
                values = block.astype("<f4", order="C")
            values[np.isnan(values)] = np.nan
            running.update(values.data)
            yield block
        self._value = _PREFIX + running.hexdigest()[:_DIGITS]
