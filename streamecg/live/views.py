"""The views that show what a session does: the terminal, and perhaps a window."""

import math
import shutil
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Protocol

from streamecg.control.commands import Command
from streamecg.core.results import Vitals
from streamecg.live.messages import Connection, Message, Notice, Status

# The seconds between status lines on a terminal, and in a log for its first lines and after them.
_TERMINAL_SECONDS, _EARLY_LOG_SECONDS, _LOG_SECONDS = 0.25, 2, 60
_EARLY_LOG_LINES = 100
_MOST_NAMED = 4


class View(Protocol):
    """Shows a session's messages, and may send it commands."""

    @property
    def draws(self) -> bool:
        """Whether it wants samples and spectra."""

    def send(self, message: Message) -> None:
        """Takes a message. It must never wait."""

    def commands(self) -> list[Command]:
        """The commands given since the last call."""

    def close(self) -> None: ...


def _rate(vitals: Vitals) -> str:
    return "--" if math.isnan(vitals.heart_rate) else f"{vitals.heart_rate:.0f}"


def bad_channels_text(states: Mapping[str, str]) -> str:
    """Names the first few channels that are not good, as in ``C3 flat, O2 noisy``."""
    named = [f"{label} {state}" for label, state in states.items()]
    more = f", and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
    return ", ".join(named[:_MOST_NAMED]) + more


def status_line(status: Status) -> str:
    """The status as one line for a terminal."""
    vitals = status.vitals
    if status.trouble:
        return f"{status.source}: {status.trouble}".removeprefix(": ")
    parts = [f"{status.source}:"]
    if vitals.reason != "no ECG":
        parts += [
            f"HR {_rate(vitals)} bpm",
            f"quality {vitals.quality:.2f} {vitals.reason}".strip(),
        ]
    if status.bad_channels:
        parts.append(bad_channels_text(status.bad_channels))
    if status.rhythm:
        parts.append(f"likely {status.rhythm}")
    if status.fetal:
        parts.append(f"fetal {_rate(status.fetal)} bpm")
    delay = [f"delay {1000 * status.delay:.0f} ms"] if math.isfinite(status.delay) else []
    parts += [f"{status.rate:.1f} Hz", *delay, f"lost {status.lost}"]
    if status.losing_packets:
        parts.append("LOSING PACKETS")
    if status.canceller_trouble:
        parts.append(status.canceller_trouble.upper())
    if status.pulses:
        parts.insert(3, str(status.pulses))
    if status.hum:
        parts.append(f"hum {status.hum:.1f} Hz")
    return "  ".join([*parts, "recording" if status.recording else ""]).rstrip()


class TerminalView:
    """Prints notices, and a status line: rewritten in place on a terminal, else every few seconds."""

    draws = False

    def __init__(self) -> None:
        self._in_place = sys.stderr.isatty()
        self._due = time.monotonic() + 1
        self._printed = self._width = 0

    def send(self, message: Message) -> None:
        if isinstance(message, Notice):
            self._write(message.text, "\n")
        elif isinstance(message, Status):
            self.show_line(partial(status_line, message), is_worth_logging=not message.trouble)

    def show_line(self, line: Callable[[], str], *, is_worth_logging: bool) -> None:
        """Prints a status line, if one is due."""
        if time.monotonic() < self._due:
            return
        self._printed += 1
        if self._in_place:
            self._due = time.monotonic() + _TERMINAL_SECONDS
            self._write(line()[: shutil.get_terminal_size().columns - 1], "")
        elif is_worth_logging:
            is_early = self._printed < _EARLY_LOG_LINES
            self._due = time.monotonic() + (_EARLY_LOG_SECONDS if is_early else _LOG_SECONDS)
            self._write(line(), "\n")

    def commands(self) -> list[Command]:
        return []

    def close(self) -> None:
        self._write("", "")

    def _write(self, text: str, end: str) -> None:
        try:
            # Spaces wipe the last status, since old Windows consoles know no escape codes.
            wipe = f"\r{' ' * self._width}\r" if self._in_place else ""
            self._width = 0 if end else len(text)
            print(wipe + text, end=end, file=sys.stderr, flush=True)
        except OSError:  # a closed pipe is no reason to stop monitoring
            self._in_place = False


class GroupTerminal:
    """Prints the notices of several people, each with the name, and one status line for all."""

    draws = False

    def __init__(self, names: Sequence[str]) -> None:
        self._terminal, self._lock = TerminalView(), threading.Lock()
        self._statuses = {name: Status(name, Connection.SEARCHING) for name in names}

    def send(self, message: tuple[str, Message]) -> None:
        name, content = message
        with self._lock:
            if isinstance(content, Notice):
                self._terminal.send(Notice(f"[{name}] {content.text}" if name else content.text))
            elif isinstance(content, Status):
                self._statuses[name] = content
                self._terminal.show_line(self._line, is_worth_logging=not content.trouble)

    def commands(self) -> list[tuple[str, Command]]:
        return []

    def close(self) -> None:
        self._terminal.close()

    def _line(self) -> str:
        parts = [
            f"{name} {_rate(status.vitals)} {status.trouble or status.vitals.reason}".strip()
            for name, status in self._statuses.items()
        ]
        is_recording = any(status.recording for status in self._statuses.values())
        return f"HR: {' | '.join(parts)}{'  recording' if is_recording else ''}"
