"""The slow half of a job, which reads the signal; and whether an earlier run's still holds."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from streamecg.core.errors import StreamEcgError
from streamecg.io.files.companions import files_of
from streamecg.io.files.decimation import open_for_processing
from streamecg.io.files.formats import FORMATS
from streamecg.io.files.recording import Recording
from streamecg.measures import PLUGINS
from streamecg.pipeline.parts import parts_of
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.precompile import precompile
from streamecg.study.cached_analysis import CachedAnalysis
from streamecg.study.corrections.applying import names_edits, with_corrections, with_listed_beats
from streamecg.study.corrections.own import OwnCorrections
from streamecg.study.interval_results import interval_results
from streamecg.study.jobs import fingerprints
from streamecg.study.jobs.job import Job
from streamecg.study.jobs.result_names import CACHED_ANALYSIS
from streamecg.study.jobs.stems import own_stem
from streamecg.study.markers import bad_stretches, read_markers
from streamecg.study.own_settings import settings_for
from streamecg.study.results import Progress, Results
from streamecg.system.progress import print_compiling


def still_holds(job: Job, earlier: CachedAnalysis) -> bool:
    """Whether nothing has changed that it was made from, and none of its files."""
    # Another package's code can change with no sign that we could see.
    uses_plugin = any(name in PLUGINS.packages for name in earlier.summary.get("models", {}))
    if uses_plugin or earlier.made_from["inputs"] != _inputs(job):
        return False
    made_from = earlier.made_from
    corrections = fingerprints.of_files(_correction_files(job, lambda: made_from["digest"]))
    results = fingerprints.of_files(job.out / name for name, _ in made_from["results"])
    return (corrections, results) == (made_from["corrections"], made_from["results"])


def analyse(job: Job, folder: Path, progress: Progress | None) -> CachedAnalysis:
    """Writes its files into ``folder``."""
    # Digests are taken first, so that a file that changes meanwhile is analysed again.
    made_from = {"inputs": _inputs(job), "digest": "", "corrections": []}
    if job.intervals:
        analysis = interval_results(job.path, job.reading, job.settings, folder / job.stem)
    else:
        recording = open_for_processing(job.path, job.reading)
        files = _correction_files(job, recording.digest)
        made_from["corrections"] = fingerprints.of_files(files)
        analysis = _of_signal(job, recording, files, folder, progress)
        made_from["digest"] = recording.digest()
    analysis.made_from = made_from | {"results": fingerprints.of_files(sorted(folder.iterdir()))}
    analysis.save(folder / (job.stem + CACHED_ANALYSIS))
    return analysis


def _inputs(job: Job) -> list[Any]:
    options = job.settings, sorted(job.named), job.reading, job.format, job.intervals
    files = fingerprints.of_files([*files_of(job.path), Path(job.settings.model)])
    return [fingerprints.of_streamecg(), repr(options), bool(job.beats), files]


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
        precompile(parts_of(recording.info, pipeline.plan), print_compiling)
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
