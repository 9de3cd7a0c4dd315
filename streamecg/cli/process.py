"""``streamecg process``: runs the engine over files and folders, and makes a study's table and report."""

import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamecg.cli import options
from streamecg.cli.file_people import config_for_files
from streamecg.cli.quick_start import load_numba_without_blas
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.io.files.checks import EVERY_STREAM
from streamecg.io.files.config import STUDY_KEYS
from streamecg.io.files.formats import FORMATS
from streamecg.study.design import design_from

if TYPE_CHECKING:
    from streamecg.study.jobs.planning import Job, Outcome

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("process")
@click.argument(
    "files", nargs=-1, required=True, metavar="FILE|FOLDER…", callback=options.input_files
)
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="The folder for the results.",
)
@click.option(
    "--format",
    type=click.Choice([name for name, format in FORMATS.items() if format.writer]),
    default="edf",
    show_default=True,
    help="The file format of the cleaned signal.",
)
@click.option(
    "--jobs",
    type=click.IntRange(1, 512),
    metavar="N",
    help="The number of files to process at once. Default: up to one for each core.",
)
@click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Process the files on the Dask cluster with this scheduler.",
)
@click.option("--plot", is_flag=True, help="Write the report, and a picture of each file.")
@click.option(
    "--table",
    type=_FILE,
    metavar="F.csv",
    help="Write a table with one row for each recording and epoch, and the report beside it.",
)
@click.option("--report", type=_FILE, metavar="F.html", help="The file for the quality report.")
@options.conditions
@click.option(
    "--response",
    multiple=True,
    metavar="A,B",
    help="Measure the heart rate around each of these markers.",
)
@click.option(
    "--response-window",
    metavar="FROM,TO",
    help="The seconds around each --response marker. Default: -2,8.",
)
@click.option(
    "--intervals", is_flag=True, help="The files hold intervals or beat times, not a signal."
)
@click.option(
    "--corrections", type=click.Choice(["auto", "off"]), default="auto", show_default=True,
    help="auto applies the corrections that you saved with 'streamecg view', and off ignores them.",
)  # fmt: skip
@click.option(
    "--beats", type=_FILE, metavar="F.csv", help="Read the beats from this file, and detect none."
)
@click.option(
    "--overwrite",
    is_flag=True,
    help="Replace existing results. Unchanged recordings are not analysed again.",
)
@options.reading
@options.pipeline
def command(
    files: tuple[str, ...],
    jobs: int | None,
    scheduler: str | None,
    table: Path | None,
    report: Path | None,
    corrections: str,
    **given: Any,
) -> None:
    """Analyse recordings, and write their results to files."""
    settings, named, in_file, people = config_for_files(given, mode="precise")
    typed = {key: value for key in STUDY_KEYS if (value := given.pop(key))}
    design, reading = design_from(in_file | typed), options.reading_from(given)
    load_numba_without_blas()
    from streamecg.pipeline.plan import variability_method
    from streamecg.study.jobs.inputs import gather
    from streamecg.study.jobs.planning import Planner
    from streamecg.study.jobs.runners import run_all
    from streamecg.study.study_files import StudyFiles
    from streamecg.study.table import Entry

    if "species" in named:  # or else each recording may bring its own
        variability_method(settings)
    names, missing = gather(files)
    for error in missing.values():
        click.echo(f"Error: {error}", err=True)
    is_several = len(names) > 1 or len(people) > 1 or reading.stream == EVERY_STREAM
    if given["beats"] and (is_several or given["intervals"]):
        raise SettingsError(
            "--beats works with only one recording of one person, and not with --intervals; "
            "process each recording separately, with its own file of beats."
        )
    study = StudyFiles(
        table, report, given["out"], plot=given["plot"], overwrite=given["overwrite"]
    )
    shared = {"settings": settings, "named": named, "reading": reading, "design": design}
    planner = Planner(
        names,
        given | shared | {"reports": bool(study.report)},
        finds_corrections=corrections == "auto" and not given["intervals"],
        is_remote=bool(scheduler),
        arguments=files,
        people=people,
    )
    study.check(planner.jobs, planner.inputs.values())
    entries = [Entry(name, Path(name), "", error) for name, error in missing.items()]
    splits = bool(table) or reading.stream == EVERY_STREAM
    done, has_plugin_failed = [], False
    for job, outcome in run_all(planner, jobs, scheduler, _say, splits=splits):
        _tell(job, outcome)
        study.stems.add(job.stem)
        has_plugin_failed |= (
            not isinstance(outcome, StreamEcgError) and "plugin_errors" in outcome.summary
        )
        done.append(
            (job, outcome if study.is_wanted or isinstance(outcome, StreamEcgError) else None)
        )
    for job, kept in sorted(done, key=lambda pair: pair[0].place):
        entries += [Entry.of(job, kept)] if kept else []
    for line in study.write(entries, design):
        click.echo(line)
    gc.freeze()  # or all of numba's objects would be scanned once more at the exit
    if errors := [entry.outcome for entry in entries if isinstance(entry.outcome, StreamEcgError)]:
        sys.exit(2 if all(isinstance(error, SettingsError) for error in errors) else 1)
    if has_plugin_failed:
        sys.exit(1)


def _say(text: str) -> None:
    click.echo(text, err=True)


def _tell(job: "Job", outcome: "Outcome | StreamEcgError") -> None:
    from streamecg.study.summary import canceller_lines, channel_lines, episode_lines

    if isinstance(outcome, StreamEcgError):
        about = [job.selection.name, "" if str(job.path) in str(outcome) else str(job.path)]
        _say(": ".join(filter(None, ["Error", *about, str(outcome)])))
        return
    summary, settings = outcome.summary, outcome.summary["settings"]
    parts = [f"{summary['duration']:.0f} s"]
    parts += [] if job.intervals else [f"preset {settings['preset']}, mode {settings['mode']}"]
    for kind in ("", "fetal_"):
        if f"{kind}beats" in summary and (summary["beats"] or settings["preset"] != "eeg"):
            rate = summary[f"{kind}heart_rate"]["mean"]
            count = f"{summary[f'{kind}beats']} {kind.replace('_', ' ')}beats"
            parts.append(f"{count} at {rate:.0f} bpm" if rate else count)
    reused = " (unchanged, so not analysed again)" if outcome.was_reused else ""
    first = f"{job.path} -> {job.out / job.stem}-*: {', '.join(parts)}{reused}"
    lines = [*episode_lines(summary), *channel_lines(summary), *canceller_lines(summary)]
    click.echo("\n  ".join([click.format_filename(first), *lines, *summary["notes"]]))
