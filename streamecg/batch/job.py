"""One file in, its result files out."""

import json
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamecg.batch.summary import Summary
from streamecg.core.errors import StreamEcgError
from streamecg.core.results import Output
from streamecg.core.stage import Array
from streamecg.files.beat_writers import BeatFiles
from streamecg.files.reading import open_recording
from streamecg.files.recording import ReadOptions, Recording
from streamecg.files.signal_writers import FORMAT_VERSION, WRITERS
from streamecg.files.spool import Spool, write_npz
from streamecg.pipeline.pipeline import Pipeline
from streamecg.settings import Settings

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Job:
    path: Path
    stem: str
    out: Path
    format: str
    settings: Settings
    reading: ReadOptions
    plot: bool
    overwrite: bool


def _outputs(recording: Recording, pipeline: Pipeline) -> Iterator[tuple[Array, Output]]:
    step = round(400 * pipeline.info.fs)
    for block in recording.blocks():
        for first in range(0, len(block), step):
            yield block[first : first + step], pipeline.process(block[first : first + step])
    yield np.empty((0, pipeline.info.channels)), pipeline.flush()


def _refuse_to_overwrite(job: Job, names: list[str]) -> None:
    for target in (job.out / name for name in names):
        if target.exists() and not job.overwrite:
            raise StreamEcgError(f"{target} exists; add --overwrite, or choose another --out.")


def run_job(job: Job, progress: Progress | None = None) -> dict[str, Any]:
    """Results are made in a hidden folder and moved into place when all are whole."""
    _refuse_to_overwrite(job, [f"{job.stem}-summary.json"])
    recording = open_recording(job.path, job.reading)
    pipeline = Pipeline(recording.info, job.settings)
    job.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".streamecg-partial-", dir=job.out) as temporary:
        results = Path(temporary, "results")
        results.mkdir()
        summary = _write_results(job, recording, pipeline, results, progress)
        names = sorted(
            (path.name for path in results.iterdir()), key=lambda name: name.endswith(".json")
        )
        _refuse_to_overwrite(job, names)
        for name in names:
            (results / name).replace(job.out / name)
    return summary


def _write_results(
    job: Job, recording: Recording, pipeline: Pipeline, folder: Path, progress: Progress | None
) -> dict[str, Any]:
    info, stages = pipeline.clean_info, pipeline.spectra.stages
    clean = Spool(folder.parent / "clean", info.channels)
    spectra = {
        name: Spool(folder.parent / name, len(s.freqs), s.dtype) for name, s in stages.items()
    }
    beat_files = {"labelled": BeatFiles(folder / f"{job.stem}-beats", info.fs)}
    if pipeline.fetus:
        beat_files["fetal_beats"] = BeatFiles(folder / f"{job.stem}-fetal-beats", info.fs)
    summary, overview = Summary(pipeline), None
    if job.plot:
        from streamecg.batch.overview import Overview

        overview = Overview(pipeline, recording.length)
    for block, out in _outputs(recording, pipeline):
        clean.append(out.clean)
        for name, spool in spectra.items():
            spool.append(out.spectra[name].values)
        for kind, files in beat_files.items():
            files.append(getattr(out, kind))
        summary.add(out)
        if overview:
            overview.add(block, out)
        if progress:
            progress(clean.rows, recording.length)
    if not clean.rows:
        raise StreamEcgError(f"{job.path} holds no samples; export it again.")
    for files in beat_files.values():
        files.close()
    warnings = WRITERS[job.format](folder / f"{job.stem}-clean", clean, info)
    for name, spool in spectra.items():
        axes = {
            "times": np.arange(spool.rows) / stages[name].column_rate,
            "freqs": stages[name].freqs,
        }
        write_npz(
            folder / f"{job.stem}-{name}.npz",
            {"values": spool, **axes, "format_version": FORMAT_VERSION},
        )
    if overview:
        overview.save(folder / f"{job.stem}-overview.png")
    result = summary.result(job.path.name, clean.rows, [*recording.notes, *warnings])
    (folder / f"{job.stem}-summary.json").write_text(json.dumps(result, indent=2) + "\n")
    return result
