"""Steers a run or a replay in another process."""

from typing import Any, Self

from streamecg.api.steering import ReplaySteering, RunSteering
from streamecg.control.client import ANSWER_SECONDS, Connection, content_of
from streamecg.control.protocol import parse_address


class Remote(RunSteering, ReplaySteering):
    """A connection to a run or a replay that was started with ``--control``.

    It has the command methods of ``Monitor`` and ``Player``. Each method waits for its answer, and raises
    ``SettingsError`` if the command is refused. Leaving the ``with`` block closes only the connection.

    Parameters
    ----------
    port : int or str
        The port, or ``"HOST:PORT"``.
    key : str or None
        The default is the environment variable ``STREAMECG_CONTROL_KEY``.
    timeout : float
        The longest wait for an answer, in seconds.

    Examples
    --------
    >>> with streamecg.Player("test:ecg", control=22346), streamecg.Remote(22346) as remote:
    ...     remote.pause()
    ...     remote.seek(30)
    ...     print(remote.status()["position"])
    30.0
    """

    def __init__(
        self, port: int | str, *, key: str | None = None, timeout: float = ANSWER_SECONDS
    ) -> None:
        self._connection = Connection(parse_address(port), key, timeout)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def send(self, line: str) -> dict[str, Any]:
        """Gives any command as a line of text, such as ``"person anna set lead II"``."""
        return content_of(self._connection.ask(line))

    def close(self) -> None:
        """Closes the connection."""
        self._connection.close()

    def _send(self, name: str, *arguments: Any) -> dict[str, Any]:
        return self.send(" ".join([name, *map(str, arguments)]))
