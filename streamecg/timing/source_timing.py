"""Takes a live source's chunks through all of the timing: the format of its stamps, repeats and gaps."""

from collections.abc import Iterable, Sequence

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.timing.arrival_stamps import ArrivalStamps
from streamecg.timing.burst_joiner import BurstJoiner
from streamecg.timing.raw_chunk import RawChunk
from streamecg.timing.repeats import Repeat, RepeatFilter
from streamecg.timing.stamp_format import (
    FirstSamples,
    StampFormat,
    StampRefiner,
    learn_format,
    plain_format,
)
from streamecg.timing.stamps import Spacing, latest_times
from streamecg.timing.timeline import STEADY, Chunk, Timeline

# A sender that starts by emptying its buffer has done so within these seconds.
_FIRST_BUNCH_SECONDS = 0.03


class SourceTiming:
    """Turns samples with a source's own stamps into chunks with even stamps in our clock.

    ``rate`` is the samples that are due in a second. Nothing may be fed until ``learn`` has found the
    ``format``. An ``offset`` moves the source's LSL clock into ours, and arrivals are in ours.

    With ``keeps_stamps``, ``own_stamps`` is a queue of the stamps that the source gave to the samples
    of each chunk. Whoever takes a chunk takes as many from it.
    """

    def __init__(
        self, rate: float, *, spacing: Spacing = Spacing.UNKNOWN, keeps_stamps: bool = False
    ) -> None:
        self.timeline = Timeline(rate, spacing=spacing)
        self.own_stamps = RingBuffer() if keeps_stamps else None
        self.format: StampFormat | None = None
        self._rate, self._repeats = rate, RepeatFilter(self.timeline)
        self._refiner: StampRefiner | None = None
        self._joiner = BurstJoiner()
        self._ticks: ArrivalStamps | None = None
        # The source's own stamps of the samples that have not reached the timeline, if they are needed there.
        self._unplaced_stamps = RingBuffer() if keeps_stamps else None
        self._taken, self._offset, self._arrival = 0, 0.0, 0.0

    @property
    def is_steady(self) -> bool:
        """Whether nothing waits or is in doubt, so that ``stamp_if_steady`` may stamp ordinary blocks."""
        is_plain = self.format is not None and not (
            self.format.resolution or self.format.by_arrival
        )
        return is_plain and all(
            part.is_steady for part in (self._joiner, self._repeats, self.timeline)
        )

    def learn(
        self, stamps: Sequence[Array], arrivals: Sequence[float], now: float, offset: float | None
    ) -> bool:
        """Looks at the first chunks, and returns whether they have shown how their stamps are read.

        ``offset`` is None if it could not be measured.
        """
        own_arrivals = [arrival - (offset or 0.0) for arrival in arrivals]
        if now - arrivals[0] < _FIRST_BUNCH_SECONDS:
            return False
        self.format = plain_format(stamps, own_arrivals, self._rate)
        if not self.format:
            first, waited = FirstSamples(stamps, own_arrivals), now - arrivals[0]
            self.format = learn_format(first, self._rate, waited, is_clock_known=offset is not None)
        if format := self.format:
            if format.by_arrival and format.resolution:
                self._ticks = ArrivalStamps(format.resolution)
                self._unplaced_stamps = RingBuffer()
            elif format.resolution:
                self._refiner = StampRefiner(format.resolution, format.phase)
            self.timeline.clock.begin(
                format.origin, format.first_age, is_by_arrival=format.by_arrival
            )
            if not format.by_arrival:  # stamps that were made up say nothing of the jitter
                self.timeline.leave_out(len(format.first_stamps))
            self.timeline.clock.notices.extend(format.notices)
        return format is not None

    def feed(
        self, samples: Array, stamps: Array, arrival: float, offset: float
    ) -> list[Chunk | Repeat]:
        """Returns the chunks and repeats that these samples complete."""
        assert self.format
        stamps, self._offset, self._arrival = stamps * self.format.unit, offset, arrival
        if not self.format.by_arrival:
            stamps = self._with_first_stamps(stamps)
        if self._refiner:
            stamps = self._refiner.refined(stamps, self._period)
        if self._unplaced_stamps:
            self._unplaced_stamps.append(stamps)
        # If times go by arrival, so does the joining of a packet's pieces.
        times = np.full(len(stamps), arrival) if self.format.by_arrival else stamps + offset
        return self._take(self._joiner.process(samples, times, self._period))

    def release(self) -> list[Chunk | Repeat]:
        """The samples that were held until later ones would explain their stamps."""
        parts = self._take(self._joiner.release())
        parts += self._place(self._repeats.release(), self.timeline.clock.arrival)
        parts += self.timeline.release()
        if self.own_stamps:  # the timeline may have dropped the last sample
            count = sum(len(part.stamps) for part in parts if isinstance(part, Chunk))
            kept, self.own_stamps = self.own_stamps.take(count), RingBuffer()
            self.own_stamps.append(kept)
        return parts

    def steady(self, offset: float) -> Array:
        """The state with which ``stamp_if_steady`` can stamp the next blocks."""
        assert self.format
        return np.array(
            [(self.format.unit, offset, *self._repeats.steady(), *self.timeline.steady())], STEADY
        )

    def note_steady(self, steady: Array, samples: Array, stamps: Array, arrival: float) -> None:
        """Takes the blocks that were stamped with that state. ``stamps`` are the source's own."""
        unit, offset, *_, last_even = steady.item()
        if self.own_stamps:
            self.own_stamps.append(stamps)
        self._repeats.note_steady(samples, stamps := stamps * unit + offset)
        self.timeline.note_steady(stamps, last_even, arrival)
        self._taken += len(stamps)

    @property
    def _period(self) -> float:
        return 1 / self.timeline.nominal

    def _with_first_stamps(self, stamps: Array) -> Array:
        """The next stamps, with those that the format has in place of the first."""
        assert self.format
        if len(mended := self.format.first_stamps[self._taken :][: len(stamps)]):
            stamps[: len(mended)] = mended
        self._taken += len(stamps)
        return stamps

    def _take(self, chunk: RawChunk | None) -> list[Chunk | Repeat]:
        if chunk is None:
            return []
        samples, stamps = chunk
        if self.format and self.format.by_arrival:
            own = latest_times(np.full(len(stamps), stamps[-1] - self._offset), self._period)
            stamps = self._with_first_stamps(own) + self._offset
        parts: list[Chunk | Repeat] = []
        if not self.timeline.has_started and 0 < (size := self._joiner.first_size) <= len(stamps):
            # The first burst starts the line, so that a repeat of the second is found.
            parts = self._place(self._repeats.process(samples[:size], stamps[:size]), self._arrival)
            parts += self.timeline.release()
            samples, stamps = samples[size:], stamps[size:]
        if len(stamps):
            parts += self._place(self._repeats.process(samples, stamps), self._arrival)
        return parts

    def _place(self, parts: Iterable[RawChunk | Repeat], arrival: float) -> list[Chunk | Repeat]:
        """Passes chunks through the timeline, and keeps repeats in their place among the chunks."""
        placed: list[Chunk | Repeat] = []
        for part in parts:
            if isinstance(part, Repeat):
                if self._unplaced_stamps:
                    self._unplaced_stamps.take(part.length - part.passed)
                if self._ticks:
                    self._ticks.take_back(part.passed)
                self.timeline.take_back(part.passed)
                placed.append(part)
                continue
            samples, stamps = part
            if self._unplaced_stamps:
                own = self._unplaced_stamps.take(len(stamps))
                if self.own_stamps:
                    self.own_stamps.append(own)
                if self._ticks:
                    stamps = self._ticks.without_delay(stamps, own, self._period)
            placed += self.timeline.feed(samples, stamps, arrival)
        return placed
