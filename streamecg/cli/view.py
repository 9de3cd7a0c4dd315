"""``streamecg view``: opens a recording in the review window."""

import os
import shlex
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from streamecg.cli import options
from streamecg.cli.file_people import config_for_files
from streamecg.core.errors import StreamEcgError


@click.command("view")
@click.argument("file", metavar="FILE|FOLDER", callback=options.input_files)
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), metavar="DIR",
    help="The folder for the corrections. Default: the folder of each recording.",
)  # fmt: skip
@options.conditions
@options.reading
@options.pipeline
def command(file: str, out: Path | None, **given: Any) -> None:
    """Review a recording or a study, and correct its beats."""
    from streamecg.display.link import has_screen, review
    from streamecg.study.review.study import ReviewOptions, Study

    has_config = bool(given["config"])
    config = config_for_files(given, mode="precise", spectrum="es", es_taper="on")
    design = config.study | {
        key: value for key in ("condition", "epoch", "names") if (value := given.pop(key))
    }
    if not has_screen():
        raise StreamEcgError(
            "There is no screen for the window; to get a picture without one, use 'streamecg "
            "process --plot'."
        )
    asked = ReviewOptions(
        file, options.reading_from(given), config.settings, out, config.named, design, config.people
    )
    with suppress(KeyboardInterrupt):
        if not review(asked):
            click.echo("No beat was corrected.", err=True)
            return
        typed = options.as_typed(click.get_current_context(), without=["out"])
        if not (design or has_config) and (saved := Study(asked).design_file).is_file():
            typed += ["--config", str(saved)]
        words = [
            "streamecg",
            "process",
            file,
            "--out",
            str(out or "results"),
            "--overwrite",
            *typed,
        ]
        quoted = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
        click.echo(f"To use the corrections: {quoted}", err=True)
