"""Reads a file's time stamps for its gaps and repeats, its true rate, and the sample at any given time."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing import anchors
from streamecg.timing.bursts import BurstFinder, first_burst
from streamecg.timing.gaps import BREAK_SECONDS
from streamecg.timing.stamps import LARGEST_STAMP, LONGEST_PACKET, NEIGHBOURS, Spacing, without_wild
from streamecg.timing.stored_packets import as_bursts, counted_packets, known_packet_ends
from streamecg.timing.stored_repeats import StoredRepeats
from streamecg.timing.whole_seconds import WholeSeconds, are_whole_seconds

if TYPE_CHECKING:
    from streamecg.timing.timeline import Chunk, Timeline

# Stamps are fed in steps of this many seconds, and at least this many rows, as a stream would come.
_STEP_SECONDS, _FEWEST_ROWS = 0.5, 50
# After this many steps the line has settled, and this many at once are quicker.
_SETTLING_STEPS, _STEPS_AT_ONCE = 40, 8
# The rate of large packets replaces the first guess, if the two differ by this share.
_OTHER_RATE = 0.01
# Time that goes back by this many seconds has started again.
_RESTART_SECONDS = 1.0


class StampScan:
    """Runs a file's stamps through a timeline. ``rate`` is a first guess at their rate.

    Stamps that step only by whole seconds count as rounded down if ``may_be_rounded`` is true.
    Otherwise each is the time at which a packet was sent.
    After ``finish``, ``rate`` is the samples in a second of stamps, and ``places`` has each gap as (row,
    samples lost before it). Rows are counted without those that ``repeats`` has dropped.
    """

    def __init__(
        self, rate: float, *, spacing: Spacing = Spacing.UNKNOWN, may_be_rounded: bool = True
    ) -> None:
        self.rate, self._spacing, self._may_be_rounded = rate, spacing, may_be_rounded
        self._step = max(round(rate * _STEP_SECONDS), _FEWEST_ROWS)
        self._bursts: BurstFinder | None = None
        self.repeats = StoredRepeats(rate)
        # The rows in large packets whose stamps are counted back from their last, or 0.
        self._packet_size = 0
        self.places: list[tuple[int, int]] = []
        self.rows = self._lost = self._stretch = 0
        self._last, self._waiting, self._fed = np.nan, np.empty(0), 0
        # Trusted stamps, as rows of (unbroken stretch, sample counted with the gaps, stamp).
        self._anchors = [np.empty((0, 3))]
        # If the stamps are in whole seconds, the (row, stamp) of each packet's end.
        self._whole_seconds: list[Array] = []

    @cached_property
    def _timeline(self) -> "Timeline":
        # It loads numba, which a file with no stamps does without.
        from streamecg.timing.timeline import Timeline

        return Timeline(self.rate, live=False, spacing=self._spacing)

    def scan(self, stamps: Array, values: Array | None = None) -> None:
        """Takes the next stamps of the file. With the ``values`` of every row, repeats are left out."""
        stamps = np.where(np.abs(stamps) < LARGEST_STAMP, stamps, np.nan)
        if values is not None and self._spacing is Spacing.UNKNOWN:
            stamps = self.repeats.kept_stamps(stamps, values)
        self._waiting = np.concatenate((self._waiting, stamps))
        if len(self._waiting) > 2 * NEIGHBOURS + self._fed:
            self._feed(len(self._waiting) - NEIGHBOURS)

    def finish(self) -> None:
        self.scan(self.repeats.finish())
        self._feed(len(self._waiting))
        if not self._fed:
            return
        if self._whole_seconds:
            rows, stamps = np.concatenate([*self._whole_seconds, [(self.rows - 1, self._last)]]).T
            found = WholeSeconds(rows, stamps, self.rate)
            self.places, trusted = found.places, found.anchors
        else:
            self._note(self._timeline.release())
            trusted = np.concatenate(self._anchors)
            if self._spacing is Spacing.UNKNOWN:
                trusted = anchors.without_delays(trusted, self._timeline.rate)
        rate_of = anchors.steered_rate_of if self._spacing is Spacing.STEERED else anchors.rate_of
        self._anchors, self.rate = [trusted], rate_of(trusted, self._timeline.rate)

    def _feed(self, end: int) -> None:
        """Passes on the waiting stamps up to ``end``. Some stay, as neighbours for the next."""
        if end <= self._fed:
            return
        is_first = not self._fed and self._spacing is Spacing.UNKNOWN
        stamps = self._mended(without_wild(self._waiting)[self._fed : end])
        self._fed = min(end, 2 * NEIGHBOURS)
        self._waiting = self._waiting[end - self._fed :]
        if is_first and (packets := counted_packets(stamps)):
            self._packet_size, rate = packets
            if abs(rate / self.rate - 1) > _OTHER_RATE:
                self._timeline.expect(rate)
        if self._packet_size:
            stamps = as_bursts(stamps, self._packet_size)
        period = 1 / self._timeline.rate
        self._bursts = self._bursts or BurstFinder(first_burst(stamps, period) or 0)
        stamps = self._bursts.as_if_sent_at_once(stamps, period)
        ends = known_packet_ends(stamps, period)
        starts_rounded = is_first and self._may_be_rounded and are_whole_seconds(stamps, ends)
        if starts_rounded or self._whole_seconds:
            self._whole_seconds.append(np.column_stack((self.rows + ends, stamps[ends])))
            self.rows, self._last = self.rows + len(stamps), float(stamps[-1])
        else:
            self._feed_packets(stamps, ends)

    def _feed_packets(self, stamps: Array, ends: Array) -> None:
        """Gives the timeline these stamps in whole packets, as a stream would come."""
        rows, first = np.column_stack((stamps, np.bincount(ends, minlength=len(stamps)))), 0
        while first < len(stamps):
            size = self._step * (1 if self.rows < _SETTLING_STEPS * self._step else _STEPS_AT_ONCE)
            end = int(np.searchsorted(ends, first + size - 1))
            if end < len(ends) and ends[end] < first + size + LONGEST_PACKET * self._timeline.rate:
                size = int(ends[end]) + 1 - first
            self._note(
                self._timeline.feed(rows[first : first + size], stamps[first : first + size])
            )
            self._timeline.refit()
            first += size

    def samples_at(self, stamps: Array) -> Array:
        """The samples, counted with the gaps, that were taken at these times."""
        return anchors.samples_at(self._anchors[0], self.rate, stamps)

    def _mended(self, stamps: Array) -> Array:
        """Gives each row that has no usable stamp the stamp at which it was due."""
        known = np.flatnonzero(~np.isnan(stamps))
        if len(known) == len(stamps):
            return stamps
        line = np.arange(len(stamps)) / self._timeline.rate
        if not len(known):
            return line + np.nan_to_num(self._last) + 1 / self._timeline.rate
        return line + np.interp(np.arange(len(stamps)), known, (stamps - line)[known])

    def _note(self, pieces: Iterable["Chunk"]) -> None:
        """Records the gaps and anchors of pieces.

        Each of their samples is the file's own stamp, and whether that ends a packet.
        """
        for rows, _, lost, is_break in pieces:
            raw, ends = rows[:, 0], np.flatnonzero(rows[:, 1])
            # Time that starts again is a new take, which no interval may span.
            if (
                lost == is_break
                and max(raw[: len(raw) // 2 + 1][-3:]) < self._last - _RESTART_SECONDS
            ):
                lost = max(round(BREAK_SECONDS * self._timeline.nominal), 1)
            if lost:
                self.places.append((self.rows, lost))
                self._lost, self._stretch = self._lost + lost, self._stretch + 1
            chosen = np.union1d(ends[:: max(len(ends) * self._step // len(raw), 1)], ends[-1:])
            stretch = np.full(len(chosen), self._stretch)
            self._anchors.append(
                np.column_stack((stretch, self.rows + self._lost + chosen, raw[chosen]))
            )
            self.rows += len(raw)
            self._last = float(np.median(raw[-3:]))
