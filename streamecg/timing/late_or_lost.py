"""Tells samples that come late from samples that follow a loss, where the device's count cannot.

After a delay a device catches up. After a loss it stays behind.
"""

import math
from collections import deque
from typing import NamedTuple

from streamecg.core.stage import Array

# A lag under this many seconds could be the computer's own, so a shorter loss is not seen.
SHORTEST_LOSS = 0.03
# A lag has settled if it has stopped falling between two spans of this many seconds.
_SETTLING_SECONDS = 0.25
# It is judged after this many seconds in any case.
_LONGEST_WAIT = 10.0
# A lag within this share of the counter's cycle, and of a second, counts as a whole cycle.
_CYCLE_SHARE = 0.3
# The usual lag is the least of these many seconds: few where drift could pass for a short loss.
_SHORT_MEMORY, _LONG_MEMORY = 1.0, 20.0


class Counted(NamedTuple):
    """Samples with their ``times`` by the device's count, and when they arrived in our clock."""

    samples: Array
    times: Array
    arrival: float


class LateOrLost:
    """Holds late samples back until it is known which they are, and moves their times past a loss."""

    def __init__(self) -> None:
        self._held: list[Counted] = []
        self._lost = 0.0
        # The (arrival, lag) of each recent block that no later one has undercut.
        self._lags: deque[tuple[float, float]] = deque()

    def feed(self, block: Counted, cycle: float) -> list[Counted]:
        """The blocks that can be given out now.

        The count misses only whole multiples of ``cycle`` seconds: 0 if it may miss any loss, and
        infinity if it misses none.
        """
        held = self._held
        held.append(block)
        slack = _CYCLE_SHARE * min(cycle, 1.0)
        if self._lost and not cycle and self._excess(block) < -2 * SHORTEST_LOSS:
            # What was taken for a loss was a delay, and this backlog may hide a true one.
            self._release(len(held), cycle)
            return []
        if self._excess(block) < max(cycle - slack, SHORTEST_LOSS):
            return self._release(len(held), cycle)
        level = self._settled_excess()
        if level is None:
            return []
        on_time = [i for i, one in enumerate(held) if self._excess(one) < level + SHORTEST_LOSS / 2]
        # Old samples may have waited in a buffer, so the loss can be anywhere up to the first block
        # that is on time again after the last silence.
        waits = [(i, held[i].arrival - held[i - 1].arrival) for i in range(1, on_time[-1] + 1)]
        resumed = max((i for i, wait in waits if wait > 2 * SHORTEST_LOSS), default=0)
        first = next(i for i in on_time if i >= resumed)
        self._lost += math.floor((level + slack) / cycle) * cycle if cycle else level
        self._held = held[first + 1 :]
        return self._release(on_time[-1] - first, cycle)

    def _lag(self, block: Counted) -> float:
        return block.arrival - float(block.times[-1]) - self._lost

    def _excess(self, block: Counted) -> float:
        return self._lag(block) - self._lags[0][1] if self._lags else 0.0

    def _settled_excess(self) -> float | None:
        """How far the device stays behind, or None while that may still change."""
        now, earlier, recent = self._held[-1].arrival, math.inf, math.inf
        if now - self._held[0].arrival < 2 * _SETTLING_SECONDS:
            return None
        for block in self._held:
            if block.arrival > now - _SETTLING_SECONDS:
                recent = min(recent, self._excess(block))
            else:
                earlier = min(earlier, self._excess(block))
        is_falling = recent < earlier - SHORTEST_LOSS / 2
        return None if is_falling and now - self._held[0].arrival < _LONGEST_WAIT else recent

    def _release(self, count: int, cycle: float) -> list[Counted]:
        blocks, self._held, lags = self._held[:count], self._held[count:], self._lags
        for block in blocks:
            lag = self._lag(block)
            while lags and lags[-1][1] >= lag:
                lags.pop()
            lags.append((block.arrival, lag))
        while lags[0][0] < lags[-1][0] - (_LONG_MEMORY if cycle else _SHORT_MEMORY):
            lags.popleft()
        return [block._replace(times=block.times + self._lost) for block in blocks]
