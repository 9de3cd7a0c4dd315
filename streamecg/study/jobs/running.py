"""Runs one job: analyses its recording unless the cached analysis still holds, and writes its results."""

import hashlib
import itertools
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from streamecg.core.errors import StreamEcgError
from streamecg.io.files.companions import files_of
from streamecg.io.files.formats import FORMATS
from streamecg.io.files.protection import refuse_to_replace_inputs
from streamecg.io.files.recording import Recording
from streamecg.measures import PLUGINS
from streamecg.pipeline.compile_units import compile_units
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.precompile import precompile
from streamecg.study.cached_analysis import CachedAnalysis, load_cached_analysis
from streamecg.study.conditions import bad_stretches, read_markers
from streamecg.study.corrections.applying import names_edits, with_corrections, with_listed_beats
from streamecg.study.corrections.own import OwnCorrections
from streamecg.study.jobs.planning import Job, Outcome, Result
from streamecg.study.jobs.result_names import (
    CACHED_ANALYSIS,
    OVERVIEW,
    SUMMARY,
    belongs_to_another,
    earlier_results,
    is_the_users,
    own_stem,
)
from streamecg.study.jobs.stems import NAMED_FOR
from streamecg.study.measuring import measure_and_write
from streamecg.study.own_settings import settings_for
from streamecg.study.people import open_person
from streamecg.study.report.document import section_of
from streamecg.study.results import Progress, Results, interval_results
from streamecg.system.atomic_write import move_all_or_none
from streamecg.system.progress import print_compiling

_PACKAGE = Path(__file__).parents[2]

_EDITABLE = ("-beats.csv", "-markers.csv")


def _digests_of(paths: Iterable[Path]) -> list[list[str]]:
    """Returns the name and a digest of each file that exists, in the form in which JSON keeps them."""
    found = []
    for path in filter(Path.is_file, paths):
        with path.open("rb") as file:
            found.append([path.name, hashlib.file_digest(file, "sha256").hexdigest()])
    return found


@cache
def _package_digest() -> str:
    """Returns a digest of streamecg's code and models, since results can change within a version."""
    files = sorted(path for path in _PACKAGE.rglob("*") if path.suffix in (".py", ".npz"))
    return hashlib.sha256(repr(_digests_of(files)).encode()).hexdigest()


def _still_holds(job: Job, earlier: CachedAnalysis) -> bool:
    """Whether a cached analysis is still valid: neither its inputs nor its result files have changed."""
    # Another package's code can change with no sign that we could see.
    uses_plugin = any(name in PLUGINS.packages for name in earlier.summary.get("models", {}))
    if uses_plugin or earlier.made_from["inputs"] != _inputs(job):
        return False
    made_from = earlier.made_from
    corrections = _digests_of(_correction_files(job, lambda: made_from["digest"]))
    results = _digests_of(job.out / name for name, _ in made_from["results"])
    return (corrections, results) == (made_from["corrections"], made_from["results"])


def analyse(job: Job, folder: Path, progress: Progress | None) -> CachedAnalysis:
    """Analyses a job's recording, writes the files into ``folder``, and returns the cached analysis."""
    # Digests are taken first, so that a file that changes meanwhile is analysed again.
    made_from = {"inputs": _inputs(job), "digest": "", "corrections": []}
    if job.intervals:
        analysis = interval_results(job.path, job.reading, job.settings, folder / job.stem)
        analysis.participant = job.selection.name
    else:
        recording = open_person(
            job.path, job.reading, job.settings, job.selection, splits=not job.beats
        )
        files = _correction_files(job, recording.digest)
        made_from["corrections"] = _digests_of(files)
        analysis = _of_signal(job, recording, files, folder, progress)
        made_from["digest"] = recording.digest()
    analysis.made_from = made_from | {"results": _digests_of(sorted(folder.iterdir()))}
    analysis.save(folder / (job.stem + CACHED_ANALYSIS))
    return analysis


def _inputs(job: Job) -> list[Any]:
    options = job.settings, sorted(job.named), job.reading, job.selection, job.format, job.intervals
    files = _digests_of([*files_of(job.path), Path(job.settings.model)])
    return [_package_digest(), repr(options), bool(job.beats), files]


def _correction_files(job: Job, digest: Callable[[], str]) -> list[Path]:
    if job.beats:
        return [job.beats]
    if not job.corrections:
        return []
    return job.corrections.files(digest, may_share_name=job.stem != own_stem(job.path))


def _of_signal(
    job: Job, recording: Recording, files: list[Path], folder: Path, progress: Progress | None
) -> CachedAnalysis:
    listed = job.beats if job.beats and not names_edits(job.beats) else None
    own = OwnCorrections(recording, job.path, job.stream, [] if listed else files)
    settings = settings_for(recording, job.settings, job.named, own)
    pipeline = Pipeline(recording.info, settings)
    if progress:  # workers compile side by side anyway
        precompile(compile_units(recording.info, pipeline.plan), print_compiling)
    markers, unread = read_markers(recording)
    bad = bad_stretches(markers)
    if listed:
        corrected = with_listed_beats(recording, settings, listed, bad)
    else:
        corrected = with_corrections(recording, settings, own, bad, is_required=bool(job.beats))
    if corrected.given:
        pipeline.use_beats(corrected.given)
    recording.notes += corrected.notes
    results = Results(recording, pipeline, folder / job.stem)
    if not results.gather(progress):
        raise StreamEcgError(f"{job.path} holds no samples; export it again.")
    analysis = results.write(FORMATS[job.format], job.path, markers)
    analysis.summary["beats_are_given"] = bool(listed)
    analysis.named_spans = own.named_spans
    analysis.edits = [(*edit.span, str(edit)) for edit in corrected.edits]
    analysis.warnings += [*unread, *corrected.warnings]
    return analysis


def attempt(job: Job, progress: Progress | None = None) -> Result:
    """Runs a job, and returns it with its outcome, or with the error that it ran into."""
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
    """Runs one job.

    Results are moved into place only when all are whole. Those that would not change stay.
    """
    cleaned = () if job.intervals else FORMATS[job.format].written
    _check_targets(job, [job.stem + ending for ending in (SUMMARY, *cleaned)])
    folder = job.scratch / "results"
    earlier = (
        load_cached_analysis(job.out / (job.stem + CACHED_ANALYSIS)) if job.overwrite else None
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        analysis = (
            earlier if earlier and _still_holds(job, earlier) else analyse(job, folder, progress)
        )
        foreign = _foreign_files(job, earlier) if earlier else []
        if earlier:
            analysis.warnings += _differences(job, earlier, analysis, foreign, folder)
        if job.file_stem.folders:
            analysis.summary[NAMED_FOR] = job.file_stem._asdict()
        findings = measure_and_write(analysis, job.design.for_file(job.path), folder / job.stem)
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
    """Returns the names of the editable result files that are not as the earlier run left them."""
    found = _digests_of(job.out / (job.stem + ending) for ending in _EDITABLE)
    return [name for name, digest in found if [name, digest] not in earlier.made_from["results"]]


def _differences(
    job: Job, earlier: CachedAnalysis, new: CachedAnalysis, foreign: Sequence[str], folder: Path
) -> list[str]:
    """Warnings of the user's work that would otherwise go unnoticed."""
    warnings = [
        f"Your own {name} is kept as {_spare_name(job.out / name).name}."
        for name in foreign
        if (folder / name).exists()
    ]
    if earlier.edits and job.corrections and not new.made_from["corrections"]:
        names = ", ".join(name for name, _ in earlier.made_from["corrections"])
        warnings.append(
            f"The last run used {names}, which is not found now; put it beside the recording."
        )
    return warnings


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
                f"{target} was not written by streamecg, so it is not replaced; choose another --out."
            )
        if not job.overwrite:
            raise StreamEcgError(f"{target} exists; add --overwrite, or choose another --out.")


def _move_into_place(
    job: Job, folder: Path, kept: Collection[str], foreign: Collection[str]
) -> None:
    """Moves the results into ``--out``.

    The summary goes last, so that a new one stands for a whole new set.
    """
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
