"""The one rule for which intervals count, in live runs, files, review and the API."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any

from streamecg.core.beat_row import BeatRow, JudgedBeat, Reason

# In seconds, for a human heart. A longer pause cannot be told from a lead that gave no signal.
LONGEST_INTERVAL = 3.0
# An interval is compared with the one before it, and with the median of this many.
_COMPARED = 9
# As ratios to both: an unlabelled beat is early, and a beat must have been missed or invented.
_EARLY, _IMPLAUSIBLE = 0.8, 1.75
_LABEL_FAULTS = {"S": Reason.ECTOPIC, "V": Reason.ECTOPIC, "F": Reason.ECTOPIC}


def is_measured(break_before: Any, rr: Any, time_scale: float) -> Any:
    """Whether the time since the last row is one between two heartbeats. It also takes arrays."""
    return (break_before == Reason.NONE) & (rr * time_scale <= LONGEST_INTERVAL)


class IntervalJudge:
    """Takes a beat table's rows in order. An interval counts if it was measured, lies between two
    normal beats, and has a plausible length.

    ``time_scale`` is the species', for rows that are in true seconds and not in stage time.
    """

    def __init__(self, time_scale: float = 1.0) -> None:
        self._time_scale = time_scale
        self._recent: deque[float] = deque(maxlen=_COMPARED)
        self._last_time, self._last_fault = math.nan, Reason.NONE

    def judge(self, rows: Iterable[BeatRow]) -> list[JudgedBeat]:
        return [*map(self._judge, rows)]

    def _judge(self, row: BeatRow) -> JudgedBeat:
        rr = row.time - self._last_time
        fault = _LABEL_FAULTS.get(row.label) or row.doubt
        if row.label == "Q" and not fault:
            fault = Reason.SHAPE
        if is_measured(row.break_before, rr, self._time_scale):
            shortest, longest = self._expected_range(rr)
            if not row.label and rr < _EARLY * shortest:
                fault = Reason.ECTOPIC
            is_plausible = shortest / _IMPLAUSIBLE < rr < _IMPLAUSIBLE * longest
            reason = fault or self._last_fault or (Reason.NONE if is_plausible else Reason.RHYTHM)
        else:
            reason = row.break_before or Reason.GAP
        self._last_time, self._last_fault = row.time, fault
        # To the microsecond, so that an interval is the same from a file's times as it was live.
        return JudgedBeat(row, round(rr, 6), reason, not fault)

    def _expected_range(self, rr: float) -> tuple[float, float]:
        """Notes an interval. Returns the one before it and the recent median, the lesser first."""
        last = self._recent[-1] if self._recent else rr
        self._recent.append(rr)
        median = sorted(self._recent)[len(self._recent) // 2]
        return (last, median) if last < median else (median, last)
