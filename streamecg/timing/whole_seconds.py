"""Finds the gaps and the rate of a file whose stamps are rounded down to whole seconds.

A live run would go by arrival, which a file does not keep. All that such stamps say is that the last row of
each second was taken before that second ended. A loss shows as a lasting rise in the lag of those rows.
"""

from collections import Counter
from itertools import pairwise
from statistics import median, median_high

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.gaps import BREAK_SECONDS
from streamecg.timing.stamps import COMMON_RATES, SAME_READING, cuts_between, running_least

# A recorder converts whole seconds to its own clock, in which they may be off by this share. They still
# agree to within the second share, unlike the stamps of a sender that wakes once a second.
_CLOCK_SHARE, _AGREEING_SHARE = 1e-3, 1e-5
# Stamps are in whole seconds if so many have passed, and this share of their steps agrees.
_FEWEST_SECONDS, _WHOLE_SHARE = 2, 0.6
# From one second to the next, they step by at least these seconds.
_LEAST_LEAP = 0.1
# The lag on each side of a loss is taken from so many seconds.
_LEVEL_SECONDS = 8
# A smaller rise of the lag is no loss. Nor is one by this share of the spread that large packets cause.
_LEAST_LOSS, _SPREAD_SHARE = 0.06, 0.4
# Losses only take rows from a second, so the spread of their number is judged from this upper quantile.
_SPREAD_QUANTILE = 0.9
# With packets of over these seconds, the declared rate is tried first, if it is at most this much higher.
_LARGE_PACKET, _MOST_SHORTFALL = 0.25, 1.15
# A lag rises regularly if it does so by this many packets, and these quantiles of it keep within so many
# packets of a line.
_FEWEST_STEPS, _BAND_QUANTILES, _BAND_PACKETS = 2.5, (0.02, 0.98), 1.4
# A source fills each second if this share of them have the same number of rows.
_FULL_SHARE = 0.75
# Stamps that step by more than these seconds have skipped one.
_LEAP = 1.5


def are_whole_seconds(stamps: Array, ends: Array) -> bool:
    """Whether the stamps of the rows ``ends``, each of which ends a packet, advance only by whole seconds."""
    steps = np.diff(stamps[ends])
    seconds = np.rint(steps)
    is_tick = np.abs(steps - seconds) < _CLOCK_SHARE * seconds
    if is_tick.sum() < _FEWEST_SECONDS:
        return False
    # Fine stamps may be corrected a little once a second, but rounded ones leap.
    last_rows, ticks = ends[:-1][is_tick], steps[is_tick] / seconds[is_tick]
    if np.median(stamps[last_rows + 1] - stamps[last_rows]) < _LEAST_LEAP:
        return False
    misses = np.abs(steps - seconds * np.median(ticks))
    return bool(np.mean(misses < _AGREEING_SHARE * np.abs(seconds) + SAME_READING) > _WHOLE_SHARE)


class WholeSeconds:
    """Judges a whole file. ``rows`` end its packets, and have these ``stamps``; the last ends the file.

    ``declared`` is the rate that the file claims. ``places`` has each gap as (row, samples lost before it),
    and ``anchors`` has rows of (unbroken stretch, sample counted with the gaps, time).
    """

    def __init__(self, rows: Array, stamps: Array, declared: float) -> None:
        is_last = np.abs(np.diff(stamps, append=np.inf)) > 0.5
        # The rows up to the end of each second, and the time of that end.
        self._counts, self._times = rows[is_last] + 1.0, stamps[is_last] + 1
        self._rows = int(self._counts[-1])
        steps, sizes = np.rint(np.diff(self._times))[:-1], np.diff(self._counts)[:-1]
        rate, spread = _first_guess(steps, sizes)
        # Large packets leave a second as short as a loss does, so the mean may be too low.
        is_likely = declared in COMMON_RATES and rate < declared < _MOST_SHORTFALL * rate
        if is_likely and spread > _LARGE_PACKET * rate:
            rate = declared
        self._period, self._spread = 1 / rate, spread / rate
        # The file ends within its last second, which loses nothing.
        self._counts[-1] = max(self._counts[-1], self._counts[-2] + 1 / self._period)
        self._least_loss = _LEAST_LOSS
        if packet := _packet_size(sizes):
            self._allow_for_regular_steps(packet / rate)
        self._period = self._fit_period(self._stretches())
        stretches = self._stretches()
        self.places = self._places(stretches)
        self.anchors = self._anchors(stretches)

    @property
    def _lags(self) -> Array:
        return self._times - self._counts * self._period

    def _allow_for_regular_steps(self, packet: float) -> None:
        """Takes steps of the lag that come regularly for the packets of a slower source.

        The lag then keeps within one ``packet``, in seconds, of a straight line. Losses come at random.
        """
        seconds = np.arange(len(self._times) - 1)
        leaps = np.flatnonzero(np.abs(np.diff(self._times[:-1]) - 1) > 0.5) + 1
        for run in (seconds, max(np.split(seconds, leaps), key=len)):
            if len(run) < _LEVEL_SECONDS:
                continue
            counts, lags = self._counts[run], self._lags[run]
            slope = np.polyfit(counts - counts[0], lags - lags[0], 1)[0]
            band = np.ptp(np.quantile(lags - slope * counts, _BAND_QUANTILES))
            if band < _BAND_PACKETS * packet and slope * np.ptp(counts) > _FEWEST_STEPS * packet:
                self._period, self._spread = self._period + slope, max(self._spread, packet)
                self._least_loss = max(_LEAST_LOSS, packet)
                return

    def _fit_period(self, stretches: list[slice]) -> float:
        """The slope that all stretches share, without the seconds that a stall has made late.

        The last second of a stretch may hold the start of a loss.
        """
        squares = products = 0.0
        for stretch in stretches:
            counts, lags = self._counts[stretch][:-1], self._lags[stretch][:-1]
            if len(counts) > 1:
                is_prompt = lags < running_least(lags, _LEVEL_SECONDS) + self._spread + _LEAST_LOSS
                counts, lags = counts[is_prompt] - counts[is_prompt].mean(), lags[is_prompt]
                squares, products = squares + counts @ counts, products + counts @ (lags - lags[0])
        period = self._period + (products / squares if squares else 0.0)
        return period if period > self._period / 2 else self._period  # stamps that stop tell none

    def _stretches(self) -> list[slice]:
        """Splits the seconds wherever their lag moves for good."""
        lags, starts = self._lags.tolist(), [0]
        for second in range(1, len(lags)):
            before = lags[max(second - _LEVEL_SECONDS, starts[-1]) : second]
            after = lags[second : second + _LEVEL_SECONDS]
            doubt = self._spread * (_SPREAD_SHARE + 0.5 / len(before) + 0.5 / len(after))
            rise = min(min(after) - min(before), median(after) - median(before))
            # A lag falls if the clock was set back, or samples came twice.
            fall = min(before) - max(after[0], median(after)) - self._spread
            if max(rise, fall) > self._least_loss + doubt:
                starts.append(second)
        return [slice(*ends) for ends in pairwise([*starts, len(lags)])]

    def _places(self, stretches: list[slice]) -> list[tuple[int, int]]:
        lags, places = self._lags, Counter[int]()
        steps = np.diff(self._times, prepend=-np.inf, append=self._times[-1])
        for before, after in pairwise(stretches):
            earlier, later = lags[before][-_LEVEL_SECONDS:], lags[after][:_LEVEL_SECONDS]
            rise = np.median(later) - np.median(earlier)
            second = after.start
            first, end = (min(int(self._counts[i]), self._rows - 1) for i in (second - 1, second))
            # After a stall, the loss may lie at either end of the backlog.
            has_backlog = (end - first) * self._period > 1 + self._spread + _LEAST_LOSS
            if steps[second] < 0:  # time starts again
                rows, rise = [first], BREAK_SECONDS
            elif abs(rise) < _LEAST_LOSS:  # the next loss made the lag seem to rise
                continue
            elif max(steps[second : second + 2]) > _LEAP and not has_backlog:
                rows = [first if steps[second] > _LEAP else end]
            else:
                rows = cuts_between(first, end, self._period)
            shares = np.diff(np.rint(np.linspace(0, rise / self._period, len(rows) + 1)))
            for row, lost in zip(rows, shares):
                places[row] += max(int(lost), 1)
        return sorted(places.items())

    def _anchors(self, stretches: list[slice]) -> Array:
        """The sample at the end of each second, with the time at which it was due."""
        rows = np.array([row for row, _ in self.places])
        lost = np.cumsum([0, *(count for _, count in self.places)])
        anchors = []
        for number, stretch in enumerate(stretches):
            counts, lags = self._counts[stretch], self._lags[stretch]
            samples = counts + lost[np.searchsorted(rows, counts, "right")]
            times = counts * self._period + running_least(lags, _LEVEL_SECONDS)
            # The last second of a stretch may end at the gap, or have a share of it.
            kept = slice(max(len(counts) - 1, 1))
            anchors.append(np.column_stack((np.full(len(counts), number), samples, times))[kept])
        return np.concatenate(anchors)


def _first_guess(steps: Array, sizes: Array) -> tuple[float, float]:
    """The rows in a second and their spread, from the ``sizes`` that follow these ``steps`` of the stamps."""
    if np.mean(steps == 1) < _FULL_SHARE:  # packets are so large that many seconds have none
        is_usual = (steps > 0) & (np.abs(steps - median_high(steps[steps > 0])) <= 1)
        rate = float(sizes[is_usual].sum() / steps[is_usual].sum())
        return rate, rate
    sizes = sizes[steps == 1]
    usual = np.median(sizes)
    # A source with a usual rate fills each second, unless it loses samples.
    is_full = usual in COMMON_RATES and np.mean(sizes == usual) > _FULL_SHARE
    has_losses = is_full and np.sum(sizes < usual) >= np.sum(sizes > usual)
    packet = _packet_size(sizes) if np.ptp(sizes) and not has_losses else 0
    spread = float(max(packet, 2 * (np.quantile(sizes, _SPREAD_QUANTILE) - usual)))
    return float(sizes[np.abs(sizes - usual) <= spread + 1].mean()), spread


def _packet_size(sizes: Array) -> int:
    """The rows in a packet, if the two commonest numbers of rows in a second are one packet apart; or 0.

    Where all seconds have the same number, that is the largest that a packet can be.
    """
    (usual, _), *others = Counter(sizes.astype(int).tolist()).most_common(2)
    if not others:
        return usual
    step = abs(usual - others[0][0])
    return 0 if usual % step else step
