"""A run of several people: a session for each on a thread of its own, and one recorder for all."""

import math
import threading
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from concurrent.futures import wait as wait_for
from typing import Any, Protocol

import numpy as np

from streamecg.control.commands import Command, CommandQueue, CommandTable, all_of
from streamecg.control.replay_state import Replay
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.people import Person
from streamecg.core.results import Event
from streamecg.core.stage import Array
from streamecg.io.lsl.discovery import RESOLVE_SECONDS
from streamecg.io.lsl.inlet import Inlet
from streamecg.live.messages import Connection, Message, Notice, Status
from streamecg.live.recorder import Recorder
from streamecg.live.run_status import group_status
from streamecg.live.session import Session
from streamecg.live.source import SourceSearch
from streamecg.pipeline.channel_table import check_people
from streamecg.pipeline.plan import make_plan
from streamecg.settings import Settings

# The name of the user's own markers, and what views call the group.
GROUP = "group"
_TICK_SECONDS = 0.1
# The sessions share one interpreter. Beyond this many, each seeks its beats less often, by up to this factor.
_UNHURRIED_PEOPLE, _MOST_PATIENCE = 2, 4.0
# Two sessions give the same sample stamps that differ by less than this, if the source stamps evenly.
_SAME_STAMP = 5e-5
# Nothing is recorded until everyone's source has been checked, or for this long if one is not there yet.
_CHECK_SECONDS = 1.5 * RESOLVE_SECONDS
# A new recording waits this long for each session to start afresh. One that takes longer has no signal yet.
_AFRESH_SECONDS = 3.0


class GroupView(Protocol):
    """Shows the messages of several people's sessions. The name is empty for what concerns them all."""

    @property
    def draws(self) -> bool: ...

    def send(self, message: tuple[str, Message]) -> None:
        """Takes a name and a message, from any thread. It must never wait."""

    def commands(self) -> list[tuple[str, Command]]: ...

    def close(self) -> None: ...


class _PersonView:
    """The view of one person's session, which passes its messages on to the group's views."""

    def __init__(self, name: str, views: Sequence[GroupView]) -> None:
        self._name, self._views = name, views
        self.waiting: deque[Command] = deque()

    @property
    def draws(self) -> bool:
        return any(view.draws for view in self._views)

    def send(self, message: Message) -> None:
        for view in self._views:
            view.send((self._name, message))

    def commands(self) -> list[Command]:
        return [self.waiting.popleft() for _ in range(len(self.waiting))]

    def close(self) -> None: ...


class Group:
    """Runs a session for each person, with the search for their source in ``searches``.

    One person's session may stall or fail, and the others go on. ``failures`` tells of each that has failed.
    The other arguments are as for a ``Session``.
    """

    def __init__(
        self,
        searches: dict[Person, SourceSearch],
        settings: Settings,
        views: Sequence[GroupView],
        recorder: Recorder,
        *,
        wait: bool = False,
        offsets: Sequence[float] = (),
        starts_early: bool = False,
        replay: Replay | None = None,
    ) -> None:
        self._replay = replay
        self._people, self._settings, self._views = [*searches], settings, views
        self.recorder, self.stopping = recorder, threading.Event()
        self._failures: list[str] = []
        self._person_views = {person.name: _PersonView(person.name, views) for person in searches}
        self.sessions: dict[str, Session] = {}
        for person, search in searches.items():
            own = settings.changed({"person": person.setting})
            session = Session(
                search, own, [self._person_views[person.name]], wait=wait, offsets=offsets,
                starts_early=starts_early, recorder=recorder, group=_Seat(self, person, own),
                replay=replay,
            )  # fmt: skip
            self.sessions[person.name] = session
        self.queue = CommandQueue("run")
        self.commands = CommandTable({
            **(replay.commands.forwarded_to(replay.queue) if replay else {}),
            **recorder.commands(self._start_afresh),
            "status": self.snapshot, "set": self._set, "reset": self._reset, "person": self._for_person,
            "quit": self.stopping.set,
        })  # fmt: skip
        self._lock, self._all_checked = threading.Lock(), threading.Event()
        # The uid of the outlet that each person has or last had, by their name.
        self._sources: dict[str, str] = {}
        # For each outlet's uid: who records it, and the stamp that they have got to.
        self._keepers: dict[str, tuple[str, float]] = {}
        self._refusal: Exception | None = None
        self._has_told_of_ports = False

    @property
    def size(self) -> int:
        return len(self._people)

    @property
    def has_connected(self) -> bool:
        return any(session.has_connected for session in self.sessions.values())

    @property
    def failures(self) -> list[str]:
        absent = [name for name, session in self.sessions.items() if not session.has_connected]
        missed = [f"Nothing came from {', '.join(absent)}; check the names with 'streamecg list'."]
        return (
            self.recorder.sinks.failures
            + self._failures
            + (missed if absent and self.has_connected else [])
        )

    def snapshot(self) -> dict[str, Any]:
        """The answer to ``status``. Any thread may call it."""
        people = {name: session.snapshot() for name, session in self.sessions.items()}
        played = self._replay.state.as_status() if self._replay else {}
        return group_status(people) | self.recorder.snapshot() | played

    def note_refusal(self, name: str, reason: str) -> None:
        self.recorder.note_refusal(name, reason)

    def run(self, duration: float | None = None) -> None:
        """Runs until it is stopped, or for ``duration`` from the first connection."""
        threads = [
            threading.Thread(target=self._run_session, args=(name,), name=name)
            for name in self.sessions
        ]
        began, limit, was_connected = time.monotonic(), duration or math.inf, False
        deadline = began + max(limit, 2 * _CHECK_SECONDS)
        try:
            self.recorder.start()
            for thread in threads:
                thread.start()
            while not self.stopping.is_set() and any(map(threading.Thread.is_alive, threads)):
                self.queue.has_news.wait(_TICK_SECONDS)
                now = time.monotonic()
                are_found = len(self._sources) == len(threads) or now > began + _CHECK_SECONDS
                if are_found and not any(s.is_preparing for s in self.sessions.values()):
                    self._all_checked.set()  # so all who are there begin together
                if self.has_connected and not was_connected:
                    deadline, was_connected, self.recorder.name = now + limit, True, GROUP
                elif not was_connected and any(s.is_starting for s in self.sessions.values()):
                    deadline = now + max(limit, 2 * _CHECK_SECONDS)
                if now > deadline:
                    break
                self._tick()
        finally:
            self._close(threads)
        if self._refusal:
            raise self._refusal

    def say(self, text: str, *, is_error: bool = False) -> None:
        for view in self._views:
            view.send(("", Notice(text, is_error)))

    def event(
        self, kind: str, detail: str = "", stamp: float = math.nan, *, is_error: bool = False
    ) -> None:
        """Goes to every person's events track as well."""
        text = str(Event(0.0, kind, detail))
        for session in self.sessions.values():
            session.publisher.push_event(text, stamp)
        self.say(text, is_error=is_error)

    def admit(self, person: Person, settings: Settings, inlet: Inlet) -> None:
        """Raises unless this source can be the person's, which it cannot if their channels are another's."""
        with self._lock:
            uid, info = inlet.found.uid, inlet.header.info
            sharing = [
                other
                for other in self._people
                if other == person
                or self._sources.get(other.name) == uid
                or (other.stream, other.device) == (person.stream, person.device)
            ]
            if len(sharing) > 1 and not all(other.channels for other in sharing):
                raise SettingsError(
                    f"{info.name} is the source of both {sharing[0].name} and {sharing[1].name}; give each "
                    "their own source, or name the stream with --stream and give each their channels."
                )
            check_people(info, sharing, self._settings)
            make_plan(info, settings)
            self._sources[person.name] = uid
            self._keepers = {k: v for k, v in self._keepers.items() if k in self._sources.values()}

    def first_to_store(self, name: str, stamps: Array) -> int:
        """From which of these samples on a person's session records their source.

        Of those who share a source, the first to get samples records it. If that session fails, the next
        goes on where it has ended.
        """
        uid = self._sources[name]
        with self._lock:
            keeper, last = self._keepers.get(uid, (name, -math.inf))
            if keeper != name and self._sources.get(keeper) == uid:
                return len(stamps)
            if len(stamps) and stamps[-1] > last:
                self._keepers[uid] = name, stamps[-1]
        return int(np.searchsorted(stamps, last + _SAME_STAMP, "right")) if keeper != name else 0

    @property
    def is_checked(self) -> bool:
        """Whether the sessions may begin to take samples."""
        return self._all_checked.is_set() and not self._refusal

    def _run_session(self, name: str) -> None:
        session = self.sessions[name]
        try:
            session.run()
        except Exception as error:  # whatever it is, the others go on
            self._sources.pop(name, None)
            session.status.connection = Connection.FAILED
            if not self._all_checked.is_set():
                self._refusal = self._refusal or error
                self.stopping.set()
                return
            cause = str(error) if isinstance(error, StreamEcgError) else f"Unexpected {error!r}."
            self._failures.append(f"{name} was not monitored to the end. {cause}")
            self._person_views[name].send(Notice(f"Stopped. {cause}", is_error=True))
            self._person_views[name].send(Status(name, Connection.FAILED))

    def _tick(self) -> None:
        for view in self._views:
            for name, command in view.commands():
                if name in self._person_views and command.name in self.sessions[name].commands:
                    self._person_views[name].waiting.append(command)
                else:
                    self.queue.submit(command).add_done_callback(self._tell_of_error)
        self.queue.run_waiting(self.commands)
        self.recorder.tick(self)
        self._tell_of_ports()

    def _tell_of_error(self, answer: Future[Any]) -> None:
        if error := answer.exception():
            self.say(str(error), is_error=True)

    def _ask_all(self, command: Command) -> list[Future[Any]]:
        """Gives a command to each session that has not failed."""
        running = [
            s for s in self.sessions.values() if s.status.connection is not Connection.FAILED
        ]
        return [session.queue.submit(command) for session in running]

    def _start_afresh(self) -> None:
        wait_for(self._ask_all(Command("afresh")), _AFRESH_SECONDS)

    def _set(self, name: str, value: str) -> Future[None]:
        """Changes a setting for everyone, or for nobody if it does not suit someone."""
        for session in self.sessions.values():
            session.check_setting(name, value)
        return all_of(self._ask_all(Command("set", (name, value))))

    def _reset(self, what: str) -> Future[None]:
        return all_of(self._ask_all(Command("reset", (what,))))

    def _for_person(self, name: str, command: str) -> Future[Any]:
        """Gives one person's session a command."""
        if name not in self.sessions:
            raise SettingsError(
                f"There is no person {name[:40]!r}; use {', '.join(self.sessions)}."
            )
        session = self.sessions[name]
        return session.queue.submit(
            session.commands.only(("status", "set", "reset")).parse(command)
        )

    def _tell_of_ports(self) -> None:
        """Says once that there are more outlets than LSL has ports."""
        if self._has_told_of_ports:
            return
        outlets = [
            o for s in self.sessions.values() for o in [*s.publisher.outlets.by_track.values()]
        ]
        if any(outlet.has_chance_port for outlet in outlets):
            self._has_told_of_ports = True
            most = max(
                len(session.publisher.outlets.by_track) for session in self.sessions.values()
            )
            total = most * len(self.sessions)
            self.say(
                f"These {len(self.sessions)} people have about {total} outlets, which is more than LSL has "
                "ports, so other programs may not find them all. The recording is not affected. In the "
                f"lsl_api.cfg of each program, set PortRange = {2 * total + 32} under [ports]; or use fewer "
                "outlets, as with --spectrum none --measure none.",
                is_error=True,
            )

    def _close(self, threads: Sequence[threading.Thread]) -> None:
        for session in self.sessions.values():
            session.stopping.set()
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()
        if self._refusal:  # the error is all that there is to say
            self._views = ()
        self.recorder.close(self)
        self.queue.close()


class _Seat:
    """What one person's session knows of its group; it has the form of ``Membership``."""

    def __init__(self, group: Group, person: Person, settings: Settings) -> None:
        self._group, self._person, self._settings = group, person, settings

    @property
    def may_begin(self) -> bool:
        return self._group.is_checked

    @property
    def source_key(self) -> str:
        return self._person.device or self._person.stream

    @property
    def patience(self) -> float:
        return min(max(self._group.size / _UNHURRIED_PEOPLE, 1.0), _MOST_PATIENCE)

    def admit(self, inlet: Inlet) -> None:
        self._group.admit(self._person, self._settings, inlet)

    def first_to_store(self, stamps: Array) -> int:
        return self._group.first_to_store(self._person.name, stamps)
