"""``streamecg list``: shows the streams or devices that are there."""

import time

import click

from streamecg.cli import options


@click.command("list")
@click.option(
    "--devices", is_flag=True, help="List serial ports and Bluetooth straps in place of streams."
)
@options.local
def command(devices: bool) -> None:
    """List the visible LSL streams."""
    if devices:
        _list_devices()
    else:
        _list_streams()


def _list_devices() -> None:
    from streamecg.cli.table import echo_table
    from streamecg.io.devices import find_devices

    found = list(find_devices())
    rows = [list(item) for item in found if not isinstance(item, Exception)]
    if rows:
        echo_table([["DEVICE", "WHAT IT IS"], *rows])
    else:
        click.echo("No serial port or strap was found. Plug the board in, or put the strap on.")
    for error in (item for item in found if isinstance(item, Exception)):
        click.echo(error, err=True)


def _list_streams() -> None:
    from streamecg.cli.table import echo_table
    from streamecg.core.signal import plain_text
    from streamecg.io.lsl.discovery import RESOLVE_SECONDS, Resolver, runs_by_source

    resolver = Resolver()
    time.sleep(RESOLVE_SECONDS)
    streams = resolver.streams()
    if not streams:
        click.echo(
            "No LSL streams are visible. Start the device's LSL program, or run 'streamecg replay FILE'."
        )
        return
    runs = runs_by_source(streams)
    rows = [("NAME", "TYPE", "CHANNELS", "RATE", "FORMAT", "HOST", "ID", "RUN AS")]
    for stream in streams:
        info = stream.header.info
        rate = f"{info.fs:g} Hz" if info.fs else "irregular"
        rows.append(
            (info.name, info.kind, str(info.channels), rate, stream.header.format, stream.host,
             stream.distinct_id(streams), ", ".join(runs.get(stream.uid, ())))
        )  # fmt: skip
    echo_table([[plain_text(cell) for cell in row[: None if runs else -1]] for row in rows])
