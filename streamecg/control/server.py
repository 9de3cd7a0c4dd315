"""The control socket: one thread reads every client's lines, and answers each client in order."""

import hmac
import ipaddress
import math
import selectors
import socket
import threading
import time
from collections import deque
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from streamecg.control.arrival import note_arrivals, receive
from streamecg.control.commands import Command, CommandQueue, CommandTable
from streamecg.control.protocol import (
    KEY_VARIABLE,
    LONGEST_LINE,
    REMOTE_COMMANDS,
    SHORTEST_KEY,
    Address,
    encode_answer,
    encode_error,
    key_from_environment,
)
from streamecg.core.errors import SettingsError, StreamEcgError

MOST_CLIENTS = 64
# A client with this many commands unanswered is not read until there are fewer.
_MOST_UNANSWERED = 256
# Answers are dropped while a client leaves this many bytes unread, so that its commands go on.
_MOST_UNREAD_BYTES = 1 << 16
# After this many lines the thread rests, so that a flood of them leaves the interpreter to the samples.
_LINES_AT_ONCE, _REST_SECONDS = 4, 0.002
# The seconds that a client has to send the key, and to read why it is refused.
_KEY_SECONDS, _FAREWELL_SECONDS = 5.0, 1.0
_RECEIVE_BYTES = 1 << 16


class Target(Protocol):
    """A run or a replay, as the socket sees it. Any thread may use these."""

    commands: CommandTable
    queue: CommandQueue

    def snapshot(self) -> dict[str, Any]:
        """The answer to ``status``."""

    def note_refusal(self, name: str, reason: str) -> None:
        """Tells the user of a command that has failed, since its sender may not read the answer."""


class _Line(NamedTuple):
    """A line as it came, with the time on the LSL clock. ``fault`` says why it cannot be a command."""

    data: bytes
    stamp: float
    fault: str = ""


class _Due(NamedTuple):
    """An answer that is owed. That of ``status`` is None, and is made when its turn comes."""

    name: str
    answer: Future[Any] | None


@dataclass(eq=False)
class _Client:
    connection: socket.socket
    needs_key: bool
    deadline: float
    partial: bytes = b""
    unsent: bytes = b""
    due: deque[_Due] = field(default_factory=deque)
    unparsed: int = 0  # its lines in the server's queue
    events: int = 0  # what the selector watches it for
    has_commanded: bool = False
    is_skipping: bool = False  # the rest of a line that is too long
    is_refused: bool = False
    has_ended: bool = False  # it will send nothing more


def listen(address: Address) -> socket.socket:
    """Opens the port. Raises if it is taken, or if other machines could reach it without a key."""
    key = key_from_environment()
    if key and len(key) < SHORTEST_KEY:
        raise SettingsError(f"{KEY_VARIABLE} is too short; use {SHORTEST_KEY} characters or more.")
    if not key and not _is_loopback(address.host):
        raise SettingsError(
            f"--control {address} would let other machines steer this one. Set {KEY_VARIABLE} to a secret "
            f"of {SHORTEST_KEY} characters or more, which each client must send first; or give only the port."
        )
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(address, family=family, backlog=MOST_CLIENTS)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", "") or error).partition(" (")[0]
        raise StreamEcgError(
            f"--control cannot listen on {address}: {cause}. Choose another port or host, or close "
            "the program that has it, such as LabRecorder."
        ) from None


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class ControlServer:
    """Passes the lines that come to ``listener`` on to a run or a replay, from now until ``close``.

    Commands are carried out in the order in which they came, whichever client sent them. No client can
    make it wait, and a client that never reads loses only its answers.
    """

    def __init__(self, listener: socket.socket, target: Target) -> None:
        self.address = Address(*listener.getsockname()[:2])
        self._listener, self._target = listener, target
        note_arrivals(listener)
        self._table = target.commands.only(REMOTE_COMMANDS)
        self._key = key_from_environment().encode(errors="surrogateescape")
        self._clients: list[_Client] = []
        self._lines: deque[tuple[_Client, _Line]] = deque()
        self._alarm, self._bell = socket.socketpair()
        self._selector = selectors.DefaultSelector()
        for own in (listener, self._alarm, self._bell):
            own.setblocking(False)
        for watched in (listener, self._alarm):
            self._selector.register(watched, selectors.EVENT_READ)
        self._is_closing = False
        self._thread = threading.Thread(target=self._serve, name="control", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Sends the answers that are ready, and closes every connection."""
        self._is_closing = True
        self._wake()
        self._thread.join()
        for client in self._clients:
            self._answer(client)
            client.connection.close()
        for own in (self._selector, self._listener, self._alarm, self._bell):
            own.close()

    def _wake(self, *_: object) -> None:
        with suppress(OSError):  # it is full, and so will wake anyway, or it is closed
            self._bell.send(b".")

    def _serve(self) -> None:
        while not self._is_closing:
            ready = {key.fileobj: events for key, events in self._selector.select(self._timeout)}
            if self._alarm in ready:
                self._alarm.recv(_RECEIVE_BYTES)
            # The oldest first, for scripts that send each command on a new connection.
            for client in self._clients:
                if ready.get(client.connection, 0) & selectors.EVENT_READ:
                    self._receive(client)
            if self._listener in ready:
                self._accept()
            for _ in range(min(len(self._lines), _LINES_AT_ONCE)):
                self._take(*self._lines.popleft())
            for client in [*self._clients]:
                self._answer(client)
                self._watch_or_close(client)
            if self._lines:
                time.sleep(_REST_SECONDS)

    @property
    def _timeout(self) -> float | None:
        if self._lines:
            return 0.0
        deadline = min((client.deadline for client in self._clients), default=math.inf)
        return None if math.isinf(deadline) else max(deadline - time.monotonic(), 0.0)

    def _accept(self) -> None:
        try:
            connection, _ = self._listener.accept()
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError:  # it has gone again, or this process may open no more files
            time.sleep(_REST_SECONDS)
            return
        if len(self._clients) >= MOST_CLIENTS:
            reason = f"{MOST_CLIENTS} clients are connected already; close one of them."
            self._target.note_refusal("", reason)
            with connection, suppress(OSError):
                connection.send(encode_error("", reason))
                connection.recv(_RECEIVE_BYTES)  # or closing would reset it, and lose the answer
            return
        deadline = time.monotonic() + _KEY_SECONDS if self._key else math.inf
        self._clients.append(client := _Client(connection, bool(self._key), deadline))
        self._receive(client)

    def _receive(self, client: _Client) -> None:
        try:
            data, stamp = receive(client.connection, _RECEIVE_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data, stamp = b"", math.nan
        client.has_ended = not data
        lines = [] if client.is_refused else self._cut_into_lines(client, data, stamp)
        client.unparsed += len(lines)
        self._lines.extend((client, line) for line in lines)

    def _cut_into_lines(self, client: _Client, data: bytes, stamp: float) -> list[_Line]:
        too_long = f"A line has over {LONGEST_LINE} bytes; send a shorter one."
        if not data:
            unfinished = "The last line has no end, so it may be cut short; end it with a newline."
            return [_Line(client.partial, stamp, unfinished)] if client.partial.strip() else []
        if client.is_skipping:
            _, newline, data = data.partition(b"\n")
            client.is_skipping = not newline
        *whole, client.partial = (client.partial + data).split(b"\n")
        if len(client.partial) > LONGEST_LINE:
            whole, client.partial, client.is_skipping = [*whole, client.partial], b"", True
        return [
            # Lines that come together get stamps in their order.
            _Line(
                line,
                stamp + 1e-7 * (place + 1 - len(whole)),
                too_long if len(line) > LONGEST_LINE else "",
            )
            for place, line in enumerate(whole)
            if line.strip()
        ]

    def _take(self, client: _Client, line: _Line) -> None:
        """Passes one line on as a command, or refuses it."""
        client.unparsed -= 1
        if client.is_refused:
            return
        if client.needs_key:
            self._check_key(client, line)
            return
        # Some languages begin a stream of UTF-8 with a byte order mark.
        name = (line.data.decode("utf-8-sig", "replace").split() or [""])[0]
        name = name if name in self._table else ""
        client.has_commanded |= bool(name)
        try:
            command = self._command_in(line)
        except SettingsError as error:
            self._refuse(client, name, str(error), closes=not client.has_commanded)
            return
        answer = None if name == "status" else self._target.queue.submit(command)
        client.due.append(_Due(name, answer))
        if answer:
            answer.add_done_callback(lambda _: self._note_answer(name, answer))

    def _command_in(self, line: _Line) -> Command:
        if line.fault:
            raise SettingsError(line.fault)
        try:
            return self._table.parse(line.data.decode("utf-8-sig"))._replace(stamp=line.stamp)
        except UnicodeDecodeError:
            raise SettingsError("The line is not UTF-8; send it in that encoding.") from None

    def _check_key(self, client: _Client, line: _Line) -> None:
        if hmac.compare_digest(line.data.strip(), self._key) and not line.fault:
            client.needs_key, client.deadline = False, math.inf
        else:
            reason = f"The first line is not the key; send the value of {KEY_VARIABLE} first."
            self._refuse(client, "", reason, closes=True)

    def _refuse(self, client: _Client, name: str, reason: str, *, closes: bool) -> None:
        answer: Future[Any] = Future()
        answer.set_exception(SettingsError(reason))
        client.due.append(_Due(name, answer))
        self._target.note_refusal(name, reason)
        if closes:
            client.is_refused, client.deadline = True, time.monotonic() + _FAREWELL_SECONDS

    def _note_answer(self, name: str, answer: Future[Any]) -> None:
        if error := answer.exception():
            self._target.note_refusal(name, str(error))
        self._wake()

    def _answer(self, client: _Client) -> None:
        """Sends as much of the answers that are ready as the client takes."""
        while client.due and (client.due[0].answer is None or client.due[0].answer.done()):
            name, answer = client.due.popleft()
            if len(client.unsent) > _MOST_UNREAD_BYTES:
                continue
            if answer and answer.exception():
                client.unsent += encode_error(name, str(answer.exception()))
            else:
                content = answer.result() if answer else self._target.snapshot()
                client.unsent += encode_answer(name, content)
        if not client.unsent:
            return
        try:
            client.unsent = client.unsent[client.connection.send(client.unsent) :]
            if client.is_refused and not client.unsent:
                client.connection.shutdown(socket.SHUT_WR)
        except BlockingIOError:
            pass
        except OSError:  # it has closed without reading; what it has sent still counts
            client.unsent = b""

    def _watch_or_close(self, client: _Client) -> None:
        owed = len(client.due) + client.unparsed
        is_over = client.has_ended and not (owed or client.unsent)
        is_over |= time.monotonic() >= client.deadline
        events = selectors.EVENT_WRITE if client.unsent else 0
        if not client.has_ended and owed < _MOST_UNANSWERED:
            events |= selectors.EVENT_READ
        events = 0 if is_over else events
        if events != client.events:
            if client.events:
                self._selector.unregister(client.connection)
            if events:
                self._selector.register(client.connection, events)
            client.events = events
        if is_over:
            self._clients.remove(client)
            client.connection.close()
