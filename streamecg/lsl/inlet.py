"""Pulls samples, stamped in this machine's clock."""

import threading
from contextlib import suppress

from streamecg.core.metadata import parse_header
from streamecg.core.stage import Array
from streamecg.lsl.discovery import Found, xml_of
from streamecg.lsl.library import pylsl

_CONNECT_SECONDS = 3.0
_BUFFERED_VALUES = 30_000_000
# Stamps further than this from our clock are in another one, such as Unix time.
_FOREIGN_SECONDS = 86_400.0


class SourceLost(Exception):
    pass


class Inlet:
    """No sample flows until ``open``, so that kernels and outlets can be made ready first."""

    def __init__(self, found: Found) -> None:
        lsl = pylsl()
        self.uid, self._clock = found.uid, lsl.local_clock
        self._faults = (lsl.util.LostError, lsl.util.TimeoutError)
        info = found.header.info
        seconds = min(max(int(_BUFFERED_VALUES / max(info.fs * info.channels, 1)), 10), 360)
        # liblsl's own recovery would join any stream with this id, at any rate, and not tell.
        self._inlet = lsl.StreamInlet(found.handle, max_buflen=seconds, recover=False)
        try:
            self.header = parse_header(xml_of(self._inlet.info(_CONNECT_SECONDS)))
        except self._faults:
            raise SourceLost from None
        self.rate = self.header.info.fs * self.header.speed
        self._most = min(max(round(self.rate / 4), 256), 8192)
        self.offset = 0.0
        self._foreign: float | None = None
        self._measured, self._closed = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._follow_clock, name="clock", daemon=True)
        self._thread.start()

    def _follow_clock(self) -> None:
        while not self._closed.is_set():
            with suppress(*self._faults):
                offset = self._inlet.time_correction(0.1)
                # On one machine the true offset is zero, and the measured one only noise.
                self.offset = offset if abs(offset) > 1e-3 else 0.0
                self._measured.set()
            self._closed.wait(5 if self._measured.is_set() else 0.02)

    def open(self, *, same_host: bool) -> None:
        if not same_host:
            self._measured.wait(_CONNECT_SECONDS)
        try:
            self._inlet.open_stream(_CONNECT_SECONDS)
        except self._faults:
            raise SourceLost from None

    def pull(self, timeout: float) -> tuple[Array, Array]:
        try:
            samples, stamps = self._inlet.pull_chunk(
                timeout, self._most, min_samples=1, as_numpy=True
            )
        except self._faults:
            raise SourceLost from None
        if self._foreign is None and len(stamps):
            apart = self._clock() - (stamps[-1] + self.offset)
            self._foreign = apart + self.offset if abs(apart) > _FOREIGN_SECONDS else 0.0
        shift = self._foreign or self.offset
        return samples, stamps + shift if shift else stamps

    def waiting_seconds(self) -> float:
        return float(self._inlet.samples_available() / self.rate)

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        del self._inlet
