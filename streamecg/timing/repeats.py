"""Takes out a burst of samples that the source sent twice.

A repeat needs two signs, since a test tone repeats itself too: the same values again, and more
samples than the clock allows.
"""

from collections import deque
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamecg.core.stage import Array
from streamecg.timing.equal_rows import (
    LONGEST_RISES,
    SHORTEST_REPEAT,
    is_varied,
    keys_of,
    matching_run,
)
from streamecg.timing.raw_chunk import RawChunk, after_held
from streamecg.timing.stamps import LONGEST_PACKET
from streamecg.timing.timeline import Timeline, rise_of

# Only this many of the likeliest distances to an earlier copy are tried, which bounds the cost.
_MOST_LAGS = 8
# In a flat signal every row is equal, so only this many near the expected distance are compared.
_MOST_EQUAL_ROWS = 2048
# A repeat is sought when the source gets ahead by this share of a burst, and this many samples.
_EARLY_BURSTS, _EARLY_SAMPLES = 0.25, 3
# The count alone proves a repeat if the source is ahead by this share of it.
_SURE_SHARE = 0.9
# A source that falls behind by these seconds and a burst may have had a gap, which would hide a repeat.
_GAP_SECONDS = 0.03
# Stamps that step by this share of a burst begin the next.
_SILENT_BURSTS = 0.2
# A packet is pulled in at most this many chunks.
_RECENT_CHUNKS = 6


class Repeat(NamedTuple):
    """A burst of ``length`` samples that came twice. The first ``passed`` were already passed on."""

    length: int
    passed: int


class RepeatFilter:
    """Takes repeats out of chunks on their way to ``timeline``, which says how many are due."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._history: deque[Array] = deque()
        self._remembered = 0
        self._held: RawChunk | None = None
        self._surplus, self._last_stamp = 0.0, -np.inf
        # The samples of the newest burst so far, and the surplus before it.
        self._burst_count, self._surplus_before = 0, 0.0

    @property
    def is_steady(self) -> bool:
        """Whether a chunk can pass with no look at its values. A part of a burst needs one."""
        return self._held is None and self._timeline.burst < SHORTEST_REPEAT

    @property
    def _most_rise(self) -> float:
        return max(_EARLY_BURSTS * self._timeline.burst, _EARLY_SAMPLES)

    def steady(self) -> tuple[float, float]:
        """The last surplus, and the most by which the next may rise with no repeat being sought."""
        return self._surplus, self._most_rise

    def note_steady(self, samples: Array, stamps: Array) -> None:
        """Takes a chunk that rose by no more than that, before the timeline does."""
        self._surplus = self._timeline.surplus(stamps)
        self._accept(samples, stamps)

    def process(self, samples: Array, stamps: Array) -> list[RawChunk | Repeat]:
        """The chunk without repeats. What may be the start of one is held until the next chunk."""
        (samples, stamps), self._held = after_held(self._held, samples, stamps), None
        surplus = self._timeline.surplus(stamps)
        length = self._likely_length(samples, surplus) if self._history else 0.0
        # Any delay can hide a short repeat from stamps that go by arrival.
        may_be_hidden = self._timeline.clock.is_by_arrival and bool(self._history)
        if may_be_hidden and len(samples) >= SHORTEST_REPEAT and not self._is_tone():
            length = max(length, _GAP_SECONDS * self._timeline.nominal)
        found = self._find(samples, stamps, length, surplus) if length else None
        if found is None and may_be_hidden and (count := self._familiar_end(samples)):
            found = len(samples) - count, count, False
        if found is None:
            accepted = self._accept(samples, stamps)
            self._surplus = 0.0 if np.isnan(surplus) else surplus
            return accepted
        first, count, is_whole = found
        start = max(first, 0)
        before = self._accept(samples[:start], stamps[:start])
        if not is_whole:
            self._held = RawChunk(samples[start:], stamps[start:])
            return before
        end, self._surplus = first + count, surplus - count
        return [*before, Repeat(count, start - first), *self._accept(samples[end:], stamps[end:])]

    def release(self) -> list[RawChunk | Repeat]:
        """The samples that are held, without waiting for more."""
        held, self._held = self._held, None
        return self._accept(*held) if held else []

    def _likely_length(self, samples: Array, surplus: float) -> float:
        """About how many samples may have come twice, or 0 if there is no sign of that."""
        timeline, burst = self._timeline, self._timeline.burst
        # While a gap is being judged, the line is of no help.
        rise = (
            surplus - self._surplus
            if timeline.is_holding
            else rise_of(surplus, self._surplus, len(samples))
        )
        if rise > self._most_rise:
            return rise
        if surplus < self._surplus - burst - _GAP_SECONDS * timeline.nominal:
            return 0.0 if self._is_tone() else max(burst, len(self._history[-1]))
        # The first samples of a burst are far behind the line, unless the burst has come before.
        is_early_part = burst >= SHORTEST_REPEAT and len(samples) < burst and rise > -burst / 2
        if is_early_part and not self._is_tone():
            return burst
        # A repeat may come in pieces, each of which is too small to show it.
        whole_rise = surplus - max(self._surplus_before, 0.0)
        return whole_rise if burst >= SHORTEST_REPEAT and whole_rise > _EARLY_SAMPLES else 0.0

    def _familiar_end(self, samples: Array) -> int:
        """The number of last rows that have just come before, if they are too few to prove a repeat."""
        recent = [*islice(reversed(self._history), _RECENT_CHUNKS), samples]
        keys = keys_of(np.concatenate(recent))
        for count in range(min(len(samples) + 1, SHORTEST_REPEAT)):
            if count == len(samples) or keys[-1 - count] not in keys[: -1 - count]:
                return count
        return 0

    def _is_tone(self) -> bool:
        """Whether the last samples have come before too, so that equal values prove nothing."""
        if self._remembered <= 2 * SHORTEST_REPEAT:
            return True
        # A flat signal shows itself in the last rows, so the whole history need not be searched.
        return _ends_as_before(self._history[-1][-2 * SHORTEST_REPEAT :]) or _ends_as_before(
            np.concatenate(self._history)
        )

    def _accept(self, samples: Array, stamps: Array) -> list[RawChunk | Repeat]:
        if not len(stamps):
            return []
        self._history.append(samples)
        self._remembered += len(samples)
        if self._timeline.burst >= SHORTEST_REPEAT:
            self._follow_bursts(stamps)
        self._last_stamp = stamps[-1]
        while self._remembered - len(self._history[0]) > LONGEST_PACKET * self._timeline.nominal:
            self._remembered -= len(self._history.popleft())
        return [RawChunk(samples, stamps)]

    def _follow_bursts(self, stamps: Array) -> None:
        silence = _SILENT_BURSTS * self._timeline.burst / self._timeline.rate
        starts = np.flatnonzero(np.diff(stamps, prepend=self._last_stamp) > silence)
        if len(starts):
            self._burst_count, self._surplus_before = -int(starts[-1]), self._surplus
        self._burst_count = min(self._burst_count + len(stamps), self._remembered)

    def _find(
        self, samples: Array, stamps: Array, rise: float, surplus: float
    ) -> tuple[int, int, bool] | None:
        """Finds a repeat: its first row in this chunk (negative if earlier), its length, and if it is whole.

        ``rise`` is about how many samples may have come twice.
        """
        if rise > self._remembered + len(samples) + self._timeline.burst:
            return None
        earlier, needed, burst = [], 0, max(self._timeline.burst, self._burst_count)
        for chunk in reversed(self._history):
            earlier.append(chunk)
            if (needed := needed + len(chunk)) > 2 * LONGEST_RISES * rise + burst:
                break
        rows = np.concatenate([*reversed(earlier), samples])
        keys = keys_of(rows)
        offset = len(rows) - len(samples)
        steps_back = np.flatnonzero(np.diff(stamps, prepend=self._last_stamp) < 0)
        starts = {
            *range(0, len(samples), max(self._timeline.burst // 2, SHORTEST_REPEAT)),
            len(samples) - 1,
            *steps_back.tolist(),
        }
        for probe in sorted(starts):
            for lag in _likeliest_lags(keys, offset + probe, rise):
                first, end = matching_run(keys, offset + probe, lag)
                length = end - first
                # A match with no start in sight is a periodic signal, unless the first packet came twice.
                is_periodic = first == lag and not (
                    length <= lag and surplus > _SURE_SHARE * length
                )
                if length > LONGEST_RISES * rise or is_periodic:
                    continue
                has_variety = is_varied(keys[first:end])
                if length >= lag and has_variety:
                    # A value before the repeat may match by chance, so count from its end.
                    count = length // lag * lag
                    return end - count - offset, count, True
                # The burst itself may come again, from the start of this chunk or of the match.
                bursts = self._timeline.burst, self._burst_count, self._burst_count + first - offset
                is_likely = has_variety or probe in steps_back or lag in bursts
                if end == len(keys) and is_likely and length < lag:
                    return first - offset, length, False
        return None


def _ends_as_before(rows: Array) -> bool:
    """Whether the last few rows equal some earlier ones."""
    keys = keys_of(rows)
    if len(keys) <= SHORTEST_REPEAT:
        return False
    earlier = sliding_window_view(keys[:-1], SHORTEST_REPEAT)
    return bool((earlier == keys[-SHORTEST_REPEAT:]).all(axis=1).any())


def _likeliest_lags(keys: Array, index: int, expected: float) -> list[int]:
    """The distances back to rows that equal this one. Those whose neighbours are equal too come first."""
    lags = index - np.flatnonzero(keys[:index] == keys[index])
    lags = lags[lags >= SHORTEST_REPEAT]
    if len(lags) > _MOST_EQUAL_ROWS:
        lags = lags[np.argpartition(np.abs(lags - expected), _MOST_EQUAL_ROWS)[:_MOST_EQUAL_ROWS]]
    near = np.arange(index - SHORTEST_REPEAT, min(index + SHORTEST_REPEAT, len(keys)))
    earlier = near - lags[:, None]
    is_equal = (keys[near.clip(0)] == keys[earlier.clip(0)]) & (earlier >= 0)
    # The row may be the first or the last of a repeat, so one side is enough.
    matches = np.maximum(
        is_equal[:, :SHORTEST_REPEAT].sum(axis=1), is_equal[:, SHORTEST_REPEAT:].sum(axis=1)
    )
    order = np.lexsort((np.abs(lags - expected), -matches))
    return lags[order][:_MOST_LAGS].tolist()
