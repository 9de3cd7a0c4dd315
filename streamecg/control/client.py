"""The client's end of a control connection."""

import json
import socket
import threading
from typing import Any

from streamecg.control.protocol import ERROR, OK, Address, key_from_environment
from streamecg.core.errors import SettingsError, StreamEcgError

# New settings may have to be compiled before they are answered.
ANSWER_SECONDS = 120.0
_CONNECT_SECONDS = 5.0
_LONGEST_ANSWER = 1 << 24


class Connection:
    """Sends lines to a run or a replay, and waits up to ``timeout`` seconds for each answer.

    Any thread may use it. With no ``key``, that of the environment is sent, if there is one.
    """

    def __init__(self, address: Address, key: str | None, timeout: float) -> None:
        self._address, self._lock = address, threading.Lock()
        try:
            self._socket = socket.create_connection(address, _CONNECT_SECONDS)
        except (OSError, UnicodeError) as error:
            raise StreamEcgError(
                f"Nothing answers at {address} ({getattr(error, 'strerror', None) or error}); start the "
                f"run or the replay with --control {address.port}."
            ) from None
        self._socket.settimeout(timeout)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._answers = self._socket.makefile("rb")
        if key := key_from_environment() if key is None else key:
            self._socket.sendall(f"{key}\n".encode(errors="surrogateescape"))

    def ask(self, line: str) -> str:
        """Sends one command, and returns its answer as it came, without the newline."""
        if not line.strip() or "\n" in line:
            raise SettingsError("A command is one line of text; take out the line break.")
        with self._lock:
            try:
                self._socket.sendall(f"{line}\n".encode(errors="replace"))
                answer = self._answers.read(len(OK))
                if answer != OK:
                    answer += self._answers.readline(_LONGEST_ANSWER)
            except TimeoutError:
                self.close()  # or its late answer would be taken for that of the next command
                raise StreamEcgError(
                    f"{self._address} has not answered {line!r} in time; connect again, and ask for its status."
                ) from None
            except (OSError, ValueError):
                answer = b""
        if not answer:
            raise StreamEcgError(
                f"The connection to {self._address} is closed; check that the run or the replay is "
                "still going, and connect again."
            )
        return answer.decode(errors="replace").strip()

    def close(self) -> None:
        self._answers.close()
        self._socket.close()


def content_of(answer: str) -> dict[str, Any]:
    """What an answer says beside that it is ok. Raises with the reason if it is an error."""
    if answer == OK.decode():
        return {}
    if answer.startswith(ERROR.decode()):
        raise SettingsError(answer[len(ERROR) :].strip())
    try:
        content = dict(json.loads(answer))
        is_ok = content.pop("ok")
    except (ValueError, TypeError, KeyError):
        raise StreamEcgError(
            f"The answer {answer[:60]!r} is not streamecg's; check the port."
        ) from None
    if not is_ok:
        raise SettingsError(content.get("error", answer))
    return content
