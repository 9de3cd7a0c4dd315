"""``streamecg run``: processes a live stream."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamecg.cli import options
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.people import Person
from streamecg.io.devices import DEVICES, device_forms
from streamecg.io.files.protection import refuse_to_replace_inputs
from streamecg.io.sinks import make_sink
from streamecg.settings import Settings

if TYPE_CHECKING:
    from streamecg.io.sinks.base import Sink
    from streamecg.live.source import SourceSearch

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
    config = options.config_from(given, **LIVE_DEFAULTS)
    if stream and given["device"]:
        raise SettingsError("Give --stream or --device, but not both.")
    people = [with_source(person, stream or "", given["device"] or "") for person in config.people]
    if people and given["name"]:
        raise SettingsError("--person names everyone's outlets, so leave out --name.")
    if given["fs"] and not (given["device"] or any(person.device for person in people)):
        raise SettingsError("--fs goes with --device; a stream's true rate is measured.")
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
            f"{person.name} has channels but no source; name it with --stream or --device."
        )
    if person.what.partition(":")[0].lower() in DEVICES:
        return Person(person.name, device=person.what)
    return Person(person.name, stream=person.what)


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
    also: Sequence[str],
    at: Sequence[float],
    people: Sequence[Person] = (),
    name: str | None = None,
    device: str | None = None,
    fs: float | None = None,
    inputs: Sequence[Path] = (),
    recordings: str = "",
) -> None:
    """Runs a session, or one for each of several ``people``, until it is stopped.

    No sink may replace one of ``inputs``.
    """
    from streamecg.cli.stopping import stop_on_signals
    from streamecg.display.link import WindowLink, has_screen
    from streamecg.live.views import GroupTerminal, TerminalView

    people = people or [Person(name or "", stream=stream or "", device=device or "")]
    names = [person.name for person in people] if len(people) > 1 else []
    views: list[Any] = [GroupTerminal(names) if names else TerminalView()]
    with ExitStack() as cleanup:
        searches = _started_searches(people, fs, cleanup)
        cleanup.callback(views[0].close)
        targets = [*([f"xdf:{record}"] if record else []), *send]
        sinks = prepared_sinks(targets, overwrite, [*inputs, Path(settings.model)])
        if any(sink.needs_pulses for sink in sinks):
            if not at:
                raise SettingsError(
                    "A trigger box is sent only pulses; add --at MS, such as --at 50."
                )
            if names:
                raise SettingsError(
                    "A trigger box cannot tell whose pulse it gets; run that person alone."
                )
        if not headless and not has_screen():
            click.echo("There is no screen, so a status line takes the window's place.", err=True)
        elif not headless:
            views.append(WindowLink(recordings, names))
            cleanup.callback(views[1].close)
        from streamecg.live.group import Group
        from streamecg.live.recorder import Recorder
        from streamecg.live.session import Session

        recorder = Recorder(markers, also)
        run: Group | Session
        shared: dict[str, Any] = {
            "wait": wait,
            "offsets": at,
            "starts_early": True,
            "recorder": recorder,
        }
        if names:
            run = Group(searches, settings, views, **shared)
        else:
            own = (
                settings.changed({"person": people[0].setting}) if people[0].channels else settings
            )
            run = Session(searches[people[0]], own, views, **shared)
        stop_on_signals(run.stopping)
        for sink in sinks:
            recorder.sinks.add(sink)
        run.run(duration)
    if failures := recorder.sinks.failures + (run.failures if isinstance(run, Group) else []):
        raise StreamEcgError(" ".join(failures))
    if not run.has_connected and not run.stopping.is_set():
        sources = ", ".join(dict.fromkeys(p.stream or p.device or "any stream" for p in people))
        raise StreamEcgError(
            f"Nothing came from {sources} in time; start the device, and see 'streamecg list'."
        )


def _started_searches(
    people: Sequence[Person], fs: float | None, cleanup: ExitStack
) -> dict[Person, "SourceSearch"]:
    """Starts each device and each search, so that the network answers while the stages load."""
    from streamecg.io.lsl.discovery import Resolver, SharedResolver
    from streamecg.live.source import SourceSearch

    make_resolver = SharedResolver() if len(people) > 1 else Resolver
    searches = {p: SourceSearch(p.stream or None, p.name or None, make_resolver) for p in people}
    for device in dict.fromkeys(person.device for person in people if person.device):
        from streamecg.live.bridge import bridging

        cleanup.enter_context(
            bridging(device, fs, [searches[p] for p in people if p.device == device])
        )
    for search in searches.values():
        search.start()
        cleanup.callback(search.stop)
    return searches
