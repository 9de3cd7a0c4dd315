"""Pulls an experiment's markers, which may be text or numbers, and stamps them in our clock."""

from dataclasses import replace
from typing import Any

import numpy as np

from streamecg.core.stage import Array
from streamecg.io.lsl.clock import SourceClock
from streamecg.io.lsl.discovery import ResolvedStream
from streamecg.io.lsl.inlet import fetch_header, open_stream
from streamecg.io.lsl.library import make_inlet, pylsl
from streamecg.io.stream_header import MARKER_FACTS


class MarkerInlet:
    """A connection to a marker stream. ``header`` describes what ``pull`` gives.

    Of a stream at a steady rate, such as a trigger channel, each change to other than zero is a
    marker.
    """

    def __init__(self, found: ResolvedStream) -> None:
        header = self.own_header = fetch_header(found)
        self._is_sampled, self.is_lost = header.is_signal, False
        self.header = replace(header, info=replace(header.info, fs=0.0), facts=MARKER_FACTS)
        self._inlet = make_inlet(found.handle)
        open_stream(self._inlet, found)
        self._clock = SourceClock(found)
        self._held: list[tuple[list[Any], float, float]] = []
        self._last: list[Any] = []

    def pull(self) -> tuple[Array, list[float]]:
        """The rows that have come, and their stamps. Rows wait until the source's clock is known."""
        now = pylsl().local_clock()
        while sample := self._next():
            row, stamp = sample
            if not self._is_sampled or (row != self._last and any(row)):
                self._held.append((row, stamp, now))
            self._last = row
        offset = self._clock.offset(*self._held[0][1:], now) if self._held else None
        held, self._held = (self._held, []) if offset is not None else ([], self._held)
        rows = np.array(
            [row for row, _, _ in held], object if self.header.format == "string" else float
        )
        return rows, [stamp + (offset or 0.0) for _, stamp, _ in held]

    @property
    def is_over(self) -> bool:
        """Whether the stream has closed and all its markers are taken."""
        return self.is_lost and not self._held

    def close(self) -> None:
        self._clock.close()
        del self._inlet

    def _next(self) -> tuple[list[Any], float] | None:
        try:
            row, stamp = (None, None) if self.is_lost else self._inlet.pull_sample(0.0)
        except pylsl().util.LostError:
            self.is_lost = True
            return None
        except UnicodeDecodeError as error:  # a sender's own code page; its stamp is lost with it
            text = bytes(error.object).decode("latin-1")
            row = [text] * self.header.info.channels
            stamp = pylsl().local_clock() - (self._clock.measured or 0.0)
        return None if row is None or stamp is None else (row, stamp)
