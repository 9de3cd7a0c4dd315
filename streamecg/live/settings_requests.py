"""Changes of settings that a running session is asked for."""

from collections.abc import Mapping
from concurrent.futures import Future
from typing import Any, NamedTuple

from streamecg.core.errors import SettingsError
from streamecg.measures import PLUGINS
from streamecg.settings import Settings

# Why the command ``set`` does not change these.
_FIXED = {
    "model": "it would load a file",
    "person": "it would give this run another person's channels",
}


class Request(NamedTuple):
    """Settings to change, and the answer once they are in force.

    They are checked against the source, for which it waits ``until`` this time on the monotonic clock.
    """

    changes: Mapping[str, Any]
    answer: Future[None]
    until: float


def remote_changes(settings: Settings, name: str, value: str) -> dict[str, str]:
    """The changes that ``set NAME VALUE`` asks for. Raises if they are wrong, or would load a model or code."""
    changed, name = settings.changed({name: value}), name.lower().replace("-", "_")
    if name in _FIXED:
        raise SettingsError(
            f"{name} cannot be set by a command, as {_FIXED[name]}; start the run with --{name}."
        )
    added = [measure for measure in changed.measure if measure not in settings.measure]
    if plugins := [measure for measure in added if measure in PLUGINS.packages]:
        raise SettingsError(
            f"{plugins[0]} is a plug-in, and a command loads no code; start the run with it in --measure."
        )
    return {name: value}
