"""What the two ends of a control connection agree on: the address, the key, the limits and the answers."""

import json
import math
import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from streamecg.core.errors import SettingsError

# These are answered as LabRecorder answers them. All others get a line of JSON.
LABRECORDER_COMMANDS = ("update", "select", "filename", "start", "stop")
# A command that is not listed here cannot be sent through the socket.
REMOTE_COMMANDS = (
    *LABRECORDER_COMMANDS, "status", "mark", "set", "reset", "person",
    "pause", "resume", "seek", "speed", "next", "fault", "clear", "quit",
)  # fmt: skip
LONGEST_LINE = 4096
KEY_VARIABLE, SHORTEST_KEY = "STREAMECG_CONTROL_KEY", 16
LOOPBACK = "127.0.0.1"
OK, ERROR = b"OK", b"ERROR"


class Address(NamedTuple):
    """Where a run or a replay listens for commands."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(value: int | str) -> Address:
    """Reads ``[HOST:]PORT``. An IPv6 host stands in square brackets."""
    found = re.fullmatch(
        r"(?:\[([0-9a-fA-F:.]+)\]:|([\w.-]+):)?([0-9]{1,5})", str(value).strip(), re.A
    )
    if not found or int(found[3]) > 65535:
        raise SettingsError(
            f"The control address is {value!r}; give a port up to 65535, such as 22345, or HOST:PORT."
        )
    return Address(found[1] or found[2] or LOOPBACK, int(found[3]))


def key_from_environment() -> str:
    return os.environ.get(KEY_VARIABLE, "").strip()


def encode_answer(name: str, content: Mapping[str, Any] | None = None) -> bytes:
    """The answer to a command that has succeeded."""
    if name in LABRECORDER_COMMANDS:
        return OK
    return _json_line({"ok": True, **(content or {})})


def encode_error(name: str, reason: str) -> bytes:
    """The answer to a command that has failed."""
    if name in LABRECORDER_COMMANDS:
        return ERROR + f" {' '.join(reason.split())}\n".encode(errors="replace")
    return _json_line({"ok": False, "error": reason})


def number_or_none(value: float) -> float | None:
    """A number for a status. JSON has no NaN, so a value that is withheld is None."""
    return float(value) if math.isfinite(value) else None


def _json_line(content: Mapping[str, Any]) -> bytes:
    return json.dumps(content, allow_nan=False).encode() + b"\n"
