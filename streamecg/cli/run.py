"""``streamecg run``: processes a live stream."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import click

from streamecg.cli import options
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.people import Person
from streamecg.io.devices import DEVICES, device_forms
from streamecg.live.run_setup import LIVE_DEFAULTS, RunOptions, nothing_came, open_run
from streamecg.settings import Settings


@click.command("run")
@click.option(
    "--stream",
    metavar="NAME",
    help="The name or id of the source. Default: the only stream that could be an ECG or an EEG.",
)
@click.option(
    "--name", metavar="NAME", callback=options.plain_name,
    help="The name of the outlets and the window. Default: the source's name.",
)  # fmt: skip
@click.option(
    "--device",
    metavar="DEVICE",
    help=f"Read the signal from one of these devices: {device_forms()}.",
)
@click.option(
    "--recordings", metavar="PATTERN", default="",
    help="The file names for the window's Record key, such as study/p01-{run}.",
)  # fmt: skip
@options.device_rate
@options.monitoring
@options.local
@options.pipeline
def command(stream: str | None, **given: Any) -> None:
    """Process a live stream, show it, and publish the results."""
    config = options.config_from(given, **LIVE_DEFAULTS)
    if stream and given["device"]:
        raise SettingsError("Give --stream or --device, but not both.")
    people = [with_source(person, stream or "", given["device"] or "") for person in config.people]
    if people and given["name"]:
        raise SettingsError(
            "With --person, each person's outlets have that person's name; leave out --name."
        )
    if given["fs"] and not (given["device"] or any(person.device for person in people)):
        raise SettingsError(
            "--fs works only with --device, because a stream's rate is measured; leave out --fs."
        )
    with suppress(KeyboardInterrupt):
        monitor(stream, config.settings, people=people, **given)


def with_source(person: Person, stream: str, device: str) -> Person:
    """Settles where a person's signal is.

    With a ``stream`` or a ``device`` for all, the short form means channels.
    """
    if person.stream or person.device:
        return person
    if stream or device:
        return person.with_channels()._replace(stream=stream, device=device)
    if person.channels:
        raise SettingsError(
            f"{person.name} has channels but no source; name the source with --stream or --device."
        )
    if person.what.partition(":")[0].lower() in DEVICES:
        return Person(person.name, device=person.what)
    return Person(person.name, stream=person.what)


def monitor(
    stream: str | None,
    settings: Settings,
    *,
    headless: bool,
    duration: float | None,
    people: Sequence[Person] = (),
    name: str | None = None,
    device: str | None = None,
    recordings: str = "",
    **given: Any,
) -> None:
    """Runs a session, or one for each of several ``people``, until it is stopped.

    The further arguments are those of ``RunOptions``.
    """
    from streamecg.cli.stopping import stop_on_signals

    people = people or [Person(name or "", stream=stream or "", device=device or "")]
    names = [person.name for person in people] if len(people) > 1 else []
    with ExitStack() as cleanup:
        make_views = partial(_views, names, headless, recordings, cleanup)
        run = open_run(people, settings, RunOptions(**given), make_views, cleanup)
        stop_on_signals(run.stopping)
        run.run(duration)
    if run.failures:
        raise StreamEcgError(" ".join(run.failures))
    if not run.has_connected and not run.stopping.is_set():
        raise nothing_came(people)


def _views(names: Sequence[str], headless: bool, recordings: str, cleanup: ExitStack) -> list[Any]:
    """The terminal, and the window if there can be one."""
    from streamecg.display.link import WindowLink, has_screen
    from streamecg.live.views import GroupTerminal, TerminalView

    views: list[Any] = [GroupTerminal(names) if names else TerminalView()]
    if not headless and not has_screen():
        click.echo(
            "There is no screen, so a status line is shown in place of the window.", err=True
        )
    elif not headless:
        views.append(WindowLink(recordings, names))
    for view in views:
        cleanup.callback(view.close)
    return views
