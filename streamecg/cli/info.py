"""``streamecg info``: shows what is understood of a file."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from streamecg.cli import options

if TYPE_CHECKING:
    from streamecg.io.files.recording import Marker, Recording

_MOST_MARKERS = 100


@click.command("info")
@click.argument("file", callback=options.input_files)
@options.reading
def command(file: str, **given: Any) -> None:
    """Show a file's sampling rate, channels and markers."""
    import numpy as np

    from streamecg.cli.table import echo_table
    from streamecg.core.channels import kinds_of
    from streamecg.io.files.reading import locate, open_for_processing
    from streamecg.settings import Settings
    from streamecg.study.conditions import of_the_experiment, read_markers
    from streamecg.study.people import SeveralPeople, open_person

    path, reading = locate(file), options.reading_from(given)
    try:
        recording = open_person(path, reading, Settings())
        plans = [_plan_of(recording)]
    except SeveralPeople as error:
        plans = []
        for one in error.selections:
            theirs = open_person(path, reading, Settings(), one)
            where = f", in the stream {one.stream}" if one.stream else ""
            plans.append(f"{one.title}{where}. {_plan_of(theirs)}")
        if any(one.stream for one in error.selections):
            click.echo(
                "\n".join([*plans, "To see the channels of one stream, give --stream NAME."])
            )
            return
        recording = open_for_processing(path, reading)
    info = recording.info
    low, high = np.full((2, info.channels), np.nan)
    missing = np.zeros(info.channels, int)
    for block in filter(len, recording.blocks()):
        low = np.fmin(low, np.fmin.reduce(block))
        high = np.fmax(high, np.fmax.reduce(block))
        missing += np.isnan(block).sum(axis=0)
    click.echo(
        f"{recording.format}: {info.fs:g} Hz, {recording.length} samples "
        f"({recording.duration:.1f} s), {len(recording.annotations())} annotations"
    )
    if recording.start:
        click.echo(f"The recording starts at {recording.start.isoformat(sep=' ')}.")
    rows = [
        (
            str(c),
            info.labels[c],
            info.units[c],
            role.value,
            f"{low[c]:.6g} to {high[c]:.6g}",
            str(missing[c]),
        )
        for c, role in enumerate(kinds_of(info))
    ]
    echo_table([("INDEX", "LABEL", "UNIT", "TAKEN FOR", "RANGE", "MISSING"), *rows])
    markers, unread = read_markers(recording)
    if markers:
        echo_table([("MARKER", "COUNT", "FIRST AT", "LAST AT"), *_marker_rows(markers)])
    for note in (*recording.notes, *unread, *of_the_experiment(markers, recording.duration)[1]):
        click.echo(note)
    click.echo("\n".join(plans))


def _plan_of(recording: "Recording") -> str:
    """Says what ``process`` would do with a recording."""
    from streamecg.core.errors import StreamEcgError
    from streamecg.pipeline.plan import make_plan
    from streamecg.settings import Settings
    from streamecg.study.own_settings import settings_for

    try:
        plan = make_plan(recording.info, settings_for(recording, Settings(), (), None))
    except StreamEcgError as error:
        return f"The file cannot be processed with the default options: {error}"
    cleaned = ", ".join(recording.info.labels[c] for c in plan.channels)
    return f"With no options: preset {plan.settings.preset}, cleaning {cleaned}."


def _marker_rows(markers: Sequence["Marker"]) -> list[tuple[str, ...]]:
    """Returns a row for each distinct marker text, in the order of first occurrence."""
    times = defaultdict(list)
    for marker in markers:
        times[marker.text].append(marker.time)
    rows: list[tuple[str, ...]] = [
        (text, str(len(own)), f"{own[0]:.1f} s", f"{own[-1]:.1f} s") for text, own in times.items()
    ]
    others = [(f"and {len(rows) - _MOST_MARKERS} other markers", "", "", "")] * (
        len(rows) > _MOST_MARKERS
    )
    return [*rows[:_MOST_MARKERS], *others]
