"""Finds the places at which a source's stamps leave the fitted line, and stay away from it.

An unusual stamp is only a suspect. If the source then returns to the line, it was jitter. If it does not,
the clock model says whether samples were lost or the clock was set.
"""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel
from streamecg.timing.backlogs import backlog_cuts, is_draining, is_too_long
from streamecg.timing.clock_model import NOTHING, ClockModel, Verdict
from streamecg.timing.line_fit import LineFit
from streamecg.timing.opening import OPENING_LAG, OpeningJudge
from streamecg.timing.stamps import (
    BURST_STEP,
    FROZEN_SECONDS,
    LEAST_LOST_SHARE,
    LONGEST_BURST,
    STEP_BACK,
    Spacing,
)

# A single long step is no suspect unless it is over this many times the jitter.
_LEAST_JITTERS = 5
# A smaller lag is one from this many jitters on, and an early stamp from the second number on. The source
# is back on the line within the third.
_LATE_JITTERS, _EARLY_JITTERS, _BACK_JITTERS = 2.0, 3.0, 0.8
# The line itself may be off by this many standard errors.
_LINE_ERRORS = 2.0
# If a source falls silent, its last uneven stamps may lag by these seconds with no sample lost.
_LAST_LAG = 0.15
# A busy sender can fall this far behind for good without having lost a sample.
_LEAST_LIVE_GAP = 0.03
# A source gets this many seconds of signal, chunks and bursts in which to catch up. A lag within the
# jitter, or one that only arrivals show, needs the last number of chunks.
_WAIT_SECONDS, _WAIT_CHUNKS, _WAIT_BURSTS, _DOUBTFUL_CHUNKS = 0.25, 3, 3, 8
# With stamps that go by arrival, the wait lasts to the next tick of the source's own, which may show that
# nothing is lost. It ends after the second number of seconds, even if the arrivals have not settled.
_TICK_SECONDS, _LONGEST_WAIT = 1.1, 10.0
# An arrival that is early by less than these seconds only shows that the line must move.
_LEAST_EARLY_ARRIVAL = 0.25
# A radio loses whole packets, so a loss within this share of a burst is rounded to whole ones.
_WHOLE_BURST_SHARE = 0.3
# Between even stamps, a step of more periods than this is a gap.
_LONGEST_EVEN_STEP = 1.5
# So many long steps in a row come from steering.
_STEERED_STEPS = 3


@kernel
def first_unusual(
    stamps: Array, last: float, due: float, period: float, limits: tuple[float, float, float, float]
) -> int:
    """The index of the first stamp that is outside the limits, or else the number of stamps.

    ``last`` is the stamp before them, and ``due`` is where the line has the first. The ``limits`` are the
    shortest and the longest step, and the least and the most lag at the end of a burst.
    """
    shortest, longest, least_lag, most_lag = limits
    burst = 0
    for i in range(len(stamps)):
        if not shortest < stamps[i] - last < longest:
            return i
        last = stamps[i]
        if i + 1 == len(stamps) or not stamps[i + 1] - last <= BURST_STEP * period:
            lag = last - due - i * period
            if lag < least_lag or lag > most_lag:
                return burst
            burst = i + 1
    return len(stamps)


class GapDetector:
    """Judges unusual stamps against ``line``. All stamps have the shift of ``clock`` in them."""

    def __init__(self, line: LineFit, clock: ClockModel, *, live: bool) -> None:
        self._line, self._clock = line, clock
        self._least_gap = _LEAST_LIVE_GAP if live else LEAST_LOST_SHARE / line.nominal
        self._chunks_waited, self._least_late, self._waiting_since = 0, math.nan, math.nan
        # The count of samples before the suspect that is waited for, and the lag when that wait began.
        self._suspect_at, self._settled_lag = -1, math.nan
        self._opening = OpeningJudge(line, clock)

    def note_chunk(self, is_waiting: bool) -> None:
        """Notes that a chunk has come. ``is_waiting`` says that a suspect before it is still unjudged."""
        self._chunks_waited = self._chunks_waited + 1 if is_waiting else 0

    @property
    def limits(self) -> tuple[float, float, float, float]:
        """The limits of ``first_unusual``, in seconds."""
        line = self._line
        steps = -STEP_BACK, float(line.usual_step + self._tolerance())
        if self._opening.is_needed:
            near = max(OPENING_LAG, _EARLY_JITTERS * line.jitter)
            # Arrivals that are held are counted back from the last, which would hide a higher rate.
            early = math.inf if self._clock.is_by_arrival else near
            return (*steps, -early, max(near, self._tolerance()))
        if math.isnan(line.recent_lag):
            return (*steps, -math.inf, math.inf)
        least_early = _LEAST_EARLY_ARRIVAL if self._clock.is_by_arrival else _LEAST_LIVE_GAP
        early = max(least_early, _EARLY_JITTERS * line.jitter)
        late = max(_LEAST_LIVE_GAP, _LATE_JITTERS * line.jitter, self._least_of_a_burst)
        return (*steps, min(line.recent_lag, 0.0) - early, max(line.recent_lag, 0.0) + late)

    def first_suspect(self, stamps: Array, skip_first: bool) -> int:
        """The index of the first unusual stamp, or else the number of stamps.

        With ``skip_first``, the first has been judged, and so has the lag of those that follow it.
        """
        line, limits = self._line, self.limits
        due = line.origin + line.count * line.period
        if not skip_first:
            return first_unusual(stamps, line.last_stamp, due, line.period, limits)
        steps = (*limits[:2], -math.inf, math.inf)
        return 1 + first_unusual(stamps[1:], float(stamps[0]), due, line.period, steps)

    def judge(self, stamps: Array, can_wait: bool) -> Verdict | None:
        """What happened before ``stamps``, whose first is a suspect; or None if it is too early to say."""
        line = self._line
        if line.count != self._suspect_at:  # a new fit can clear a suspect without a verdict
            self._suspect_at = line.count
            self._least_late = self._waiting_since = self._settled_lag = math.nan
            self._opening.forget()
        last_due = line.origin + (line.count + len(stamps) - 1) * line.period
        # Where arrivals are the only witness, the wait starts again for as long as their lag moves.
        # At first, a rising lag may just be a rate that is lower than the declared one.
        moved = (lag := self._clock.arrival - last_due) - self._settled_lag
        is_settled = moved > -_LEAST_LIVE_GAP and (moved < _LEAST_LIVE_GAP or line.is_young)
        if self._clock.is_by_arrival and not is_settled:
            self._settled_lag, self._waiting_since = lag, math.nan
        self._least_late = float(np.fmin(self._least_late, self._clock.lateness(last_due)))
        self._waiting_since = float(np.fmin(self._waiting_since, self._clock.arrival))
        return self._judge(stamps, can_wait)

    def samples_in(self, seconds: float) -> int:
        """The number of samples that a loss of about these seconds has taken."""
        line = self._line
        lost = round(seconds / line.period)
        whole = round(lost / line.burst) * line.burst
        is_whole = line.is_burst_fixed and abs(whole - lost) < _WHOLE_BURST_SHARE * line.burst
        return whole if is_whole else lost

    def _judge(self, stamps: Array, can_wait: bool) -> Verdict | None:
        line, tolerance = self._line, self._tolerance()
        steps, step = np.diff(stamps, append=np.inf), float(stamps[0] - line.last_stamp)
        ends = np.flatnonzero(~(steps <= BURST_STEP * line.period))
        lags = stamps[ends] - line.origin - (line.count + ends) * line.period
        lags = np.nan_to_num(lags, nan=np.inf)
        low, high = self._on_the_line(len(stamps))
        if (is_on_the_line := (low < lags) & (lags < high)).any():
            if self._opening.is_needed and not is_on_the_line.all():
                line.leave_out(len(stamps))
            return NOTHING
        if lags.min() > high and self._may_be_backlog(stamps, ends, lags):
            if can_wait:
                return None
            if np.ptp(stamps[ends]) > LONGEST_BURST:  # the rest of the backlog has not come
                line.leave_out(len(stamps))
                return Verdict(0.0, is_uncertain=True)
        if self._opening.is_needed and np.isfinite(lags).all():
            is_cut_short = not (can_wait or line.is_exact)
            return self._opening.judge(stamps, max(tolerance, _LAST_LAG * is_cut_short), can_wait)
        lag = float(lags.min() if lags[0] > 0 else np.median(lags))
        is_step = self._clock.is_step(lag, self._least_late)
        is_doubtful = abs(lag) < tolerance or self._clock.is_by_arrival
        if not self._has_seen_enough(len(stamps), len(ends), is_doubtful, is_step):
            if can_wait:
                return None
            if abs(lag) < _LAST_LAG and not line.is_exact:
                return NOTHING
        is_young = math.isnan(line.recent_lag)
        is_behind = lag >= high and (step > line.period or not is_young)
        is_ahead = lag <= (-STEP_BACK if is_young else low)
        has_stopped = len(ends) == 1 and len(stamps) > 2 * line.burst and not is_behind
        if has_stopped or not (math.isfinite(lag) and (is_behind or is_ahead)):
            return NOTHING
        # The least lag proves a loss, but under jitter the usual one tells its size better.
        if is_behind and not is_young:
            lag = float(np.median(lags[lags < lag + _LEAST_JITTERS * line.jitter + 1e-9]))
        noise = 0.0 if line.is_exact else line.jitter
        verdict = self._clock.weigh(lag, self._least_late, line.last_stamp, noise)
        if verdict.lost > 0 and not self._clock.is_by_arrival:
            return verdict._replace(
                cuts=backlog_cuts(line, stamps, lag, max(tolerance, OPENING_LAG))
            )
        return verdict

    def _may_be_backlog(self, stamps: Array, ends: Array, lags: Array) -> bool:
        waited = self._clock.arrival - self._waiting_since
        if self._clock.is_by_arrival or is_too_long(self._line, stamps, lags, waited):
            return False
        return is_draining(self._line, ends, lags, is_opening=self._opening.is_needed)

    @property
    def _least_of_a_burst(self) -> float:
        return LEAST_LOST_SHARE * self._line.period * self._line.burst

    def _tolerance(self) -> float:
        """The seconds by which one step may be longer than usual with no sample lost."""
        line, least = self._line, self._least_of_a_burst
        return least if line.is_exact else max(self._least_gap, _LEAST_JITTERS * line.jitter, least)

    def _on_the_line(self, samples: int) -> tuple[float, float]:
        """The least and the most lag of a source that is back on the line within the next samples."""
        line, tolerance = self._line, self._tolerance()
        if math.isnan(line.recent_lag):
            return max(self.limits[2], -max(tolerance, OPENING_LAG)), tolerance
        if line.is_exact:
            return self.limits[2], tolerance
        near = max(_BACK_JITTERS * line.jitter, _LEAST_LIVE_GAP - _LATE_JITTERS * line.jitter)
        high = max(line.recent_lag, 0.0) + max(near, self._least_of_a_burst)
        doubt = _LINE_ERRORS * line.error_at(line.count + samples)
        return self.limits[2] - doubt, min(high, tolerance + abs(line.recent_lag)) + doubt

    def _has_seen_enough(self, samples: int, bursts: int, is_doubtful: bool, is_step: bool) -> bool:
        """Whether a source that is still off the line after so much will stay off it."""
        line = self._line
        seconds, chunks = samples * line.period, _DOUBTFUL_CHUNKS if is_doubtful else _WAIT_CHUNKS
        has_waited = self._chunks_waited >= chunks and bursts >= _WAIT_BURSTS
        is_paced = not math.isnan(self._least_late)
        # Many chunks at one moment are a backlog, whose end is still to come.
        is_backlog = is_paced and self._chunks_waited > 0
        is_settling = self._clock.arrival - self._waiting_since < _WAIT_SECONDS / 2
        if self._clock.is_by_arrival and (is_settling or seconds < _TICK_SECONDS):
            return seconds > _LONGEST_WAIT
        if line.is_exact and samples >= max(line.burst, 2) and not (is_step or is_backlog):
            return True
        if is_settling and is_paced:
            return False
        is_overdue = seconds > FROZEN_SECONDS + _WAIT_BURSTS * line.usual_step
        return is_overdue or (has_waited and seconds > _WAIT_SECONDS)


class StepDetector(GapDetector):
    """Finds gaps in stamps that their sender has made even.

    A step is a loss, however short and however often.
    """

    @property
    def limits(self) -> tuple[float, float, float, float]:
        return -math.inf, _LONGEST_EVEN_STEP * self._line.period, -math.inf, math.inf

    def judge(self, stamps: Array, can_wait: bool) -> Verdict | None:
        step = float(stamps[0] - self._line.last_stamp)
        return Verdict(step - self._line.period) if math.isfinite(step) else NOTHING

    def samples_in(self, seconds: float) -> int:
        return round(seconds / self._line.period)


class SteeredStepDetector(StepDetector):
    """Finds gaps in stamps that a timeline has made. A step is a loss if those beside it are shorter."""

    # The count of samples before the last long step that was no loss, and its seconds.
    _steered = -1, 0.0

    def judge(self, stamps: Array, can_wait: bool) -> Verdict | None:
        if can_wait and len(stamps) <= _STEERED_STEPS:
            return None
        line, (count, before) = self._line, self._steered
        step, following = float(stamps[0] - line.last_stamp), np.diff(stamps[: _STEERED_STEPS + 1])
        beside = max(before if count == line.count - 1 else 0.0, min(following, default=0.0))
        if step < _LONGEST_EVEN_STEP * beside:
            self._steered = line.count, step
            line.restart(line.nominal, burst=1)  # the earlier stamps had a wrong rate
            return NOTHING
        return super().judge(stamps, can_wait)


DETECTORS = {
    Spacing.UNKNOWN: GapDetector,
    Spacing.EVEN: StepDetector,
    Spacing.STEERED: SteeredStepDetector,
}
