"""Counts the samples that a run did not get, and tells of them."""

import math
from collections import deque

from streamecg.live.reporter import Reporter
from streamecg.timing.timeline import Chunk

# While packets are lost all the time, their gaps are told together, this often. So are gaps of which
# this many come in that time.
_SUMMARY_SECONDS, _MANY_GAPS = 10.0, 8


class Losses:
    """Keeps ``status.lost``: gaps within a connection, the time between two connections, and
    samples that arrived but could not be used."""

    def __init__(self, reporter: Reporter) -> None:
        self._reporter, self._status = reporter, reporter.status
        self._last_stamp = self._reported_at = math.nan
        self._rate_before_break: float | None = None
        self._counted_since_last = self._unreported = 0
        self._is_excused, self._seconds = False, 0.0
        self._gap_stamps: deque[float] = deque(maxlen=_MANY_GAPS)

    @property
    def _is_lossy(self) -> bool:
        recent = [stamp > self._last_stamp - _SUMMARY_SECONDS for stamp in self._gap_stamps]
        return self._status.losing_packets or sum(recent) == _MANY_GAPS

    def note_chunk(self, chunk: Chunk, rate: float, fs: float) -> None:
        """Counts the gap before a chunk.

        ``rate`` is samples in a second of stamps, and ``fs`` in a second of signal.
        """
        lost = 0 if chunk.is_break else chunk.lost
        if self._rate_before_break is not None:
            away = (chunk.stamps[0] - self._last_stamp) * max(rate, self._rate_before_break)
            lost = round(away) - 1 if 0 < away < math.inf else 0
            self._rate_before_break = None
        lost, self._is_excused = 0 if self._is_excused else lost, False
        if lost > self._counted_since_last:
            self._status.lost += lost - self._counted_since_last
            self._unreported += lost - self._counted_since_last
            self._gap_stamps.append(chunk.stamps[0])
        if self._unreported and not (
            self._is_lossy and self._last_stamp < self._reported_at + _SUMMARY_SECONDS
        ):
            self.tell(fs)
        self._last_stamp, self._counted_since_last = chunk.stamps[-1], 0

    def excuse(self) -> None:
        """Says that the gap before the next chunk is a replay's pause or jump, in which nothing was lost."""
        self._is_excused = True

    def note_unused(self, count: int, fs: float) -> None:
        """Counts samples after the last chunk, which the gap before the next one will hold too."""
        self._counted_since_last += count
        self.note_unplaced(count, fs)

    def note_unplaced(self, count: int, fs: float) -> None:
        """Counts lost samples whose place is not known."""
        self._status.lost += count
        self._unreported += count
        self.tell(fs)

    def note_break(self, rate: float) -> None:
        """The connection has ended, so the next chunk comes from another."""
        self._rate_before_break = max(rate, self._rate_before_break or 0)

    def note_link(self, is_lossy: bool) -> None:
        """Reports when steady packet loss begins or ends."""
        if is_lossy == self._status.losing_packets:
            return
        self._status.losing_packets = is_lossy
        if is_lossy:
            detail = "samples are being lost, so intervals are unknown; check the device's link"
            self._reporter.event("packet loss", detail, is_error=True)
        else:
            self._reporter.event("packet loss over")

    def tell(self, fs: float) -> None:
        """Sends one event for the losses that are not yet reported."""
        if self._unreported:
            detail = f"{self._unreported} samples lost ({self._unreported / fs:.3f} s)"
            self._reporter.event("gap", detail, self._last_stamp)
            self._seconds += self._unreported / fs
            self._unreported, self._reported_at = 0, self._last_stamp

    def sum_up(self) -> None:
        """Says what the whole run has lost."""
        if lost := self._status.lost:
            text = f"In all, {lost} samples ({self._seconds:.1f} s) of the source were lost."
            self._reporter.say(text, is_error=True)
