"""What is to be done with one recording, and what comes of it."""

import shutil
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from streamecg.core.errors import StreamEcgError
from streamecg.io.files.checks import EVERY_STREAM
from streamecg.io.files.recording import ReadOptions
from streamecg.settings import Settings
from streamecg.study.corrections.search_path import Candidates
from streamecg.study.csv_rows import Row
from streamecg.study.design import Design


@dataclass(frozen=True)
class Job:
    """``name`` is what a table calls the file, and ``named`` are the settings that the user gave.

    ``place`` is that of its file among the inputs, and from 1 that of its stream, if the file has several.
    ``inputs`` are the files of the whole call that lie where this job's results could go.
    ``corrections`` is None if none are to be used. With ``reports``, its part of the report is made.
    """

    path: Path
    name: str
    place: tuple[int, int]
    stem: str
    out: Path
    format: str
    settings: Settings
    named: frozenset[str]
    reading: ReadOptions
    design: Design
    plot: bool
    reports: bool
    overwrite: bool
    intervals: bool
    beats: Path | None
    corrections: Candidates | None
    inputs: tuple[Path, ...]
    token: str = field(default_factory=lambda: uuid.uuid4().hex[:12])

    @property
    def stream(self) -> str:
        """The name of the one that is read, if it had to be chosen."""
        return "" if self.reading.stream == EVERY_STREAM else self.reading.stream or ""

    @property
    def scratch(self) -> Path:
        """The hidden folder in which results are made. Its name is known beforehand, so that it
        can be removed after a worker is killed."""
        return self.out / f".streamecg-partial-{self.token}"

    def tidy(self) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)


class Outcome(NamedTuple):
    """What a command tells of one recording, and puts in the table and the report.

    ``section`` is HTML. ``was_reused`` says that its signal did not have to be analysed again.
    """

    summary: dict[str, Any]
    epochs: list[Row]
    participant: str
    warnings: list[str]
    section: str
    was_reused: bool


Result = tuple[Job, Outcome | StreamEcgError]
