"""One file in, its result files out, and nothing else touched."""

import itertools
from collections.abc import Collection, Sequence
from pathlib import Path

from streamecg.core.errors import StreamEcgError
from streamecg.io.files.formats import FORMATS
from streamecg.io.files.protection import refuse_to_replace_inputs
from streamecg.study.cached_analysis import CachedAnalysis, load_cached_analysis
from streamecg.study.jobs import fingerprints
from streamecg.study.jobs.analysing import analyse, still_holds
from streamecg.study.jobs.job import Job, Outcome, Result
from streamecg.study.jobs.result_names import (
    CACHED_ANALYSIS,
    OVERVIEW,
    SUMMARY,
    belongs_to_another,
    earlier_results,
    is_the_users,
)
from streamecg.study.measuring import measure_and_write
from streamecg.study.report.section import section_of
from streamecg.study.results import Progress
from streamecg.system.atomic_write import move_all_or_none

_EDITABLE = ("-beats.csv", "-markers.csv")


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
    """Results are moved into place only when all are whole. Those that would not change stay."""
    cleaned = () if job.intervals else FORMATS[job.format].written
    _check_targets(job, [job.stem + ending for ending in (SUMMARY, *cleaned)])
    folder = job.scratch / "results"
    earlier = (
        load_cached_analysis(job.out / (job.stem + CACHED_ANALYSIS)) if job.overwrite else None
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        analysis = (
            earlier if earlier and still_holds(job, earlier) else analyse(job, folder, progress)
        )
        foreign = _foreign_files(job, earlier) if earlier else []
        if earlier:
            analysis.warnings += _differences(job, earlier, analysis, foreign, folder)
        findings = measure_and_write(analysis, job.design, folder / job.stem)
        kept = _unchanged(job, folder, analysis) if analysis is earlier else []
        if job.plot and job.stem + OVERVIEW not in kept:
            from streamecg.study.report.picture import save_overview

            save_overview(folder / (job.stem + OVERVIEW), findings)
        section = section_of(findings) if job.reports else ""
        _move_into_place(job, folder, kept, foreign)
    finally:
        job.tidy()
    return Outcome(
        findings.summary,
        findings.rows,
        analysis.participant,
        findings.warnings,
        section,
        analysis is earlier,
    )


def _foreign_files(job: Job, earlier: CachedAnalysis) -> list[str]:
    """Those that users edit or write themselves, and that are not as the earlier run left them."""
    found = fingerprints.of_files(job.out / (job.stem + ending) for ending in _EDITABLE)
    return [name for name, digest in found if [name, digest] not in earlier.made_from["results"]]


def _differences(
    job: Job, earlier: CachedAnalysis, new: CachedAnalysis, foreign: Sequence[str], folder: Path
) -> list[str]:
    """Warnings of the user's work that would otherwise go unnoticed."""
    said = [
        f"Your own {name} is kept as {_spare_name(job.out / name).name}."
        for name in foreign
        if (folder / name).exists()
    ]
    if earlier.edits and job.corrections and not new.made_from["corrections"]:
        names = ", ".join(name for name, _ in earlier.made_from["corrections"])
        said.append(
            f"The last run used {names}, which is not found now; put it beside the recording."
        )
    return said


def _spare_name(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.kept{number or ''}") for number in itertools.count())
    return next(name for name in names if not name.exists())


def _unchanged(job: Job, folder: Path, earlier: CachedAnalysis) -> list[str]:
    """The earlier results that still hold. Their new copies are taken out of ``folder``."""
    kept = [*(name for name, _ in earlier.made_from["results"]), job.stem + CACHED_ANALYSIS]
    for new in [*folder.iterdir()]:
        if (old := job.out / new.name).is_file() and old.read_bytes() == new.read_bytes():
            kept.append(new.name)
            new.unlink()
    is_drawn = (
        job.plot and (job.out / (job.stem + OVERVIEW)).is_file() and not any(folder.iterdir())
    )
    return [*kept, job.stem + OVERVIEW] if is_drawn else kept


def _check_targets(job: Job, names: Sequence[str]) -> None:
    targets = [job.out / name for name in names]
    refuse_to_replace_inputs([*targets, *earlier_results(job.out, job.stem)], job.inputs)
    for target in filter(Path.exists, targets):
        if belongs_to_another(target, job.stem):
            raise StreamEcgError(f"{target} is another input's result; choose another --out.")
        if is_the_users(target):
            raise StreamEcgError(
                f"{target} is none of our results, and stays; choose another --out."
            )
        if not job.overwrite:
            raise StreamEcgError(f"{target} exists; add --overwrite, or choose another --out.")


def _move_into_place(
    job: Job, folder: Path, kept: Collection[str], foreign: Collection[str]
) -> None:
    """The summary goes last, so that a new one stands for a whole set of new results."""
    names = sorted((path.name for path in folder.iterdir()), key=_is_not_summary, reverse=True)
    _check_targets(job, names)
    spared = [(job.out / name, _spare_name(job.out / name)) for name in set(foreign) & set(names)]
    earlier = {path.name for path in earlier_results(job.out, job.stem)} - {*kept}
    replaced = (earlier | {name for name in names if (job.out / name).exists()}) - {*foreign}
    (aside := job.scratch / "replaced").mkdir(exist_ok=True)
    move_all_or_none(
        [
            *((job.out / name, aside / name) for name in sorted(replaced, key=_is_not_summary)),
            *spared,
            *((folder / name, job.out / name) for name in names),
        ]
    )


def _is_not_summary(name: str) -> bool:
    return not name.endswith(SUMMARY)
