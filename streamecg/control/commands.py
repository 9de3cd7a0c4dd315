"""The command table: each thing that can be done to a run or a replay, by name and with typed arguments."""

import inspect
import math
import threading
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial, wraps
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, get_origin

from streamecg.core.errors import SettingsError, StreamEcgError

Functions = Mapping[str, Callable[..., Any]]
_KIND_NAMES = {float: "a number", int: "a whole number", str: "a text", Path: "a path"}


class HasEnded(StreamEcgError):
    """A command came too late."""


class Command(NamedTuple):
    """A request to a run or a replay. ``name`` is one of its table's commands.

    ``stamp`` is when it was given, on the LSL clock, or NaN for the moment that it is carried out.
    """

    name: str
    arguments: tuple[Any, ...] = ()
    stamp: float = math.nan


class CommandTable:
    """Checks commands, and calls the function that each names.

    A function's annotations give its arguments' types. A path or a number may also come as text.
    A function with the keyword ``stamp`` gets the command's. One whose work goes on after it has
    returned gives a ``Future`` of its answer.
    """

    def __init__(self, functions: Functions) -> None:
        self._functions = dict(functions)
        signatures = {name: inspect.signature(f).parameters for name, f in functions.items()}
        self._parameters = {
            name: [p for p in parameters.values() if p.kind is not p.KEYWORD_ONLY]
            for name, parameters in signatures.items()
        }
        self._stamped = {name for name in signatures if "stamp" in signatures[name]}

    def __contains__(self, name: str) -> bool:
        return name in self._functions

    def only(self, names: Collection[str]) -> "CommandTable":
        """The table of those of its commands that have these names."""
        return CommandTable({n: self._functions[n] for n in names if n in self._functions})

    def usage(self, name: str) -> str:
        """How a command is written, as in ``mark TEXT``."""
        return " ".join([name, *(parameter.name.upper() for parameter in self._parameters[name])])

    def parse(self, line: str) -> Command:
        """Reads a command from its words. A last argument that is a text may have spaces."""
        name, *rest = line.split(maxsplit=1) or [""]
        parameters = self._parameters.get(name, [])
        ends_in_text = parameters and parameters[-1].annotation is str
        words = "".join(rest).strip().split(maxsplit=len(parameters) - 1 if ends_in_text else -1)
        return self.checked(Command(name, tuple(words)))

    def checked(self, command: Command) -> Command:
        """The command with its arguments in their types. Raises if it does not fit the table."""
        name, arguments, _ = command
        if name not in self._functions:
            known = ", ".join(map(self.usage, self._functions))
            raise SettingsError(f"There is no command {name[:40]!r}; use one of: {known}.")
        parameters = self._parameters[name]
        if len(arguments) != len(parameters):
            raise SettingsError(f"{name} got {len(arguments)} arguments; write {self.usage(name)}.")
        values = (_converted(name, *pair) for pair in zip(parameters, arguments))
        return command._replace(arguments=tuple(values))

    def run(self, command: Command) -> Any:
        """Carries out a command, and returns its answer. A wrong command raises, and changes nothing."""
        name, arguments, stamp = self.checked(command)
        options = {"stamp": stamp} if name in self._stamped else {}
        return self._functions[name](*arguments, **options)

    def forwarded_to(self, queue: "CommandQueue") -> Functions:
        """Its functions for another table. They only queue their command for this table's own thread."""

        def forward(name: str, *arguments: Any) -> Future[Any]:
            return queue.submit(Command(name, arguments))

        return {name: wraps(f)(partial(forward, name)) for name, f in self._functions.items()}


class CommandQueue:
    """Takes commands from any thread, for the one thread that may carry them out.

    ``whose`` names what they steer, for the error once that has ended.
    """

    def __init__(self, whose: str) -> None:
        self.waiting: deque[tuple[Command, Future[Any]]] = deque()
        self.has_news = threading.Event()
        self._whose, self._lock, self._is_closed = whose, threading.RLock(), False
        self._unanswered: set[Future[Any]] = set()

    def submit(self, command: Command) -> Future[Any]:
        """Queues a command, and returns its answer to come. It never waits."""
        answer: Future[Any] = Future()
        with self._lock:
            self._unanswered.add(answer)
            answer.add_done_callback(self._unanswered.discard)
            if self._is_closed:
                self.close()
            else:
                self.waiting.append((command, answer))
        self.has_news.set()
        return answer

    def run_waiting(self, table: CommandTable) -> None:
        """Carries out the commands that wait, in their order."""
        self.has_news.clear()
        for _ in range(len(self.waiting)):
            command, answer = self.waiting.popleft()
            try:
                result = table.run(command)
            except StreamEcgError as error:
                answer.set_exception(error)
                continue
            if isinstance(result, Future):
                result.add_done_callback(partial(self._pass_on, answer))
            else:
                answer.set_result(result)

    def close(self) -> None:
        """Fails each command that has no answer yet, and all later ones."""
        with self._lock:
            self._is_closed = True
            self.waiting.clear()
            for answer in self._unanswered.copy():
                answer.set_exception(HasEnded(f"The {self._whose} has ended; start it again."))

    def _pass_on(self, answer: Future[Any], result: Future[Any]) -> None:
        with self._lock:
            if answer.done():
                return
            if error := result.exception():
                answer.set_exception(error)
            else:
                answer.set_result(result.result())


def answered(value: Any = None) -> Future[Any]:
    """An answer that is ready."""
    answer: Future[Any] = Future()
    answer.set_result(value)
    return answer


def all_of(answers: Sequence[Future[Any]]) -> Future[None]:
    """The answer that is ready once all of these are. It has the first of their errors."""
    whole: Future[None] = Future()
    left, lock = set(answers), threading.Lock()

    def note(answer: Future[Any]) -> None:
        with lock:
            left.remove(answer)
            if left:
                return
        if error := next(filter(None, map(Future.exception, answers)), None):
            whole.set_exception(error)
        else:
            whole.set_result(None)

    for answer in set(answers):
        answer.add_done_callback(note)
    return whole if answers else answered()


def _converted(command: str, parameter: inspect.Parameter, value: Any) -> Any:
    kind = get_origin(parameter.annotation) or parameter.annotation
    if isinstance(value, kind):
        return value
    is_number = kind is float and isinstance(value, Real) and not isinstance(value, bool)
    if is_number or (isinstance(value, str) and kind in (Path, float, int)):
        with suppress(ValueError):
            return kind(value)
    wanted = _KIND_NAMES.get(kind, f"a value of the type {kind.__name__}")
    raise SettingsError(f"{parameter.name.upper()} of {command} is {value!r}; give {wanted}.")
