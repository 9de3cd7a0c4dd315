"""The methods that steer a run or a replay, in this process or through a socket."""

import os
from collections.abc import Iterable
from typing import Any

from streamecg.core.errors import SettingsError


class Steering:
    """What a run and a replay have in common. A wrong command raises, and changes nothing."""

    def _send(self, name: str, *arguments: Any) -> dict[str, Any]:
        """Gives one command, and waits for its answer."""
        raise NotImplementedError

    def status(self) -> dict[str, Any]:
        """The present state, with None for each number that is withheld."""
        return self._send("status")

    def quit(self) -> None:
        """Ends the run or the replay."""
        self._send("quit")


class RunSteering(Steering):
    """The commands of a run."""

    def mark(self, text: str) -> None:
        """Sets a marker at this moment."""
        self._send("mark", str(text))

    def set(self, name: str, value: Any) -> None:
        """Changes a setting, and returns once the new value is in force."""
        self._send("set", name, _as_text(value))

    def reset(self, what: str = "canceller") -> None:
        """Makes the adaptive canceller learn its weights again."""
        self._send("reset", what)

    def filename(self, **fields: Any) -> None:
        """Sets parts of the next recording's name.

        They are ``root``, ``template``, ``participant``, ``session``, ``task``, ``run``, ``acquisition``
        and ``modality``.
        """
        texts = {name: _as_text(value) for name, value in fields.items()}
        for name, text in texts.items():
            if "{" in text or "}" in text:
                raise SettingsError(f"{name} is {text!r}; leave out the braces.")
        self._send("filename", " ".join(f"{{{name}:{text}}}" for name, text in texts.items()))

    def start(self) -> None:
        """Starts a recording. The run forgets the intervals and beat shapes that it has learnt."""
        self._send("start")

    def stop(self) -> None:
        """Stops the recording, and returns once its file is complete. The run goes on."""
        self._send("stop")

    def select(self, which: str = "all") -> None:
        """Records ``"all"`` marker streams, or ``"none"`` but those that ``markers`` names."""
        self._send("select", which)

    def update(self) -> None:
        """Looks for new marker streams."""
        self._send("update")


class ReplaySteering(Steering):
    """The commands of a replay."""

    def pause(self) -> None:
        """Sends nothing more until ``resume``."""
        self._send("pause")

    def resume(self) -> None:
        """Goes on from the same sample, with the stamps of the present."""
        self._send("resume")

    def seek(self, seconds: float) -> None:
        """Jumps to this second of the recording."""
        self._send("seek", seconds)

    def speed(self, factor: float) -> None:
        """Plays at this many times real time. The outlets are opened again, with the same ids."""
        self._send("speed", factor)

    def next(self) -> None:
        """Goes on with the next recording of the playlist."""
        self._send("next")

    def fault(self, kind: str, seconds: float) -> None:
        """Starts a ``"dropout"``, a ``"disconnect"``, a ``"lead-off"`` or a noise, such as ``"white:6"``."""
        self._send("fault", kind, seconds)

    def clear(self) -> None:
        """Ends the faults that are on."""
        self._send("clear")


def _as_text(value: Any) -> str:
    """A value as the command line would give it."""
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, Iterable) and not isinstance(value, str | os.PathLike):
        return ",".join(map(str, value)) or "none"
    return str(value)
