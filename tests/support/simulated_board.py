"""A board on a pseudo-terminal, whose lines come in bunches as from a USB adapter."""

import os
import threading
import time
from contextlib import suppress

import numpy as np

from systems import pseudo_terminal


class Board:
    """``line`` makes the bytes for a sample's time and value. With no ``fs``, the wire sets the pace.

    It is reached through the link ``path``. At another rate than ``baud``, it gives garbage.
    ``old`` bytes come before its reset, and the ``boot`` text after that at 115200 baud.
    """

    def __init__(
        self, path, signal, line, *, fs=None, baud=115_200, greeting=b"", old=b"", boot=b""
    ):
        self.path, self._signal, self._line, self._fs, self._baud = path, signal, line, fs, baud
        self._greeting, self.began = greeting, time.monotonic() + 0.3
        self._old, self._boot = old, boot
        self.plug_in()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.unplug()

    def plug_in(self):
        self._ours, self._theirs = pseudo_terminal()
        self.path.symlink_to(os.ttyname(self._theirs))
        self._is_over, self._thread = False, threading.Thread(target=self._send)
        self._thread.start()

    def unplug(self):
        self._is_over = True
        self._thread.join()
        self.path.unlink()
        os.close(self._ours)
        os.close(self._theirs)

    def _send(self):
        import termios

        rng, waiting = np.random.default_rng(0), b""
        while termios.tcgetattr(self._theirs)[4] == termios.B38400 and not self._is_over:
            time.sleep(0.02)  # until the port is opened
        time.sleep(0.1)
        os.write(self._ours, self._old)
        time.sleep(1.8 if self._old else 0.2)
        is_understood = termios.tcgetattr(self._theirs)[4] == termios.B115200
        os.write(self._ours, self._boot if is_understood else rng.bytes(len(self._boot) // 12))
        time.sleep(0.5 * bool(self._boot))
        waiting, now = b"17\r\n" + self._greeting, time.monotonic() - self.began
        while not self._is_over:
            time.sleep(0.016)
            while now < time.monotonic() - self.began:
                line = self._line(now, self._signal[round(now * 1000) % len(self._signal)])
                waiting = waiting + line
                now = now + (1 / self._fs if self._fs else 10 * len(line) / self._baud)
            is_understood = termios.tcgetattr(self._theirs)[4] == getattr(termios, f"B{self._baud}")
            with suppress(BlockingIOError):
                os.write(self._ours, waiting if is_understood else rng.bytes(len(waiting)))
            waiting = b""
