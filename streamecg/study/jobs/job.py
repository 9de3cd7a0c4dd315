"""One file in, its result files out, and nothing else touched."""

import shutil
import sys
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from streamecg.core.errors import StreamEcgError
from streamecg.io.files.decimation import open_for_processing
from streamecg.io.files.formats import FORMATS
from streamecg.io.files.protection import refuse_to_replace_inputs
from streamecg.io.files.recording import ReadOptions
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.precompile import precompile
from streamecg.settings import Settings
from streamecg.study.corrections import load_corrections
from streamecg.study.jobs.result_names import SUMMARY, belongs_to_another, earlier_results
from streamecg.study.results import Outcome, Progress, Results
from streamecg.system.progress import compiling_text


@dataclass(frozen=True)
class Job:
    """``inputs`` are the files of the whole call that lie where this job's results could go."""

    path: Path
    stem: str
    out: Path
    format: str
    settings: Settings
    reading: ReadOptions
    plot: bool
    overwrite: bool
    epoch: float | None = None
    beats: Path | None = None
    inputs: tuple[Path, ...] = ()
    token: str = field(default_factory=lambda: uuid.uuid4().hex[:12])

    @property
    def scratch(self) -> Path:
        """The hidden folder in which results are made. Its name is known beforehand, so that it
        can be removed after a worker is killed."""
        return self.out / f".streamecg-partial-{self.token}"

    def tidy(self) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)


Result = tuple[Job, Outcome | StreamEcgError]


def attempt(job: Job, progress: Progress | None = None) -> Result:
    """The job with its outcome, or with the error that it ran into."""
    try:
        return job, run_job(job, progress)
    except StreamEcgError as error:
        return job, error
    except OSError as error:
        where = error.filename or job.out
        return job, StreamEcgError(f"{where}: {error.strerror}. Check permissions and free space.")
    except Exception as error:
        return job, StreamEcgError(f"Unexpected {error!r}; please report it, with the file.")


def run_job(job: Job, progress: Progress | None = None) -> Outcome:
    """Results are moved into place only when all are whole."""
    _check_targets(
        job, [job.stem + SUMMARY, *(job.stem + ending for ending in FORMATS[job.format].written)]
    )
    recording = open_for_processing(job.path, job.reading)
    pipeline = Pipeline(recording.info, job.settings)
    if progress:  # workers compile side by side anyway
        precompile(recording.info, pipeline.plan, _tell_of_compiling)
    if job.beats:
        pipeline.use_beats(load_corrections(job.beats, recording))
        recording.notes.append(f"The beats are those of {job.beats.name}.")
    folder = job.scratch / "results"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        results = Results(recording, pipeline, folder / job.stem, plot=job.plot)
        if not results.gather(progress):
            raise StreamEcgError(f"{job.path} holds no samples; export it again.")
        outcome = results.write(FORMATS[job.format], job.path.name, job.epoch)
        _move_into_place(job, folder)
    finally:
        job.tidy()
    return outcome


def _tell_of_compiling(done: int, total: int) -> None:
    print(
        "\r" * sys.stderr.isatty() + compiling_text(done, total).ljust(60),
        file=sys.stderr,
        flush=True,
    )


def _check_targets(job: Job, names: Sequence[str]) -> None:
    targets = [job.out / name for name in names]
    refuse_to_replace_inputs([*targets, *earlier_results(job.out, job.stem)], job.inputs)
    for target in filter(Path.exists, targets):
        if belongs_to_another(target, job.stem):
            raise StreamEcgError(f"{target} is another input's result; choose another --out.")
        if not job.overwrite:
            raise StreamEcgError(f"{target} exists; add --overwrite, or choose another --out.")


def _move_into_place(job: Job, folder: Path) -> None:
    """The summary goes last, so that a new one stands for a whole set of new results."""
    names = sorted(
        (path.name for path in folder.iterdir()), key=lambda name: name.endswith(SUMMARY)
    )
    _check_targets(job, names)
    for stale in earlier_results(job.out, job.stem):
        if stale.name not in names:
            stale.unlink()
    for name in names:
        (folder / name).replace(job.out / name)
