"""``streamecg run``: processes a live stream."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamecg.cli import options
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.io.devices import device_forms
from streamecg.io.files.protection import refuse_to_replace_inputs
from streamecg.io.sinks import make_sink
from streamecg.settings import Settings

if TYPE_CHECKING:
    from streamecg.io.sinks.base import Sink

LIVE_DEFAULTS = {"mode": "live", "spectrum": "es,bessel"}


@click.command("run")
@click.option(
    "--stream", metavar="NAME", help="The source's name or id; by default the only plausible one."
)
@click.option(
    "--name", metavar="NAME", callback=options.plain_name,
    help="Names the outlets and the window, in place of the source's name.",
)  # fmt: skip
@click.option(
    "--device", metavar="DEVICE", help=f"Take the signal from hardware: {device_forms()}."
)
@click.option(
    "--recordings", metavar="PATTERN", default="",
    help="Where the window's Record key puts its files, such as study/p01-{run}.",
)  # fmt: skip
@options.device_rate
@options.monitoring
@options.local
@options.pipeline
def command(stream: str | None, **given: Any) -> None:
    """Process a live stream."""
    settings = options.config_from(given, **LIVE_DEFAULTS).settings
    if stream and given["device"]:
        raise SettingsError("Give --stream or --device, but not both.")
    if given["fs"] and not given["device"]:
        raise SettingsError("--fs goes with --device; a stream's true rate is measured.")
    with suppress(KeyboardInterrupt):
        monitor(stream, settings, **given)


def prepared_sinks(targets: Sequence[str], overwrite: bool, inputs: Sequence[Path]) -> list["Sink"]:
    """The sinks, made ready now so that a wrong one is an error before anything starts."""
    sinks = [make_sink(target, overwrite=overwrite) for target in targets]
    for sink in sinks:
        if sink.path:
            refuse_to_replace_inputs([sink.path], inputs)
        sink.prepare()
    return sinks


def monitor(
    stream: str | None,
    settings: Settings,
    *,
    headless: bool,
    duration: float | None,
    record: Path | None,
    send: Sequence[str],
    overwrite: bool,
    wait: bool,
    markers: Sequence[str],
    at: Sequence[float],
    name: str | None = None,
    device: str | None = None,
    fs: float | None = None,
    inputs: Sequence[Path] = (),
    recordings: str = "",
) -> None:
    """Runs a session until it is stopped. No sink may replace one of ``inputs``."""
    from streamecg.cli.stopping import stop_on_signals
    from streamecg.display.link import WindowLink, has_screen
    from streamecg.live.source import SourceSearch
    from streamecg.live.views import TerminalView, View

    search = SourceSearch(stream, name)
    views: list[View] = [TerminalView()]
    with ExitStack() as cleanup:
        if device:
            from streamecg.live.bridge import bridging

            cleanup.enter_context(bridging(device, fs, search))
        search.start()  # the network answers, and the window opens, while the stages load
        cleanup.callback(search.stop)
        cleanup.callback(views[0].close)
        targets = [*([f"xdf:{record}"] if record else []), *send]
        sinks = prepared_sinks(targets, overwrite, [*inputs, Path(settings.model)])
        if not at and any(sink.needs_pulses for sink in sinks):
            raise SettingsError("A trigger box is sent only pulses; add --at MS, such as --at 50.")
        if not headless and not has_screen():
            click.echo("There is no screen, so a status line takes the window's place.", err=True)
        elif not headless:
            views.append(WindowLink(recordings))
            cleanup.callback(views[1].close)
        from streamecg.live.session import Session

        session = Session(
            search, settings, views, wait=wait, markers=markers, offsets=at, starts_early=True
        )
        stop_on_signals(session.stopping)
        for sink in sinks:
            session.publisher.add(sink)
        session.run(duration)
    if session.publisher.failures:
        raise StreamEcgError(" ".join(session.publisher.failures))
    if not session.has_connected and not session.stopping.is_set():
        raise StreamEcgError(
            f"Nothing came from {stream or device or 'any stream'} in time; start the device, "
            "and see 'streamecg list'."
        )
