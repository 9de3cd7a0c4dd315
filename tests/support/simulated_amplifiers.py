"""Amplifiers that speak their serial protocols on a pseudo-terminal, for BrainFlow's own drivers."""

import os
import select
import struct
import threading
import time
from contextlib import suppress

import numpy as np

from radio_link import Link
from systems import pseudo_terminal


class Amplifier:
    """Sends ``signal``, in counts, on its first channel. ``sent`` counts its packets, lost ones too."""

    def __init__(self, signal, link=None, *, rate):
        self._signal, self._link, self._rate = signal, link or Link(), rate
        self._ours, self._theirs = pseudo_terminal()
        self.path, self.sent, self.began = os.ttyname(self._theirs), 0, None
        self._is_over, self._thread = False, threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._is_over = True
        self._thread.join()
        os.close(self._ours)
        os.close(self._theirs)

    def _serve(self):
        times = np.arange(len(self._signal)) / self._rate
        is_lost, due = (
            self._link.is_lost(times),
            self._link.arrivals(times, np.random.default_rng(0)),
        )
        while not self._is_over:
            data = b""
            if select.select([self._ours], [], [], 0.004)[0]:
                data = b"".join(map(self.answer, os.read(self._ours, 64)))
            end = np.searchsorted(due, time.monotonic() - self.began) if self.began else self.sent
            data += b"".join(self.packet(n) for n in range(self.sent, end) if not is_lost[n])
            self.sent = max(end, self.sent)
            with suppress(BlockingIOError):
                os.write(self._ours, data)

    def _count(self, index):
        return int(self._signal[index]).to_bytes(3, "big", signed=True)


class Cyton(Amplifier):
    """With a Daisy, BrainFlow makes one sample of two packets."""

    MICROVOLTS = 4.5e6 / (2**23 - 1) / 24

    def __init__(self, signal, link=None):
        super().__init__(signal, link, rate=250)

    def answer(self, command):
        if command in b"bs":
            self.began = time.monotonic() if command == ord("b") else None
        return {"v": b"OpenBCI V3 8-16 channel\n$$$", "d": b"updating\n$$$"}.get(chr(command), b"")

    def packet(self, index):
        return bytes([0xA0, index % 256]) + self._count(index) + bytes(27) + b"\xc0"


class Shimmer(Amplifier):
    """It keeps the rate that it was last set to, and has one ECG channel turned on."""

    def answer(self, command):
        if command in (0x07, 0x20):
            self.began = time.monotonic() if command == 0x07 else None
        inquiry = b"\x02" + struct.pack("<H4xBB", round(32768 / self._rate), 1, 1) + b"\x1e"
        replies = {0x3F: b"\x25\x03", 0x2E: b"\x2f\3\0\0\0\x10\0", 0x01: inquiry}
        return b"\xff" + replies.get(command, b"") if command else b""

    def packet(self, index):
        return b"\0" + (index * 128 % 2**24).to_bytes(3, "little") + self._count(index)
