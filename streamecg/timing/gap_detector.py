"""Tells a gap from jitter, and from a clock that was set.

A long step between stamps is only a suspect. If the source then catches up with the fitted line, it
was jitter; if it stays behind, samples were lost.
"""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel
from streamecg.timing.line_fit import LineFit
from streamecg.timing.stamps import BURST_STEP

# Stamps that have not moved over this many seconds' worth of samples have stopped.
FROZEN_SECONDS = 3.0
# A lag is no gap unless it is over this share of a burst, and this many times the jitter.
_LEAST_BURSTS, _LEAST_JITTERS = 0.6, 5
# A busy sender can fall this far behind for good without having lost a sample.
_LEAST_LIVE_GAP = 0.03
# A source gets this many seconds of signal, chunks and bursts in which to catch up.
_WAIT_SECONDS, _WAIT_CHUNKS, _WAIT_BURSTS = 0.25, 3, 3
# For this long after the start, a long step that recurs is the source's way of sending.
_LEARNING_SECONDS = 3.0
# A clock was set if it steps back this far, or forward by this much more than the source was silent.
_STEP_BACK, _STEP_FORWARD = 1.0, 600.0
# So was one whose stamps were at most this far ahead of their arrival, and now are this far.
_PRESENT_SECONDS, _FUTURE_SECONDS = 0.5, 10.0
# A radio loses whole packets, so a loss within this share of a burst is rounded to whole ones.
_WHOLE_BURST_SHARE = 0.3
# Between even stamps, a step of more periods than this is a gap.
_LONGEST_EVEN_STEP = 1.5


@kernel
def first_unusual_step(stamps: Array, last: float, shortest: float, longest: float) -> int:
    """The index of the first stamp whose step is outside the limits, or else the number of stamps."""
    for i in range(len(stamps)):
        if not shortest < stamps[i] - last < longest:
            return i
        last = stamps[i]
    return len(stamps)


class GapDetector:
    """Judges long steps between stamps against ``line``.

    ``shift`` undoes every setting of the source's clock, and is to be added to its stamps.
    ``longest_gap`` is the most seconds that can really be missing before the present chunk.
    """

    def __init__(self, line: LineFit, *, live: bool) -> None:
        self._line, self._is_live = line, live
        self._least_gap = _LEAST_LIVE_GAP if live else _LEAST_BURSTS / line.nominal
        self.shift, self.longest_gap = 0.0, _STEP_FORWARD
        self._arrival, self._chunks_waited = 0.0, 0

    def note_chunk(self, arrival: float | None, is_waiting: bool) -> None:
        """Notes that a chunk has come.

        ``is_waiting`` says that a suspect step before it is still unjudged.
        """
        if is_waiting:
            self._chunks_waited += 1
        else:
            self._chunks_waited = 0
            silence = math.inf if arrival is None else arrival - self._arrival
            self.longest_gap = silence + _STEP_FORWARD
        self._arrival = arrival or 0.0

    @property
    def usual_steps(self) -> tuple[float, float]:
        """The shortest and the longest step between stamps that is not suspect, in seconds."""
        return -_STEP_BACK, float(self._line.usual_step + self._tolerance())

    def first_suspect(self, stamps: Array, skip_first: bool) -> int:
        """The index of the first stamp that follows an unusual step, or else the number of stamps."""
        if skip_first:
            return 1 + first_unusual_step(stamps[1:], float(stamps[0]), *self.usual_steps)
        return first_unusual_step(stamps, self._line.last_stamp, *self.usual_steps)

    def lost_before(self, stamps: Array, can_wait: bool) -> int | None:
        """The samples lost in the suspect step before ``stamps``, or None if it is too early to say."""
        line, tolerance = self._line, self._tolerance()
        steps = np.diff(stamps, append=np.inf)
        ends = np.flatnonzero(~(steps <= BURST_STEP * line.period))
        lags = stamps[ends] - line.origin - (line.count + ends) * line.period
        lags = np.nan_to_num(lags, nan=np.inf)
        if (np.abs(lags) < tolerance).any():
            return 0
        if can_wait and not self._has_seen_enough(len(stamps), len(ends)):
            return None
        step = float(stamps[0] - line.last_stamp)
        is_learning = line.seconds < _LEARNING_SECONDS
        if is_learning and step > 0 and np.sum(np.abs(steps[:-1] - step) < step / 2) >= 2:
            line.usual_step = step
            return 0
        lag = float(lags.min() if lags[0] > 0 else np.median(lags))
        if not math.isfinite(lag):
            return 0
        if self._was_clock_set(lag, stamps[0]):
            self.shift -= lag
            return 0
        if lag < tolerance or not step > line.period:
            return 0
        lost = round(min(lag, float(lags[0])) / line.period)
        whole = round(lost / line.burst) * line.burst
        return whole if abs(whole - lost) < _WHOLE_BURST_SHARE * line.burst else lost

    def _tolerance(self) -> float:
        """The seconds by which stamps may stray from the line with no sample lost."""
        line = self._line
        least = _LEAST_BURSTS * line.period * line.burst
        return least if line.is_exact else max(self._least_gap, _LEAST_JITTERS * line.jitter, least)

    def _has_seen_enough(self, samples: int, bursts: int) -> bool:
        """Whether a source that is still behind after so much will stay behind."""
        line = self._line
        seconds = samples * line.period
        has_waited = self._chunks_waited >= _WAIT_CHUNKS and bursts >= _WAIT_BURSTS
        return (
            (line.is_exact and samples > 1)
            or (has_waited and seconds > _WAIT_SECONDS)
            or seconds > FROZEN_SECONDS + _WAIT_BURSTS * line.usual_step
        )

    def _was_clock_set(self, lag: float, stamp: float) -> bool:
        last = self._line.last_stamp
        leaps_ahead = last - _PRESENT_SECONDS < self._arrival < stamp - _FUTURE_SECONDS
        return lag < -_STEP_BACK or lag > self.longest_gap or (self._is_live and leaps_ahead)


class StepDetector(GapDetector):
    """Finds gaps in stamps that their sender has made even.

    A step is a loss, however short and however often.
    """

    @property
    def usual_steps(self) -> tuple[float, float]:
        return -math.inf, _LONGEST_EVEN_STEP * self._line.period

    def lost_before(self, stamps: Array, can_wait: bool) -> int | None:
        steps = float(stamps[0] - self._line.last_stamp) / self._line.period
        return round(steps) - 1 if math.isfinite(steps) else 0
