"""Takes out the packets that a file holds twice, because its source sent them twice.

As in a live run, a repeat needs two signs: the same values again, and more samples than the stamps allow.
A file does not say where its packets end, so the values are searched first.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.equal_rows import (
    LONGEST_RISES,
    SHORTEST_REPEAT,
    is_varied,
    keys_of,
    matching_run,
)
from streamecg.timing.stamps import BURST_STEP, LONGEST_PACKET, burst_ends, typical_step

# The stamps must make up for this share of a repeat's time.
_LEAST_GAIN = 0.6
# The lag on each side of a repeat is the least within these seconds or more, so that jitter does not count.
_LEVEL_SECONDS = 0.5
# A rise of the lag by these seconds is a gap.
_GAP_SECONDS = 0.06
# A match may be chance if others nearby reach this share of its length.
_CHANCE_SHARE = 0.5
# A match is first tried at so many rows on each side, which rules out most at little cost.
_PROBES = 8
# A match begins with at least so many changes of value.
_FEWEST_CHANGES = 3
# A repeat is judged with so many of its lengths on each side.
_REACH = LONGEST_RISES + 2


class StoredRepeats:
    """Finds the repeats among a file's rows. ``rate`` is a first guess at the rate of their stamps.

    Give ``kept_stamps`` all rows in order, and then call ``finish``.
    """

    def __init__(self, rate: float) -> None:
        self._longest = max(round(LONGEST_PACKET * rate), SHORTEST_REPEAT)
        self._period = 1 / rate
        self._margin = _REACH * self._longest
        # The newest rows that are kept. The first ``_passed`` have been given out, and ``_before`` are gone.
        self._stamps, self._keys = np.empty(0), np.empty(0)
        self._passed = self._before = 0
        # Each repeat's first stored row and its end.
        self._firsts: list[int] = []
        self._ends: list[int] = []
        # The running total of dropped rows, before the first repeat and after each.
        self._dropped = [0]

    def kept_stamps(self, stamps: Array, values: Array) -> Array:
        """The next stamps that belong to no repeat. The last ones wait for later rows."""
        self._stamps = np.concatenate((self._stamps, stamps))
        self._keys = np.concatenate((self._keys, keys_of(values)))
        is_enough = len(self._stamps) > self._passed + 2 * self._margin
        return self._pass_on(waiting=self._margin) if is_enough else np.empty(0)

    def finish(self) -> Array:
        """The stamps that were still waiting."""
        return self._pass_on(waiting=0)

    def notes(self) -> list[str]:
        """The notes that tell the user about the repeats."""
        if not (count := len(self._firsts)):
            return []
        places = f"{count} place{'s' if count > 1 else ''}"
        return [
            f"The source sent {self._dropped[-1]} samples twice, in {places}. Each is used once."
        ]

    def kept_row(self, row: int) -> int:
        """The number of rows that are kept before this stored one."""
        passed = bisect_right(self._firsts, row)
        return row - self._dropped[passed] + (max(self._ends[passed - 1] - row, 0) if passed else 0)

    def without(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """The stored rows without the repeats."""
        start = 0
        for block in blocks:
            end = start + len(block)
            near = range(bisect_right(self._ends, start), bisect_right(self._firsts, end - 1))
            if near:
                rows = np.concatenate([np.arange(self._firsts[i], self._ends[i]) for i in near])
                block = np.delete(block, rows[(rows >= start) & (rows < end)] - start, axis=0)
            start = end
            yield block

    def _pass_on(self, waiting: int) -> Array:
        """Drops the repeats, and returns the new stamps but for the last ``waiting``."""
        stamps, keys, period = self._stamps, self._keys, typical_step(self._stamps)
        is_kept, done = np.ones(len(stamps), bool), self._passed
        # Stamps cannot make up for any time without short steps.
        may_repeat = period > 0 and bool((np.diff(stamps) < BURST_STEP * period).any())
        # Frequent repeats make the period look shorter than it is.
        periods = {period, max(period, self._period)}
        for row, lag in _matches(keys, self._longest) if may_repeat else []:
            if not done <= row < len(stamps) - waiting:
                continue
            start = max(row - _REACH * lag, 0)
            first, end = matching_run(keys[start : row + _REACH * lag], row - start, lag)
            first, end = max(start + first, done), start + end
            if not (lag <= end - first <= LONGEST_RISES * lag and is_varied(keys[first:end])):
                continue
            if _often_matches(keys[max(first - self._longest, 0) : end + self._longest], lag):
                continue
            count = (end - first) // lag * lag
            first = _likeliest_start(stamps, np.arange(first, end - count + 1), count)
            if any(self._do_stamps_agree(is_kept, first, count, lag, one) for one in periods):
                is_kept[first : first + count], done = False, first + count
                self._note(self._before + int(is_kept[:first].sum()), count)
        end = int(is_kept[: max(len(stamps) - waiting, done)].sum())
        stamps, keys, gone = stamps[is_kept], keys[is_kept], max(end - self._margin, 0)
        passed = stamps[self._passed : end]
        self._stamps, self._keys = stamps[gone:], keys[gone:]
        self._passed, self._before = end - gone, self._before + gone
        return passed

    def _do_stamps_agree(
        self, is_kept: Array, first: int, count: int, packet: int, period: float
    ) -> bool:
        """Whether the stamps leave no time for ``count`` rows, which copy the ``packet`` rows before them.

        If so, the stamps lag less after the copy than before it, by about its length.
        """
        near = slice(max(first - 2 * self._longest, 0), first)
        earlier = self._stamps[near][is_kept[near]]
        stamps = np.concatenate((earlier, self._stamps[first : first + count + self._longest]))
        ends, first = burst_ends(stamps, period), len(earlier)
        lags = np.nan_to_num(stamps - np.arange(len(stamps)) * period, nan=np.inf)
        # Only the last row of a burst has a true stamp, so each side must hold a whole burst.
        rows = max(round(_LEVEL_SECONDS / period), packet, int(np.diff(ends).max(initial=0)))
        last = first + count - 1
        lags_before, lags_after = (
            [lags[max(first - rows, 0) : first].min()],
            [lags[last:][:rows].min()],
        )
        # Rows before a gap lag less, so an original that follows a gap is judged by its own lag.
        original = lags[max(first - packet, 0) : first].min()
        if first - packet - 1 in ends and original - lags_before[0] > _GAP_SECONDS:
            lags_before.append(original)
        # Further repeats lower the lag more, so a copy that ends a packet is judged by its own lag too.
        if last in ends:
            lags_after.append(lags[last])
        gains = np.subtract.outer(lags_before, lags_after) / (count * period)
        return bool(((gains > _LEAST_GAIN) & (gains < LONGEST_RISES)).any())

    def _note(self, kept_before: int, count: int) -> None:
        self._firsts.append(first := kept_before + self._dropped[-1])
        self._ends.append(first + count)
        self._dropped.append(self._dropped[-1] + count)


def _matches(keys: Array, longest: int) -> list[list[int]]:
    """The (row, lag) at which a long stretch may begin to equal the one up to ``longest`` rows before."""
    count = max(len(keys) - SHORTEST_REPEAT + 1, 0)
    hashes = sum((keys[i : i + count] * np.pi**-i for i in range(SHORTEST_REPEAT)), np.zeros(count))
    order, lags = np.argsort(hashes, kind="stable"), np.zeros(count, int)
    lags[order[1:]] = np.diff(order) * (hashes[order[1:]] == hashes[order[:-1]])
    # Rows that hardly change match all the time, and a repeat has others that show it.
    changes = np.cumsum(np.diff(keys, prepend=np.nan) != 0)
    lags[changes[SHORTEST_REPEAT - 1 :] - changes[:count] < _FEWEST_CHANGES] = 0
    is_new = np.diff(lags, prepend=0) != 0
    rows = np.flatnonzero(is_new & (lags >= SHORTEST_REPEAT) & (lags <= longest))
    lags = lags[rows]
    # A match that is as long as its lag reaches half that far, to one side at least.
    reach = np.multiply.outer([-1, 1], np.linspace(0, lags // 2, _PROBES + 1)[1:]).astype(int)
    far = np.clip(rows + reach, lags, len(keys) - 1)
    is_long = (keys[far] == keys[far - lags]).all(axis=1).any(axis=0)
    return np.column_stack((rows, lags))[is_long].tolist()


def _likeliest_start(stamps: Array, starts: Array, count: int) -> int:
    """Chooses where a repeat starts, if values beside it match by chance.

    A copy begins with a short or backward step of the stamps, and a longer one follows it.
    """
    ends = np.minimum(starts + count, len(stamps) - 1)
    scores = (stamps[ends] - stamps[ends - 1]) - (stamps[starts] - stamps[starts - 1])
    return int(starts[np.argmax(np.nan_to_num(scores, nan=-np.inf))])


def _often_matches(keys: Array, lag: int) -> bool:
    """Whether these rows often equal those ``lag`` before for a while, as hum in a coarse signal does."""
    runs = np.diff(np.flatnonzero(keys[lag:] != keys[:-lag])) - 1
    return bool(((runs >= _CHANCE_SHARE * lag) & (runs < lag)).any())
