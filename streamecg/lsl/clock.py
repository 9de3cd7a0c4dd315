"""Moves a source's stamps into this machine's clock."""

import threading
from contextlib import suppress
from typing import Any

from streamecg.lsl.library import pylsl

_PATIENCE_SECONDS = 3.0
# Stamps further than this from the source's LSL clock are in another one, such as Unix time.
_FOREIGN_SECONDS = 86_400.0
# A stamp this near to its arrival is in our clock. A host name alone is no proof of that.
_FRESH_SECONDS = 0.25


class SourceClock:
    """Has liblsl measure the offset, on a thread, since the first measurement takes 0.6 s.

    ``is_guessed`` says that none could be had, so that arrival times had to stand in.
    """

    def __init__(self, inlet: Any, *, same_host: bool) -> None:
        self._inlet, self._same_host = inlet, same_host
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
                if now - arrival < _PATIENCE_SECONDS:
                    return None
                self._fixed = apart if apart == apart else 0.0
                self.is_guessed = True
            self._is_settled = True
        return (self.measured or 0.0) if self._fixed is None else self._fixed

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        del self._inlet

    def _measure(self) -> None:
        while not self._closed.is_set():
            with suppress(pylsl().util.LostError, pylsl().util.TimeoutError):
                offset = self._inlet.time_correction(0.1)
                # On one clock the true offset is zero, and the measured one only noise.
                self.measured = offset if abs(offset) > (0.01 if self._same_host else 1e-3) else 0.0
            self._closed.wait(0.02 if self.measured is None else 5)
