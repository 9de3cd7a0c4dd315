"""Recognises a backlog that its sender stamps while it sends it, as LSL's ``push_chunk`` does by default.

Its first stamps are late by the whole stall, as after a loss. The later ones are less and less late.
"""

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.line_fit import LineFit
from streamecg.timing.stamps import LEAST_DRAINING, LONGEST_BURST, cuts_between, packet_ends

# A backlog is waited for while its lag has fallen within the last seconds, up to so many seconds of samples.
_DRAIN_SECONDS, _LONGEST_BACKLOG = 1.0, 120.0
# Jitter explains a fall of this many times its size.
_JITTERS = 2.0
# At the start, the lag must fall by this much in a second, since a wrong rate explains less.
_OPENING_DRAINING = 0.6
# The first packet of a backlog is late by this many packets at least. A longer burst explains less.
_LEAST_BACKLOG = 0.9
# Packets whose stamps are within these seconds of each other were sent together.
_BUNCH_SECONDS = 0.002


def is_too_long(line: LineFit, stamps: Array, lags: Array, waited: float) -> bool:
    """Whether these samples must wait no longer for a backlog's end, after ``waited`` seconds."""
    seconds = len(stamps) * line.period
    # Stamps that have stopped lose their lag too, but their samples come in real time.
    is_endless = waited > (1 - LEAST_DRAINING) * seconds or lags[-1] > _LONGEST_BACKLOG
    return bool(seconds > _LONGEST_BACKLOG or (is_endless and np.ptp(stamps) < LONGEST_BURST))


def is_draining(line: LineFit, ends: Array, lags: Array, *, is_opening: bool) -> bool:
    """Whether the ``lags`` of the rows ``ends`` still fall. The last of those rows is the newest sample."""
    count = int(ends[-1]) + 1
    rows = min(count // 2, max(round(_DRAIN_SECONDS / line.period), 2 * line.burst))
    is_recent = ends >= count - rows
    if is_recent.all() or not is_recent.any():  # one burst, which may go on
        return count > 2 * line.burst
    earlier, recent = lags[~is_recent], lags[is_recent]
    fall = earlier.min() - recent.min()
    if np.ptp(lags) > LONGEST_BURST:  # a backlog may go on after a pause
        fall = max(fall, 0.0) + (np.maximum.accumulate(recent) - recent).max()
    share = _OPENING_DRAINING if is_opening else LEAST_DRAINING
    return bool(fall > share * rows * line.period + _JITTERS * line.jitter)


def backlog_cuts(line: LineFit, stamps: Array, lost: float, tolerance: float) -> list[int]:
    """The rows after a backlog at which these ``lost`` seconds may lie, instead of before it.

    A full buffer drops either its oldest samples or the new ones, and the stamps do not say which.
    A stamp that lags by under ``tolerance`` seconds is prompt.
    """
    lags = stamps - line.origin - (line.count + np.arange(len(stamps))) * line.period - lost
    ends = packet_ends(stamps, line.period)
    packet = line.burst if line.burst > 1 else int(np.diff(ends, prepend=-1).min())
    is_prompt = lags[ends] < tolerance
    least_lag = max(tolerance, _LEAST_BACKLOG * packet * line.period)
    if not (is_prompt.any() and lags[min(packet, len(lags)) - 1] > least_lag):
        return []
    # The first bunch was in the buffer, but its last packet may be a new one.
    bunch = ends[np.argmax(np.diff(stamps[ends], append=np.inf) > _BUNCH_SECONDS)]
    first, last = sorted((bunch, ends[is_prompt.argmax()]))
    return cuts_between(max(first + 1 - packet, 1), last + 1, line.period)
