"""Pulls a stream that is only recorded, such as an eye tracker's, and stamps it in our clock."""

from dataclasses import replace

import numpy as np

from streamecg.core.stage import Array
from streamecg.io.lsl.clock import SourceClock
from streamecg.io.lsl.discovery import ResolvedStream
from streamecg.io.lsl.inlet import Inlet
from streamecg.io.lsl.library import pylsl
from streamecg.io.lsl.marker_inlet import MarkerInlet
from streamecg.io.stream_header import ALSO_FACTS


class PassiveInlet:
    """A connection to a stream of numbers, at any rate or at none. Its values are never changed."""

    def __init__(self, found: ResolvedStream) -> None:
        self._inlet = Inlet(found)
        self._clock: SourceClock = self._inlet.clock
        self.header = self._inlet.header
        # The blocks that wait until the source's clock is known, each with the time of its arrival.
        self._held: list[tuple[Array, Array, float]] = []
        try:
            self._inlet.open()
        except Exception:
            self._inlet.close()
            raise

    def pull(self) -> tuple[Array, list[float]]:
        """The rows that have come, and their stamps."""
        now = pylsl().local_clock()
        while not self._inlet.is_lost and len((block := self._inlet.pull(0.0))[1]):
            self._held.append((*block, now))
        if not self._held:
            return np.empty(0), []
        _, first_stamps, arrival = self._held[0]
        if (offset := self._clock.offset(float(first_stamps[-1]), arrival, now)) is None:
            return np.empty(0), []
        (rows, stamps, _), self._held = zip(*self._held), []
        return np.concatenate(rows), (np.concatenate(stamps) + offset).tolist()

    @property
    def is_over(self) -> bool:
        """Whether the stream has closed and all its rows are taken."""
        return self._inlet.is_lost and not self._held

    def close(self) -> None:
        self._inlet.close()


def open_for_recording(found: ResolvedStream) -> PassiveInlet | MarkerInlet:
    """Connects to any stream. The inlet's ``header`` says that it is recorded as it is."""
    is_text = found.header.format == "string"
    inlet = MarkerInlet(found) if is_text else PassiveInlet(found)
    own = inlet.own_header if isinstance(inlet, MarkerInlet) else inlet.header
    inlet.header = replace(own, facts={**own.facts, **ALSO_FACTS})
    return inlet
