import gc
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamecg.cli import options
from streamecg.cli.quick_start import load_numba_without_blas
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.io.files.companions import files_of
from streamecg.io.files.formats import FORMATS
from streamecg.io.files.protection import identify, refuse_to_replace_inputs
from streamecg.settings import Settings
from streamecg.system.atomic_write import replacing

if TYPE_CHECKING:
    from streamecg.study.jobs.job import Job, Result

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("process")
@click.argument("files", nargs=-1, required=True, metavar="FILE|FOLDER…")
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
@click.option("--plot", is_flag=True, help="Write a one-page report for each file.")
@click.option("--table", type=_FILE, metavar="F.csv", help="One row for each file and epoch.")
@click.option(
    "--epoch",
    type=options.Number(1, 1e7),
    metavar="S",
    help="Epochs of this length, in place of markers.",
)
@click.option(
    "--beats", type=_FILE, metavar="F.csv", help="Corrected beats, in place of detected ones."
)
@click.option("--overwrite", is_flag=True, help="Replace existing results.")
@options.reading
@options.pipeline
def command(
    files: tuple[str, ...], jobs: int, scheduler: str | None, table: Path | None, **given: Any
) -> None:
    """Run the same engine over files or folders, at full speed."""
    settings = options.settings_from(given, mode="precise")
    from streamecg.study.jobs.inputs import gather

    titles, errors = gather(files)
    for error in errors:
        click.echo(f"Error: {error}", err=True)
    if given["beats"] and len(titles) > 1:
        raise SettingsError("--beats belongs to one recording; process each file with its own.")
    load_numba_without_blas()
    work = _jobs_for(list(titles), settings, given, is_remote=bool(scheduler))
    if table:
        _check_table(table, work, given["overwrite"])
    epochs = {}
    for job, result in _run(work, jobs, scheduler):
        if isinstance(result, StreamEcgError):
            errors.append(result)
            named = "" if str(job.path) in str(result) else f"{job.path}: "
            click.echo(f"Error: {named}{result}", err=True)
        else:
            epochs[job.stem] = result.epochs if table else []
            click.echo(f"{job.path} -> {job.out / job.stem}-*: {_outcome(result.summary)}")
    if table and epochs:
        rows = [
            {"file": title} | row
            for job, title in zip(work, titles.values())
            for row in epochs.get(job.stem, ())
        ]
        _write_table(table, rows, len(errors))
    gc.freeze()  # or all of numba's objects would be scanned once more at the exit
    if errors:
        sys.exit(2 if all(isinstance(error, SettingsError) for error in errors) else 1)


def _jobs_for(
    paths: list[Path], settings: Settings, given: dict[str, Any], *, is_remote: bool
) -> list["Job"]:
    from streamecg.study.jobs.job import Job
    from streamecg.study.jobs.result_names import endings
    from streamecg.study.jobs.stems import unique_stems

    reading = options.reading_from(given)
    model = Path(settings.model)
    if is_remote:  # a worker has another current folder
        paths = [path.absolute() for path in paths]
        given = given | {name: given[name].absolute() for name in ("out", "beats") if given[name]}
        settings = settings.changed({"model": model.absolute()} if model.is_file() else {})
    parts = [file for path in paths for file in files_of(path)]
    inputs = identify([model, *filter(None, [given["beats"]]), *parts])

    def inputs_at_risk(stem: str) -> tuple[Path, ...]:
        targets = identify(given["out"].absolute() / (stem + ending) for ending in endings())
        return tuple(target for file_id, target in targets.items() if file_id in inputs)

    return [
        Job(path, stem, settings=settings, reading=reading, inputs=inputs_at_risk(stem), **given)
        for path, stem in zip(paths, unique_stems(paths, for_wfdb=given["format"] == "wfdb"))
    ]


def _run(work: list["Job"], jobs: int, scheduler: str | None) -> Iterator["Result"]:
    from streamecg.study.jobs import runners

    if scheduler:
        return runners.run_on_cluster(work, scheduler, lambda text: click.echo(text, err=True))
    if min(jobs, len(work)) > 1:
        return runners.run_in_processes(work, min(jobs, len(work)))
    return runners.run_here(work)


def _check_table(table: Path, work: list["Job"], overwrite: bool) -> None:
    """Before the work, so that none is wasted."""
    from streamecg.study.jobs.result_names import owners

    inputs = [file for job in work for file in (*files_of(job.path), *filter(None, [job.beats]))]
    refuse_to_replace_inputs([table], inputs)
    if any(
        job.stem in owners(table.name) and job.out.resolve() == table.resolve().parent
        for job in work
    ):
        raise SettingsError(f"{table} is the name of another result; choose another --table.")
    if table.exists() and not overwrite:
        raise StreamEcgError(f"{table} exists; add --overwrite, or choose another --table.")
    table.parent.mkdir(parents=True, exist_ok=True)


def _write_table(table: Path, rows: list[dict[str, Any]], failures: int) -> None:
    from streamecg.study.epochs import COLUMNS, write_table

    with replacing(table) as partial:
        write_table(partial, ["file", *COLUMNS], rows)
    click.echo(
        f"{table}: {len(rows)} rows"
        + (f"; {failures} inputs failed, and are not in it" if failures else "")
    )


def _outcome(summary: dict[str, Any]) -> str:
    settings = summary["settings"]
    parts = [f"{summary['duration']:.0f} s, preset {settings['preset']}, mode {settings['mode']}"]
    for kind in ("", "fetal_"):
        if f"{kind}beats" in summary and (summary["beats"] or settings["preset"] != "eeg"):
            rate = summary[f"{kind}heart_rate"]["mean"]
            count = f"{summary[f'{kind}beats']} {kind.replace('_', ' ')}beats"
            parts.append(f"{count} at {rate:.0f} bpm" if rate else count)
    return "\n  ".join([", ".join(parts), *summary["notes"]])
