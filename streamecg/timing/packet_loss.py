"""Tells a link that keeps losing small packets from a source that is only slower than it says.

Both fall behind the declared rate. A slow source does so steadily, and a late packet is made up
for by the next ones. Lost packets leave steps of whole packets, at random, that are never made up.
"""

from collections import deque
from enum import Enum, auto
from itertools import islice

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.clock_model import ClockModel
from streamecg.timing.line_fit import LineFit
from streamecg.timing.stamps import burst_ends

# Long enough to hold several losses, and short enough to notice when they stop.
_WINDOW_SECONDS = 12.0
# Timing errors under this do not matter to intervals.
_HARMLESS_SECONDS = 0.015
# A link is judged only once it is this far behind the declared rate.
_LEAST_SHORTFALL = 3 * _HARMLESS_SECONDS
# A sender counts stamps back from a packet's last if this share of steps is a period, to rounding.
_COUNTED_SHARE, _ROUNDING_SECONDS = 0.3, 1e-7
# Packets that arrive together look like one, so the size of a packet is a low quantile.
_PACKET_QUANTILE = 0.2
# A step is a rise in the lag of this many packets. Losses make steps add up to about the whole lag.
_LEAST_STEP, _STEP_SHARES = 0.6, (0.7, 2.0)
# A lag is steady if the range between these quantiles is under this share of a packet, or harmless.
_RANGE_QUANTILES, _STEADY_SHARE = (0.1, 0.9), 0.7
# The steps needed for a verdict if they are whole packets, and if they are not.
_FEWEST_STEPS, _FEWEST_UNEVEN_STEPS = 8, 40
# With losses, this share of steps is whole packets and this share of packets is on time, to within
# this many packets.
_WHOLE_SHARE, _ON_TIME_SHARE, _WHOLE_WITHIN = 0.85, 0.2, 0.25
# Under jitter, losses show only if they take this share of the time. Over this many steps the lag
# then moves further than over one: by the first ratio for the link to be uncertain, and by the second lossy.
_HEAVY_SHARE, _HORIZON_STEPS, _UNCERTAIN_RATIO, _LOSSY_RATIO = 0.15, 10, 1.1, 1.7
# A rate that the stamps have shown is given up only after more lossy reviews in a row than this.
_REVIEWS_TO_OVERRULE = 6
# Added to a lag in packets before it is rounded down, since jitter only ever makes packets late.
_ROUNDING = 0.4
# On a lossy link, only a lag of over these seconds may be a step of the clock.
_LEAST_CLOCK_STEP = 0.25


class Link(Enum):
    """A verdict on whether packets are being lost."""

    SOUND = auto()
    UNCERTAIN = auto()
    LOSSY = auto()


class LossDetector:
    """Judges the last seconds of stamps. ``rate`` is the declared samples in a second of them.

    After ``review``, ``link`` is the verdict, ``packet`` the samples in a packet, and ``uncounted``
    those that the last seconds lack beyond the losses that ``add`` was told of.
    """

    def __init__(self, rate: float) -> None:
        self._period = 1 / rate
        self._chunks: deque[Array] = deque()
        self._known_losses: deque[int] = deque()
        self._count = 0
        self.link, self.packet, self.uncounted = Link.SOUND, 1, 0

    def add(self, stamps: Array, lost: int) -> None:
        """Takes the stamps of a piece, before which ``lost`` samples are known to be missing."""
        self._chunks.append(stamps)
        self._known_losses.append(lost)
        self._count += len(stamps)

    def review(self) -> Link:
        """Judges the link anew."""
        while self._count * self._period > _WINDOW_SECONDS and len(self._chunks) > 1:
            self._count -= len(self._chunks.popleft())
            self._known_losses.popleft()
        self.link = Link.SOUND
        if not self._chunks:
            return self.link
        shortfall = self._chunks[-1][-1] - self._chunks[0][0] - self._count * self._period
        known = [lost for lost in islice(self._known_losses, 1, None) if lost]
        # A few gaps that explain it all are dropouts, however long.
        is_explained = (
            len(known) < _FEWEST_STEPS and shortfall - sum(known) * self._period < _LEAST_SHORTFALL
        )
        if shortfall > _LEAST_SHORTFALL and not is_explained:
            self.link = self._judge(np.concatenate(self._chunks))
            self.uncounted = max(round(shortfall / self._period) - sum(self._known_losses), 0)
        return self.link

    def _packet_ends(self, stamps: Array) -> tuple[Array, Array]:
        """The last sample of each packet, and how far it is behind the declared rate.

        Within a packet, stamps are either counted back by exactly the period, or nearly equal.
        """
        lag = stamps - np.arange(len(stamps)) * self._period
        if np.mean(np.abs(np.diff(lag)) < _ROUNDING_SECONDS) > _COUNTED_SHARE:
            lag[1:-1] = np.median((lag[:-2], lag[1:-1], lag[2:]), axis=0)  # a lone wild stamp
            ends = np.flatnonzero(np.abs(np.diff(lag)) > _ROUNDING_SECONDS)
        else:
            ends = burst_ends(stamps, self._period)
        return ends, lag[ends]

    def _judge(self, stamps: Array) -> Link:
        ends, lag = self._packet_ends(stamps)
        if len(ends) < 3:
            return Link.SOUND
        self.packet = int(np.quantile(np.diff(ends), _PACKET_QUANTILE))
        duration = self.packet * self._period
        packets_behind = np.diff(lag) / duration
        is_step = packets_behind > _LEAST_STEP
        sizes = packets_behind[is_step]
        behind = packets_behind.sum()
        least, most = _STEP_SHARES
        if len(sizes) < 2 or not least * behind < sizes.sum() < most * behind:
            return Link.SOUND
        at, lag = ends[1:][is_step], lag[1:][is_step]
        # What is left of the lag once a steady rate is taken out.
        wander = lag - np.interp(at, at[[0, -1]], lag[[0, -1]])
        spread = np.ptp(np.quantile(wander, _RANGE_QUANTILES))
        is_steady = spread < _STEADY_SHARE * max(_HARMLESS_SECONDS, duration)
        if len(sizes) < _FEWEST_STEPS:
            return Link.SOUND if is_steady and is_step.all() else Link.UNCERTAIN
        if is_steady:
            return Link.SOUND
        are_whole = np.mean(np.abs(sizes - np.round(sizes)) < _WHOLE_WITHIN) > _WHOLE_SHARE
        if are_whole and np.mean(np.abs(packets_behind) < _WHOLE_WITHIN) > _ON_TIME_SHARE:
            return Link.LOSSY
        if len(sizes) < _FEWEST_UNEVEN_STEPS:
            return Link.UNCERTAIN
        is_heavy = behind * duration > _HEAVY_SHARE * (stamps[-1] - stamps[0])
        return _judge_under_jitter(wander) if is_heavy else Link.SOUND


def _judge_under_jitter(wander: Array) -> Link:
    """Jitter hides the steps in the lag. It does not build up, though, as random losses do."""
    moves = wander[_HORIZON_STEPS:] - wander[:-_HORIZON_STEPS]
    far = np.median(np.abs(moves - np.median(moves)))
    near = np.mean(np.abs(np.diff(wander)))
    if far < max(_UNCERTAIN_RATIO * near, _HARMLESS_SECONDS / 2):
        return Link.SOUND
    return Link.LOSSY if far > max(_LOSSY_RATIO * near, _HARMLESS_SECONDS) else Link.UNCERTAIN


class LossyLink:
    """Watches for a link that keeps losing packets.

    While ``is_lossy``, the stamps say nothing of the rate, so ``line`` is held at the declared one, and
    every lasting lag of a packet is a gap at once.
    """

    def __init__(self, line: LineFit, clock: ClockModel) -> None:
        self._line, self._clock, self._declared = line, clock, line.nominal
        self.detector = LossDetector(line.nominal)
        self.is_lossy, self._lossy_reviews = False, 0

    def review(self) -> int:
        """Updates ``is_lossy``. When that begins, returns the samples already lost unnoticed."""
        link = self.detector.review()
        self._lossy_reviews = self._lossy_reviews + 1 if link is Link.LOSSY else 0
        if self.is_lossy:
            self.is_lossy = link is not Link.SOUND
            return 0
        needed = 0 if self._line.nominal == self._declared else _REVIEWS_TO_OVERRULE
        if self._lossy_reviews <= needed:
            return 0
        self.is_lossy = True
        self._line.restart(self._declared, self.detector.packet)
        return self.detector.uncounted

    def find_losses(self, raw: Array) -> tuple[Array, Array]:
        """The stamps with every setting of the clock undone, and the samples lost before each."""
        line, packet = self._line, self.detector.packet
        stamps, shift = raw + self._clock.shift, self._clock.shift
        lag = (stamps - line.origin) / line.period - line.count - np.arange(len(stamps))
        lasting = np.minimum.accumulate(np.nan_to_num(lag, posinf=0, neginf=0)[::-1])[::-1]
        step = lasting[0] * line.period
        if abs(step) > _LEAST_CLOCK_STEP:
            late = self._clock.lateness(line.origin + (line.count + len(raw) - 1) * line.period)
            self._clock.weigh(step, late, line.last_stamp, packet * line.period)
            undone = self._clock.shift - shift
            stamps, lasting = stamps + undone, lasting + undone / line.period
        packets = np.maximum(np.floor(lasting / packet + _ROUNDING), 0)
        return stamps, np.diff(packets * packet, prepend=0)
