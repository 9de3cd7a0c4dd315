"""Moves a source's stamps into this machine's clock."""

import math
import socket
import threading
import time
from contextlib import suppress

from streamecg.io.lsl.discovery import ResolvedStream
from streamecg.io.lsl.library import make_inlet, pylsl

# Samples wait this long for a first offset; after that their arrival times stand in.
_TIMEOUT_SECONDS = 3.0
# Clocks drift slowly, so the offset is read this often.
_READING_SECONDS = 5.0
# liblsl keeps some memory of each measurement, 11 MB a day, until its inlet is closed.
_INLET_SECONDS = 600.0
# Stamps further than this from the source's LSL clock are in another one, such as Unix time.
_FOREIGN_SECONDS = 86_400.0
# Such stamps are in another unit too, or their clock was set, if they get this far ahead of their arrival.
_LEAP_SECONDS = 10.0
# A stamp this near to its arrival is in our clock. A host name alone is no proof of that.
_FRESH_SECONDS = 0.25
# A smaller offset is only noise in the measurement, from our own host name or from another.
_OWN_HOST_NOISE, _OTHER_HOST_NOISE = 0.01, 1e-3


class SourceClock:
    """Measures a source's clock offset on a thread, since liblsl's first measurement takes 0.6 s.

    ``is_guessed`` says that none could be had, so that arrival times must stand in.
    """

    def __init__(self, found: ResolvedStream) -> None:
        self._found, self._same_host = found, found.host == socket.gethostname()
        self.measured: float | None = None
        self._origin: float | None = None
        self._is_settled = self.is_guessed = False
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._measure, name="clock", daemon=True)
        self._thread.start()

    def is_settled(self, stamp: float, arrival: float, now: float) -> bool:
        """Whether a first chunk that ends with ``stamp`` need wait no longer for ``lsl_offset``."""
        is_ours = self._same_host and abs(arrival - stamp) < _FRESH_SECONDS
        if not (self._is_settled or is_ours or self.measured is not None):
            if now - arrival < _TIMEOUT_SECONDS:
                return False
            self.is_guessed = True
        self._is_settled = True
        return True

    @property
    def lsl_offset(self) -> float:
        """What moves the source's LSL clock into ours. If it was guessed, it stays 0."""
        return 0.0 if self.is_guessed else self.measured or 0.0

    def offset(self, stamp: float, arrival: float, now: float) -> float | None:
        """What to add to the stamps of a stream that is passed on as it is; None if that is not yet known.

        Stamps of another clock are placed by their arrival, and anew whenever they would lie in the future.
        """
        is_first = not self._is_settled
        if not self.is_settled(stamp, arrival, now):
            return None
        apart = arrival - stamp
        is_foreign = is_first and (
            self.is_guessed or abs(apart - self.lsl_offset) > _FOREIGN_SECONDS
        )
        if is_foreign or (self._origin is not None and apart < self._origin - _LEAP_SECONDS):
            self._origin = 0.0 if math.isnan(apart) else apart
        return self.lsl_offset if self._origin is None else self._origin

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _measure(self) -> None:
        while not self._closed.is_set():
            self._measure_with_new_inlet()

    def _measure_with_new_inlet(self) -> None:
        inlet = make_inlet(self._found.handle, max_buflen=1)
        end, is_ready = time.monotonic() + _INLET_SECONDS, False
        while not self._closed.is_set() and time.monotonic() < end:
            with suppress(pylsl().util.LostError, pylsl().util.TimeoutError):
                offset, is_ready = inlet.time_correction(0.1), True
                noise = _OWN_HOST_NOISE if self._same_host else _OTHER_HOST_NOISE
                self.measured = offset if abs(offset) > noise else 0.0
            self._closed.wait(_READING_SECONDS if is_ready else 0.02)
