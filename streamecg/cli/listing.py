import time

import click

from streamecg.cli import options


@click.command("list")
@options.local
def command() -> None:
    """Show the visible LSL streams."""
    from streamecg.cli.table import echo_table
    from streamecg.core.signal import plain_text
    from streamecg.lsl.discovery import RESOLVE_SECONDS, Finder

    finder = Finder()
    time.sleep(RESOLVE_SECONDS)
    rows = [
        (info.name, info.kind, info.channels, f"{info.fs:g} Hz" if info.fs else "irregular",
         stream.header.format, stream.host, stream.header.source_id)
        for stream in finder.streams()
        for info in [stream.header.info]
    ]  # fmt: skip
    if not rows:
        click.echo(
            "No LSL streams are visible. Start the device's LSL program, or 'streamecg replay FILE'."
        )
        return
    header = ("NAME", "TYPE", "CHANNELS", "RATE", "FORMAT", "HOST", "ID")
    echo_table([header, *([plain_text(str(cell)) for cell in row] for row in rows)])
