"""Plans one job for each recording, and for each person in a file that holds several."""

import shutil
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from streamecg.core.errors import StreamEcgError
from streamecg.core.people import Person
from streamecg.io.files.checks import EVERY_STREAM
from streamecg.io.files.companions import files_of
from streamecg.io.files.protection import identify
from streamecg.io.files.recording import ReadOptions
from streamecg.io.files.text.writer import Row
from streamecg.settings import Settings
from streamecg.study.corrections.search_path import Candidates, SearchPath
from streamecg.study.design import Design
from streamecg.study.jobs.result_names import endings, safe_stem, unused_stem
from streamecg.study.jobs.stems import Stem, unique_stems
from streamecg.study.name_pattern import refuse_if_none_fits
from streamecg.study.named_people import select_in_each
from streamecg.study.people import Selection


@dataclass(frozen=True)
class Job:
    """What is to be done with one recording.

    ``name`` is what a table calls the file, and ``named`` are the settings that the user gave.

    ``place`` is that of its file among the inputs, and from 1 that of its ``selection``, if the
    file is split. ``file_stem`` is what the results of all of the file's people start with.
    ``inputs`` are the files of the whole call that lie where this job's results could go.
    ``corrections`` is None if none are to be used. With ``reports``, its part of the report is made.
    """

    path: Path
    name: str
    place: tuple[int, int]
    stem: str
    file_stem: Stem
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
    selection: Selection = field(default_factory=Selection)
    token: str = field(default_factory=lambda: uuid.uuid4().hex[:12])

    @property
    def stream(self) -> str:
        """The name of the stream that is read, if one had to be chosen."""
        return "" if self.reading.stream == EVERY_STREAM else self.reading.stream or ""

    @property
    def scratch(self) -> Path:
        """The hidden folder in which results are made. Its name is known beforehand, so that it
        can be removed after a worker is killed."""
        return self.out / f".streamecg-partial-{self.token}"

    def tidy(self) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)


class Outcome(NamedTuple):
    """What a command reports of one recording, and puts in the table and the report.

    ``section`` is HTML. ``was_reused`` says that its signal did not have to be analysed again.
    """

    summary: dict[str, Any]
    epochs: list[Row]
    participant: str
    warnings: list[str]
    section: str
    was_reused: bool


Result = tuple[Job, Outcome | StreamEcgError]


class Planner:
    """Makes the jobs of one call.

    ``names`` has what a table calls each file, and ``shared`` the fields that every job has alike.
    ``arguments`` are the files and folders as the user named them.

    A job that ``is_remote`` has whole paths, as its worker has another current folder.

    With ``people``, each file has a job for each of them, and it raises if they do not fit a file.
    ``failed`` then has the files that cannot be read.
    """

    def __init__(
        self,
        names: Mapping[Path, str],
        shared: dict[str, Any],
        *,
        finds_corrections: bool,
        is_remote: bool,
        arguments: Sequence[str] = (),
        people: Sequence[Person] = (),
    ) -> None:
        refuse_if_none_fits(shared["design"].names, names)
        model = Path(shared["settings"].model)
        if is_remote:
            names = {path.absolute(): name for path, name in names.items()}
            shared = shared | {
                key: shared[key].absolute() for key in ("out", "beats") if shared[key]
            }
            shared["settings"] = shared["settings"].changed(
                {"model": model.absolute()} if model.is_file() else {}
            )
        parts = [file for path in names for file in files_of(path)]
        self.inputs = identify([model, *filter(None, [shared["beats"]]), *parts])
        self._out, self._format = shared["out"], shared["format"]
        stems = unique_stems(names, arguments, self._format, self._out)
        self._taken = {stem.text.lower() for stem in stems}
        search_path = SearchPath(self._out) if finds_corrections else None
        whole_files = [
            Job(
                path,
                name,
                (number, 0),
                stem.text,
                stem,
                corrections=search_path.candidates(path) if search_path else None,
                inputs=self._at_risk(stem.text),
                **shared,
            )
            for number, ((path, name), stem) in enumerate(zip(names.items(), stems))
        ]
        selections = select_in_each(
            names, people, shared["reading"], shared["settings"], intervals=shared["intervals"]
        )
        self.jobs: list[Job] = []
        self.failed: list[Result] = []
        for job in whole_files:
            if isinstance(found := selections.get(job.path), StreamEcgError):
                self.failed.append((job, found))
            else:
                self.jobs += self.for_each(job, found) if found else [job]

    def for_each(self, job: Job, selections: Sequence[Selection]) -> list[Job]:
        """A job for each of a file's people or streams, whose results have that in their names."""
        bases = [safe_stem(f"{job.stem}_{one.title}", self._format) for one in selections]
        return [
            replace(
                job,
                place=(job.place[0], number),
                stem=(stem := unused_stem(base, self._taken)),
                reading=selection.reading(job.reading),
                selection=selection,
                inputs=self._at_risk(stem),
                token=uuid.uuid4().hex[:12],
            )
            for number, (base, selection) in enumerate(zip(bases, selections), 1)
        ]

    def _at_risk(self, stem: str) -> tuple[Path, ...]:
        targets = identify(self._out.absolute() / (stem + ending) for ending in endings())
        return tuple(target for file_id, target in targets.items() if file_id in self.inputs)
