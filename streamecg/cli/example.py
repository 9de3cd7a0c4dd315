"""``streamecg example``: writes a small study to try the commands on."""

from pathlib import Path

import click


@click.command("example")
@click.argument("folder", type=click.Path(path_type=Path))
@click.option(
    "--records",
    is_flag=True,
    help="Copy the two bundled recordings into the folder, and write no study.",
)
def command(folder: Path, records: bool) -> None:
    """Write a small synthetic study into a new folder."""
    from streamecg.simulation.replay.demo import copy_bundled_records
    from streamecg.study.example import write_example

    if records:
        copy_bundled_records(folder)
        click.echo(f"{folder}: the bundled records. Its README.md gives their sources.")
        return
    paths = write_example(folder)
    click.echo(
        f"{folder}: {len(paths)} synthetic recordings. Its README.txt has their true values."
    )
