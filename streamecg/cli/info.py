"""``streamecg info``: shows what is understood of a file."""

from typing import Any

import click

from streamecg.cli import options


@click.command("info")
@click.argument("file")
@options.reading
def command(file: str, **given: Any) -> None:
    """Show what is understood of a file."""
    import numpy as np

    from streamecg.cli.table import echo_table
    from streamecg.core.channels import roles
    from streamecg.core.errors import StreamEcgError
    from streamecg.io.files.decimation import open_for_processing
    from streamecg.pipeline.plan import make_plan
    from streamecg.settings import Settings

    recording = open_for_processing(file, options.reading_from(given))
    info = recording.info
    low, high = np.full((2, info.channels), np.nan)
    missing = np.zeros(info.channels, int)
    for block in filter(len, recording.blocks()):
        low = np.fmin(low, np.fmin.reduce(block))
        high = np.fmax(high, np.fmax.reduce(block))
        missing += np.isnan(block).sum(axis=0)
    click.echo(
        f"{recording.format}: {info.fs:g} Hz, {recording.length} samples "
        f"({recording.length / info.fs:.1f} s), {len(recording.annotations())} annotations"
    )
    if recording.start:
        click.echo(f"It starts at {recording.start.isoformat(sep=' ')}.")
    rows = [
        (
            str(c),
            info.labels[c],
            info.units[c],
            role.value,
            f"{low[c]:.6g} to {high[c]:.6g}",
            str(missing[c]),
        )
        for c, role in enumerate(roles(info))
    ]
    echo_table([("INDEX", "LABEL", "UNIT", "TAKEN FOR", "RANGE", "MISSING"), *rows])
    for note in recording.notes:
        click.echo(note)
    try:
        plan = make_plan(info, Settings())
    except StreamEcgError as error:
        click.echo(f"It cannot be processed as it is: {error}")
    else:
        cleaned = ", ".join(info.labels[c] for c in plan.channels)
        click.echo(f"With no options: preset {plan.settings.preset}, cleaning {cleaned}.")
