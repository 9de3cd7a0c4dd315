"""Makes a job of each recording, and of each person in a file that holds several."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamecg.io.files.companions import files_of
from streamecg.io.files.protection import identify
from streamecg.study.corrections.search_path import SearchPath
from streamecg.study.jobs.job import Job
from streamecg.study.jobs.result_names import endings
from streamecg.study.jobs.stems import safe_stem, unique_stems, unused_stem


class Planner:
    """``names`` has what a table calls each file, and ``shared`` the fields that every job has alike.

    A job that ``is_remote`` has whole paths, as its worker has another current folder.
    """

    def __init__(
        self,
        names: Mapping[Path, str],
        shared: dict[str, Any],
        *,
        finds_corrections: bool,
        is_remote: bool,
    ) -> None:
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
        stems = unique_stems([*names], self._format)
        self._taken = {stem.lower() for stem in stems}
        search_path = SearchPath(self._out) if finds_corrections else None
        self.jobs = [
            Job(
                path,
                name,
                (number, 0),
                stem,
                corrections=search_path.candidates(path) if search_path else None,
                inputs=self._at_risk(stem),
                **shared,
            )
            for number, ((path, name), stem) in enumerate(zip(names.items(), stems))
        ]

    def for_each(self, job: Job, streams: Sequence[str]) -> list[Job]:
        """A job for each of a file's streams, whose results have that in their names."""
        bases = [safe_stem(f"{job.stem}_{stream}", self._format) for stream in streams]
        return [
            replace(
                job,
                place=(job.place[0], number),
                stem=(stem := unused_stem(base, self._taken)),
                reading=replace(job.reading, stream=stream),
                inputs=self._at_risk(stem),
                token=uuid.uuid4().hex[:12],
            )
            for number, (base, stream) in enumerate(zip(bases, streams), 1)
        ]

    def _at_risk(self, stem: str) -> tuple[Path, ...]:
        targets = identify(self._out.absolute() / (stem + ending) for ending in endings())
        return tuple(target for file_id, target in targets.items() if file_id in self.inputs)
