"""A replay in a terminal: keys that steer it, and a line that shows where it is."""

import os
import re
import select
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, Self

from streamecg.control.commands import Command
from streamecg.control.replay_state import ReplayState
from streamecg.live.messages import Notice
from streamecg.live.views import TerminalView
from streamecg.simulation.replay.player import Player

KEYS_TEXT = (
    "Keys: space pauses; left and right arrows jump 10 s; + and - change the speed; n plays the next "
    "file; d, x, l and m give a dropout, a disconnect, a lead-off and movement; q quits."
)
_FAULTS = {"d": ("dropout", 1), "x": ("disconnect", 3), "l": ("lead-off", 5), "m": ("movement", 2)}
_LEFT, _RIGHT = "\x1b[D", "\x1b[C"
_JUMP_SECONDS, _PAUSE_SECONDS = 10.0, 0.05
# A key is one character, or an escape sequence.
_KEY = re.compile(r"\x1b[\[O][0-9;]*[A-Za-z~]|.", re.S)


def command_for(key: str, state: ReplayState) -> Command | None:
    """What a key asks of a replay in this state."""
    if key in _FAULTS:
        return Command("fault", _FAULTS[key])
    if key in (_LEFT, _RIGHT):
        return Command("seek", (state.moved(_JUMP_SECONDS if key == _RIGHT else -_JUMP_SECONDS),))
    if key in ("+", "=", "-"):
        return Command("speed", (state.next_speed(-1 if key == "-" else 1),))
    name = {" ": "resume" if state.is_paused else "pause", "n": "next", "q": "quit"}.get(key)
    return Command(name) if name else None


def _status_line(state: ReplayState) -> str:
    parts = [
        f"{state.file} ({state.number} of {state.files})" if state.files > 1 else state.file,
        f"{state.position:.1f} of {state.length:.0f} s",
        f"speed {state.speed:g}",
        *(["PAUSED"] if state.is_paused else []),
        *map(str.upper, state.faults),
    ]
    return "  ".join(parts)


class ReplayTerminal:
    """Prints a replay's messages. If the terminal ``has_keys`` for it, ``steer`` makes them work."""

    def __init__(self) -> None:
        self._view, self._lock = TerminalView(), threading.Lock()
        self._cleanup, self._stopping = ExitStack(), threading.Event()
        self.has_keys = _is_in_foreground()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._cleanup.close()
        self._view.close()

    def say(self, text: str) -> None:
        with self._lock:
            self._view.send(Notice(text))

    def steer(self, player: Player) -> None:
        if self.has_keys:
            self._cleanup.enter_context(_single_keys())
            self.say(KEYS_TEXT)
            thread = threading.Thread(target=self._follow, args=(player,), name="keys", daemon=True)
            thread.start()
            self._cleanup.callback(thread.join)

    def _follow(self, player: Player) -> None:
        while not self._stopping.is_set():
            for key in _typed_keys():
                if command := command_for(key, player.state):
                    self._tell_of_error(player.queue.submit(command))
            if sys.stderr.isatty():
                with self._lock:
                    self._view.show_line(
                        partial(_status_line, player.state), is_worth_logging=False
                    )

    def _tell_of_error(self, answer: Future[Any]) -> None:
        """Waits for the answer, so that the next key starts from the new state."""
        if error := answer.exception():
            self.say(str(error))


def _is_in_foreground() -> bool:
    """Whether keys are ours to read. A background job that reads them is stopped."""
    if not (sys.stdin and sys.stdin.isatty()):
        return False
    with suppress(OSError):
        return sys.platform == "win32" or os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    return True  # it is not this process's controlling terminal, so there is no job control


@contextmanager
def _single_keys() -> Iterator[None]:
    """Makes the terminal give each key at once, and not show it."""
    if sys.platform == "win32":
        yield
        return
    import termios
    import tty

    usual = termios.tcgetattr(sys.stdin)
    tty.setcbreak(sys.stdin, termios.TCSANOW)
    try:
        yield
    finally:
        with suppress(termios.error):  # the terminal may have gone
            if _is_in_foreground():
                termios.tcsetattr(sys.stdin, termios.TCSANOW, usual)


def _typed_keys() -> list[str]:
    """The keys that are typed within a short wait."""
    if sys.platform == "win32":
        import msvcrt

        if msvcrt.kbhit():
            key = msvcrt.getwch()
            return [{"K": _LEFT, "M": _RIGHT}.get(msvcrt.getwch(), "") if key in "\0\xe0" else key]
    elif _is_in_foreground():
        with suppress(OSError):
            if not select.select([sys.stdin], [], [], _PAUSE_SECONDS)[0]:
                return []
            if typed := os.read(sys.stdin.fileno(), 256).decode(errors="replace"):
                return [key.replace("\x1bO", "\x1b[") for key in _KEY.findall(typed)]
    time.sleep(_PAUSE_SECONDS)
    return []
