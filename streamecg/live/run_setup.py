"""Puts a live run together from its options, for the command line and for Python alike."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamecg.control.protocol import parse_address
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.people import Person
from streamecg.io.files.protection import refuse_to_replace_inputs
from streamecg.io.sinks import make_sink
from streamecg.settings import Settings

if TYPE_CHECKING:
    from streamecg.control.replay_state import Replay
    from streamecg.core.stage import Stage
    from streamecg.io.sinks.base import Sink
    from streamecg.live.group import Group
    from streamecg.live.session import Session
    from streamecg.live.source import SourceSearch

LIVE_DEFAULTS = {"mode": "live", "spectrum": "es,bessel"}
# The limits of the pulses: ms from the R peak, and offsets.
_FURTHEST_PULSE, _MOST_PULSES = 2000, 16


@dataclass(frozen=True)
class RunOptions:
    """What a run does beside its pipeline. Each is the option of ``run`` with that name.

    No sink may replace one of ``inputs``. ``replay`` is the source, if this process plays it.
    A run that ``starts_early`` takes samples while its kernels compile, and so cannot have ``stages``.
    """

    record: Path | None = None
    send: Sequence[str] = ()
    overwrite: bool = False
    wait: bool = False
    markers: Sequence[str] = ()
    also: Sequence[str] = ()
    at: Sequence[float] = ()
    fs: float | None = None
    control: int | str | None = None
    inputs: Sequence[Path] = ()
    stages: "Sequence[Stage]" = ()
    replay: "Replay | None" = None
    starts_early: bool = True


def pulse_offsets(values: Sequence[str | float]) -> list[float]:
    """Reads the offsets of ``--at``, in ms."""
    with suppress(ValueError, TypeError):
        offsets = [float(value) for value in values]
        if len(offsets) <= _MOST_PULSES and all(abs(o) <= _FURTHEST_PULSE for o in offsets):
            return [*dict.fromkeys(offsets)]
    raise SettingsError(
        f"--at is {values}; give up to {_MOST_PULSES} numbers of ms from -{_FURTHEST_PULSE} to "
        f"{_FURTHEST_PULSE}, such as 50,300."
    )


def open_run(
    people: Sequence[Person],
    settings: Settings,
    options: RunOptions,
    make_views: Callable[[], list[Any]],
    cleanup: ExitStack,
) -> "Session | Group":
    """Makes the session of one person, or the group of several, ready to ``run``.

    The views are made once the options have been checked. ``cleanup`` ends all that this starts.
    """
    listener = None
    if options.control is not None:
        from streamecg.control.server import listen

        listener = cleanup.enter_context(listen(parse_address(options.control)))
    searches = _started_searches(people, options.fs, cleanup)
    sinks = _prepared_sinks(options, Path(settings.model), len(people))
    views = make_views()
    from streamecg.control.server import ControlServer
    from streamecg.live.group import Group
    from streamecg.live.recorder import Recorder
    from streamecg.live.session import Session

    shared: dict[str, Any] = {
        "wait": options.wait,
        "offsets": options.at,
        "starts_early": options.starts_early,
        "recorder": Recorder(options.markers, options.also),
        "replay": options.replay,
    }
    run: Session | Group
    if len(people) > 1:
        run = Group(searches, settings, views, **shared)
    else:
        own = settings.changed({"person": people[0].setting}) if people[0].channels else settings
        run = Session(searches[people[0]], own, views, stages=options.stages, **shared)
    for sink in sinks:
        run.recorder.sinks.add(sink)
    if listener:
        run.recorder.listen_to_all()
        server = ControlServer(listener, run)
        cleanup.callback(server.close)
        run.recorder.notices.append((f"Listening for commands on {server.address}.", False))
    return run


def nothing_came(people: Sequence[Person]) -> StreamEcgError:
    """The error for a run that has never had its source."""
    sources = ", ".join(dict.fromkeys(p.stream or p.device or "any stream" for p in people))
    return StreamEcgError(
        f"Nothing came from {sources} in time; start the device, and see 'streamecg list'."
    )


def _prepared_sinks(options: RunOptions, model: Path, people: int) -> list["Sink"]:
    """The sinks, made ready now so that a wrong one is an error before anything starts."""
    targets = [*([f"xdf:{options.record}"] if options.record else []), *options.send]
    sinks = [make_sink(target, overwrite=options.overwrite) for target in targets]
    for sink in sinks:
        if sink.path:
            refuse_to_replace_inputs([sink.path], [*options.inputs, model])
        sink.prepare()
        if sink.needs_pulses and not options.at:
            raise SettingsError("A trigger box receives only pulses; add --at MS, such as --at 50.")
        if sink.needs_pulses and people > 1:
            raise SettingsError(
                "A trigger box works with only one person; start a separate run for that person."
            )
    return sinks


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
    for person, search in searches.items():
        search.others_wanted = [other.stream for other in people if other.stream != person.stream]
        search.start()
        cleanup.callback(search.stop)
    return searches
