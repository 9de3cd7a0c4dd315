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
# A stamp this near to its arrival is in our clock. A host name alone is no proof of that.
_FRESH_SECONDS = 0.25
# A smaller offset is only noise in the measurement, from our own host name or from another.
_OWN_HOST_NOISE, _OTHER_HOST_NOISE = 0.01, 1e-3


class SourceClock:
    """Measures a source's clock offset on a thread, since liblsl's first measurement takes 0.6 s.

    ``is_guessed`` says that none could be had, so that arrival times had to stand in.
    """

    def __init__(self, found: ResolvedStream) -> None:
        self._found, self._same_host = found, found.host == socket.gethostname()
        self.measured: float | None = None
        self._fixed: float | None = None
        self._is_settled = self.is_guessed = False
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._measure, name="clock", daemon=True)
        self._thread.start()

    def offset(self, stamp: float, arrival: float, now: float) -> float | None:
        """What to add to a chunk that ends with ``stamp``; None if it must wait until that is known."""
        if not self._is_settled:
            apart = arrival - stamp
            if self.measured is not None:
                self._fixed = apart if abs(apart - self.measured) > _FOREIGN_SECONDS else None
            elif not (self._same_host and abs(apart) < _FRESH_SECONDS):
                if now - arrival < _TIMEOUT_SECONDS:
                    return None
                self._fixed = 0.0 if math.isnan(apart) else apart
                self.is_guessed = True
            self._is_settled = True
        return self.present_offset

    @property
    def present_offset(self) -> float:
        """Returns the present clock offset, once ``offset`` has given one."""
        return (self.measured or 0.0) if self._fixed is None else self._fixed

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
