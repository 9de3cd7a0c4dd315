"""``streamecg example``: writes a small study to try the commands on."""

from pathlib import Path

import click


@click.command("example")
@click.argument("folder", type=click.Path(path_type=Path))
def command(folder: Path) -> None:
    """Write a small synthetic study with known effects into a new folder."""
    from streamecg.study.example import write_example

    paths = write_example(folder)
    click.echo(
        f"{folder}: {len(paths)} synthetic recordings. Its README.txt has their true values."
    )
