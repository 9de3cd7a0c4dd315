"""The command table: each thing that can be done to a running session, by name and with typed arguments."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, get_origin

from streamecg.core.errors import SettingsError


class Command(NamedTuple):
    """A request to a session. ``name`` is one of its table's commands."""

    name: str
    arguments: tuple[Any, ...] = ()


class CommandTable:
    """Checks commands, and calls the function that each names.

    A function's annotations give its arguments' types. A path or a number may also come as text.
    """

    def __init__(self, functions: Mapping[str, Callable[..., Any]]) -> None:
        self._functions = dict(functions)

    def __contains__(self, name: str) -> bool:
        return name in self._functions

    def usage(self, name: str) -> str:
        """How a command is written, as in ``mark TEXT``."""
        return " ".join([name, *(parameter.name.upper() for parameter in self._parameters(name))])

    def run(self, command: Command) -> Any:
        """Carries out a command, and returns its answer. A wrong command raises, and changes nothing."""
        name, arguments = command
        if name not in self._functions:
            known = ", ".join(map(self.usage, self._functions))
            raise SettingsError(f"There is no command {name!r}; use one of: {known}.")
        parameters = self._parameters(name)
        if len(arguments) != len(parameters):
            raise SettingsError(f"{name} got {len(arguments)} arguments; write {self.usage(name)}.")
        values = [_converted(name, *pair) for pair in zip(parameters, arguments)]
        return self._functions[name](*values)

    def _parameters(self, name: str) -> list[inspect.Parameter]:
        return [*inspect.signature(self._functions[name]).parameters.values()]


def _converted(command: str, parameter: inspect.Parameter, value: Any) -> Any:
    kind = get_origin(parameter.annotation) or parameter.annotation
    try:
        if isinstance(value, kind):
            return value
        if isinstance(value, str) and kind in (Path, float, int):
            return kind(value)
    except ValueError:
        pass
    raise SettingsError(
        f"{parameter.name.upper()} of {command} is {value!r}; give a value of the type {kind.__name__}."
    )
