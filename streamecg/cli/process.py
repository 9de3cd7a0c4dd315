import gc
import sys
from pathlib import Path
from typing import Any

import click

from streamecg.cli import options
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.files.formats import FORMATS


@click.command("process")
@click.argument("files", nargs=-1, required=True, metavar="FILE…")
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Folder for the results.",
)
@click.option(
    "--format",
    type=click.Choice([name for name, format in FORMATS.items() if format.writer]),
    default="edf",
    show_default=True,
    help="Of the cleaned signal.",
)
@click.option(
    "--jobs",
    type=click.IntRange(1, 512),
    default=1,
    metavar="N",
    help="Files at a time, in local processes.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Hand the files to this Dask scheduler.")
@click.option("--plot", is_flag=True, help="Write an overview picture for each file.")
@click.option("--overwrite", is_flag=True, help="Replace existing results.")
@options.reading
@options.pipeline
def command(
    files: tuple[str, ...], out: Path, jobs: int, scheduler: str | None, **given: Any
) -> None:
    """Run the same engine over files, at full speed."""
    settings = options.settings_from(given, mode="precise")
    from streamecg.batch import runners
    from streamecg.batch.job import Job
    from streamecg.batch.result_names import endings
    from streamecg.batch.stems import unique_stems
    from streamecg.cli.feedback import report_compiling
    from streamecg.files.companions import files_of
    from streamecg.files.protection import identify
    from streamecg.files.reading import locate

    report_compiling()
    gc.freeze()  # numba's many objects would be scanned again every few thousand beats
    errors: list[StreamEcgError] = []
    found: dict[Path, Path] = {}
    for name in files:
        try:
            path = locate(name)
            found.setdefault(path.resolve(), path.absolute() if scheduler else path)
        except StreamEcgError as error:
            errors.append(error)
            click.echo(f"Error: {error}", err=True)
    paths = list(found.values())
    reading = options.reading_from(given)
    if scheduler and Path(settings.model).is_file():
        settings = settings.changed({"model": Path(settings.model).absolute()})
    inputs = identify([Path(settings.model), *(file for path in paths for file in files_of(path))])

    def inputs_at_risk(stem: str) -> tuple[Path, ...]:
        targets = identify(out.absolute() / (stem + ending) for ending in endings())
        return tuple(target for file_id, target in targets.items() if file_id in inputs)

    work = [
        Job(
            path,
            stem,
            out.absolute() if scheduler else out,
            settings=settings,
            reading=reading,
            inputs=inputs_at_risk(stem),
            **given,
        )
        for path, stem in zip(paths, unique_stems(paths, for_wfdb=given["format"] == "wfdb"))
    ]
    if scheduler:
        results = runners.run_on_cluster(work, scheduler, lambda text: click.echo(text, err=True))
    elif min(jobs, len(work)) > 1:
        results = runners.run_in_processes(work, min(jobs, len(work)))
    else:
        results = runners.run_here(work)
    for job, result in results:
        if isinstance(result, StreamEcgError):
            errors.append(result)
            named = "" if str(job.path) in str(result) else f"{job.path}: "
            click.echo(f"Error: {named}{result}", err=True)
        else:
            click.echo(f"{job.path} -> {job.out / job.stem}-*: {_outcome(result)}")
    if errors:
        sys.exit(2 if all(isinstance(error, SettingsError) for error in errors) else 1)


def _outcome(summary: dict[str, Any]) -> str:
    settings = summary["settings"]
    parts = [f"{summary['duration']:.0f} s, preset {settings['preset']}, mode {settings['mode']}"]
    for kind in ("", "fetal_"):
        if f"{kind}beats" in summary and (summary["beats"] or settings["preset"] != "eeg"):
            rate = summary[f"{kind}heart_rate"]["mean"]
            count = f"{summary[f'{kind}beats']} {kind.replace('_', ' ')}beats"
            parts.append(f"{count} at {rate:.0f} bpm" if rate else count)
    return "\n  ".join([", ".join(parts), *summary["notes"]])
