"""Judges a suspect stamp in a source's first seconds, when the fitted line cannot.

A line through a few packets may have a wrong rate, or rest on a late one. So the later packets get a line
of their own. Its slope shows a wrong rate, and its distance from the first line shows a loss or a step.
"""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.clock_model import NOTHING, ClockModel, Verdict
from streamecg.timing.equal_rows import SHORTEST_REPEAT
from streamecg.timing.line_fit import LineFit
from streamecg.timing.packet_line import PacketLine, fit_packets
from streamecg.timing.stamps import FROZEN_SECONDS, LEAST_LOST_SHARE, LONGEST_BURST, STEP_BACK

# The opening ends after these seconds at the latest.
_LONGEST_OPENING = 10.0
# In the opening, a lag of these seconds is a suspect.
OPENING_LAG = 0.06
# It is explained by these seconds of later stamps. Unclear ones are waited for this many packets longer
# than stamps that have stopped.
_WAIT_SECONDS, _WAIT_PACKETS = 1.1, 3
# The spread of the later stamps explains a lag of this many times its size.
_SPREADS = 4
# A step of the clock can be told from these seconds on.
_LEAST_STEP = 0.2
# A pause of these seconds between two arrivals ends a packet.
_PACKET_PAUSE = 0.006


class OpeningJudge:
    """Waits for the packets after a suspect, and then corrects ``line`` or asks ``clock`` for a verdict."""

    def __init__(self, line: LineFit, clock: ClockModel) -> None:
        self._line, self._clock = line, clock
        # The (arrival, last stamp, last row) of each chunk since the suspect.
        self._chunks: list[tuple[float, float, int]] = []

    @property
    def is_needed(self) -> bool:
        """Whether the source is still in its opening."""
        line = self._line
        return math.isnan(line.recent_lag) and line.count < _LONGEST_OPENING * line.nominal

    def forget(self) -> None:
        """Turns to a new suspect."""
        self._chunks = []

    def judge(self, stamps: Array, tolerance: float, can_wait: bool) -> Verdict | None:
        """What happened before ``stamps``, or None if it is too early to say.

        A lag under ``tolerance`` seconds is no loss.
        """
        line, clock = self._line, self._clock
        self._chunks.append((clock.arrival, float(stamps[-1]), len(stamps) - 1))
        seconds, due = len(stamps) * line.period, line.origin + line.count * line.period
        if np.ptp(stamps) < LONGEST_BURST:
            has_moved = abs(stamps[-1] - line.last_stamp) > LONGEST_BURST
            if not has_moved and due - stamps[-1] > FROZEN_SECONDS:
                return NOTHING  # the stamps stopped before these
            if can_wait and seconds <= FROZEN_SECONDS:
                return None  # one burst shows no line
        arrivals, last_stamps, rows = map(np.array, zip(*self._chunks))
        pauses = rows[:-1][(np.diff(arrivals) > _PACKET_PAUSE) & (rows[:-1] < len(stamps))]
        later = fit_packets(
            stamps, line.period, np.arange(len(stamps)) if line.is_exact else pauses
        )
        is_other_rate = later.period != line.period
        lag = later.start - (line.last_stamp + later.period if is_other_rate else due)
        if lag < 0 and np.ptp(stamps) < LONGEST_BURST and seconds > FROZEN_SECONDS:
            return NOTHING  # the stamps have stopped
        least_loss = max(tolerance, LEAST_LOST_SHARE * later.packet, _SPREADS * later.spread)
        # A backlog that drains looks like a higher rate after a loss, until it has ended.
        is_clear = later.is_clear and not (is_other_rate and abs(lag) > least_loss + OPENING_LAG)
        is_explained = is_clear and np.ptp(stamps) > _WAIT_SECONDS
        if can_wait and not (is_explained or self._is_overdue(seconds, later, arrivals)):
            return None
        late = lag + clock.ageing(arrivals, last_stamps)
        is_set = abs(lag) > _LEAST_STEP and abs(lag - late) > _LEAST_STEP
        # Stamps that get ahead show late first packets. In a file, a packet may as well have come twice.
        most_ahead = least_loss + OPENING_LAG if math.isnan(clock.arrival) else STEP_BACK
        may_be_repeat = lag < -most_ahead and math.isnan(late) and line.count >= SHORTEST_REPEAT
        if is_set or lag > least_loss or may_be_repeat:
            verdict = clock.weigh(lag, late, line.last_stamp, max(later.spread, line.jitter))
            if is_other_rate:
                line.redraw(later.period, later.start - lag)
        else:
            verdict = NOTHING
            if is_other_rate or abs(lag) > OPENING_LAG + _SPREADS * later.spread:
                line.redraw(later.period, later.start)
        line.leave_out(round(verdict.lost / line.period) + later.first_prompt)
        return verdict

    def _is_overdue(self, seconds: float, later: PacketLine, arrivals: Array) -> bool:
        """Whether these seconds of samples must be given out. A backlog's end is always waited for."""
        longest = FROZEN_SECONDS + _WAIT_PACKETS * max(later.packet, self._line.usual_step)
        return seconds > longest and not np.ptp(arrivals) < LONGEST_BURST
