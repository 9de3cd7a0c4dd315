from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import click

from streamecg.cli import options
from streamecg.core.errors import StreamEcgError
from streamecg.settings import Settings

LIVE_DEFAULTS = {"mode": "live", "spectrum": "es,bessel"}


@click.command("run")
@click.option("--stream", metavar="NAME", help="The source; by default the only plausible one.")
@options.monitoring
@options.local
@options.pipeline
def command(stream: str | None, **given: Any) -> None:
    """Process a live stream."""
    settings = options.settings_from(given, **LIVE_DEFAULTS)
    with suppress(KeyboardInterrupt):
        monitor(stream, settings, **given)


def monitor(
    stream: str | None,
    settings: Settings,
    *,
    headless: bool,
    duration: float | None,
    record: Path | None,
    overwrite: bool,
    wait: bool,
) -> None:
    from streamecg.cli.feedback import report_compiling, stop_on_signals
    from streamecg.display.link import WindowLink, has_screen
    from streamecg.live.source import SourceSearch
    from streamecg.live.views import TerminalView, View

    search = SourceSearch(stream)
    search.start()  # the network answers, and the window opens, while the stages load
    views: list[View] = [TerminalView()]
    with ExitStack() as cleanup:
        cleanup.callback(views[0].close)
        if not headless and not has_screen():
            click.echo("There is no screen, so a status line takes the window's place.", err=True)
        elif not headless:
            views.append(WindowLink())
            cleanup.callback(views[1].close)
        from streamecg.live.session import Session

        report_compiling()
        session = Session(search, settings, views, wait=wait)
        stop_on_signals(session.stopping)
        session.record(record, overwrite=overwrite)
        session.run(duration)
    if not session.has_connected and not session.stopping.is_set():
        raise StreamEcgError(
            f"Nothing came from {stream or 'any stream'} in time; start the device, "
            "and see 'streamecg list'."
        )
