"""Moves a stream's stamps into the recorder's clock, from the offsets that were measured."""

from collections.abc import Sequence

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.stamps import LARGEST_STAMP, median_slope

# Between two measurements, a clock does not drift by this much; it was reset.
_RESET_SECONDS = 1.0
# Across a pause in the measurements of over this many seconds, this much drift is allowed as well.
_PAUSE_SECONDS, _FASTEST_DRIFT = 60, 1e-3
# Offsets are measured every few seconds, so a span's stamps may begin this long before its first.
_MARGIN_SECONDS = 10


class ClockOffsets:
    """A stream's clock offset over time, as a line between each two resets of its clock.

    ``measured`` are (time in the stream's clock, offset), in the order of the file.
    """

    def __init__(self, measured: Sequence[tuple[float, float]]) -> None:
        table = np.array(measured, float).reshape(-1, 2)
        table = table[(np.abs(table) < LARGEST_STAMP).all(axis=1)]
        steps, changes = np.diff(table, axis=0).T
        allowed = _RESET_SECONDS + _FASTEST_DRIFT * steps * (steps > _PAUSE_SECONDS)
        resets = (steps < 0) | (np.abs(changes) > allowed)
        # A lone wild measurement is no reset: the next one is back on the line.
        is_wild = resets[:-1] & resets[1:] & (np.abs(changes[:-1] + changes[1:]) < _RESET_SECONDS)
        resets[:-1] &= ~is_wild
        resets[1:] &= ~is_wild
        self._spans = np.split(table, np.flatnonzero(resets) + 1) if len(table) else []
        self._lines = [_line(span) for span in self._spans]
        self._current, self._last = 0, np.nan

    def corrected(self, stamps: Array) -> Array:
        """The next stamps of the stream, in the recorder's clock."""
        out, first = stamps.copy(), 0
        while self._spans and first < len(stamps):
            end = first + self._count_in_span(stamps[first:])
            centre, offset, drift = self._lines[self._current]
            out[first:end] += offset + drift * (stamps[first:end] - centre)
            self._last = stamps[min(end, len(stamps) - 1)]
            self._current += end < len(stamps)
            first = end
        return out

    def _count_in_span(self, stamps: Array) -> int:
        """The number of stamps before the first that fits the next span better."""
        if self._current + 1 == len(self._spans):
            return len(stamps)
        own, following = (span[:, 0] for span in self._spans[self._current : self._current + 2])
        goes_back = np.diff(stamps, prepend=self._last) < -_RESET_SECONDS
        is_nearer = np.abs(stamps - following[0]) < np.abs(stamps - own[-1])
        # Where the two spans have the same times, only the step back tells them apart.
        overlap = own[0] - _MARGIN_SECONDS < following[0] < own[-1]
        is_later = is_nearer & goes_back if overlap else is_nearer
        return int(is_later.argmax()) if is_later.any() else len(stamps)


def _line(span: Array) -> tuple[float, float, float]:
    """A time, the offset then, and the drift; by medians, which a slow answer cannot move."""
    times, offsets = span.T
    centre, drift = float(np.median(times)), median_slope(times, offsets)
    return centre, float(np.median(offsets - drift * (times - centre))), drift
