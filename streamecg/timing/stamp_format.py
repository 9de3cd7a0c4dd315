"""Learns from a source's first samples how to read its stamps: their unit, origin and resolution.

The count of samples and their arrival say how fast the stamps should advance, and where they should be.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.clock_model import MOST_ERROR
from streamecg.timing.stamps import (
    LONGEST_BURST,
    SENDING_SHARE,
    latest_times,
    median_slope,
    neat_rate,
    typical_step,
)

# Chunks that arrive within these seconds of each other are one bunch.
SAME_BUNCH_SECONDS = 0.002
# So are those within this share of a wait that recurs. A last bunch under the second share of the usual
# size is unfinished.
_SAME_PACKET_SHARE, _WHOLE_SHARE = 0.25, 0.95
# A first stamp that is further than this from its arrival is watched, as it may be wrong or of a backlog.
_FRESH_SECONDS = 0.15
# Stamps that leap by these seconds just after the start were wrong, if those that follow are no older.
_LEAP_SECONDS = 1.0
# A first bunch is misplaced if its age differs by these seconds from that of the others.
_LEAST_MISPLACED = 0.1
# A sound stamp is at most this many seconds old. One that is the second figure away is in another clock.
_OLDEST, _FOREIGN_SECONDS = 10.0, 86_400.0
# Unix time is so usual that it needs no notice.
_UNIX_TIME = 1e9
# Doubtful stamps are watched for these seconds and bunches. A silent source is waited for this long, and
# for this many times its first bunch.
_WATCH_SECONDS, _FEWEST_BUNCHES, _LONGEST_WAIT, _WAITED_BUNCHES = 0.6, 3, 1.5, 2.5
# Stamps that are far from their arrival are watched for at most these seconds.
_LONGEST_DOUBT = 3.0
# In a steady stream, no wait is over this share of the time that was watched.
_EVEN_SHARE = 0.6
# A source that is this many seconds of samples ahead of real time is sending a backlog.
_BACKLOG_SECONDS = 3.0
# Stamps are in seconds unless they are off by the first factor. Two speeds agree within the second.
# A declared rate may be wrong by the third. A source is faster than that rate from the last on.
_OTHER_UNIT, _AGREEING, _WRONG_RATE, _FASTER = 30.0, 1.3, 2.3, 1.03
_UNITS = {1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_RESOLUTIONS = 1.0, 0.5, 0.1, 0.05
# Stamps that are counted from another have this many seconds of rounding error.
_COUNTED_ERROR = 1e-4
# Coarse stamps have leapt if they step by over this many times their resolution.
_LEAP_TICKS = 1.5
# Stamps that step by more than these seconds tell no rate. A measured rate is rounded by up to this share.
_LONGEST_PERIOD, _RATE_ROUNDING = 0.05, 0.02


class StampFormat(NamedTuple):
    """How to read a source's stamps. ``notices`` say that to the user.

    A stamp times ``unit`` is in seconds, rounded down to ``resolution``; the first sample lies ``phase``
    seconds after its stamp. ``origin`` is added to stamps that are not in the source's LSL clock.
    With ``by_arrival``, the stamps are too coarse, and samples are stamped as they arrive. The
    ``resolution`` is then 0 if only each packet's last stamp is rounded.
    ``first_stamps`` are seconds that stand in for some wrong stamps at the start. ``first_age`` is
    the seconds from the first packet's stamp to its arrival, if that stamp was plainly sound.
    """

    unit: float = 1.0
    origin: float | None = None
    resolution: float = 0.0
    phase: float = 0.0
    by_arrival: bool = False
    first_stamps: Array = np.empty(0)
    notices: tuple[str, ...] = ()
    first_age: float = math.inf


class FirstSamples:
    """The stamps of a source's first chunks, and the time at which each chunk arrived."""

    def __init__(self, stamps: Sequence[Array], arrivals: Sequence[float]) -> None:
        self.stamps = np.concatenate(stamps)
        self.oldest, self.newest = arrivals[0], arrivals[-1]
        # The samples that came at once at the start.
        self.opening = sum(
            len(part) for part, at in zip(stamps, arrivals) if at < self.oldest + LONGEST_BURST
        )
        # A packet may come in many chunks, with waits that are short beside those between packets.
        waits = np.diff(arrivals, append=np.inf)
        recurring = np.sort(waits)[-3] if len(waits) > 2 else 0.0
        is_last = waits > max(SAME_BUNCH_SECONDS, _SAME_PACKET_SHARE * recurring)
        ends = np.cumsum([len(part) for part in stamps])[is_last] - 1
        sizes = np.diff(ends, prepend=-1)
        is_unfinished = len(ends) > 2 and sizes[-1] < _WHOLE_SHARE * np.median(sizes[1:-1])
        # The last sample of each whole bunch, and when it came.
        self.ends = ends[: len(ends) - is_unfinished]
        self.arrivals = np.array(arrivals)[is_last][: len(self.ends)]

    @property
    def seconds(self) -> float:
        return float(self.arrivals[-1] - self.arrivals[0])

    @property
    def is_watched(self) -> bool:
        """Whether they have come for long enough to show their pace."""
        return self.seconds >= _WATCH_SECONDS and len(self.ends) >= _FEWEST_BUNCHES

    @property
    def is_even(self) -> bool:
        """Whether they have come steadily, unlike two backlogs with a pause between them."""
        return self.is_watched and np.diff(self.arrivals).max() < _EVEN_SHARE * self.seconds

    def is_backlog(self, rate: float) -> bool:
        return len(self.stamps) / rate > _WRONG_RATE * self.seconds + _BACKLOG_SECONDS

    @property
    def step(self) -> float:
        """By how much the stamps advance for each sample."""
        if len(self.ends) < _FEWEST_BUNCHES:
            return typical_step(self.stamps)
        return median_slope(self.ends, self.stamps[self.ends])

    @property
    def speed(self) -> float:
        """By how much the stamps advance in a second of arrival; NaN if that is not known."""
        return median_slope(self.arrivals, self.stamps[self.ends]) if self.is_watched else math.nan

    def rate(self) -> float:
        """The samples in a second, for a source that declares none. Stamps in seconds tell it best."""
        is_fine = 0 < self.step < _LONGEST_PERIOD and not _resolution_of(self.stamps)
        rate = 1 / self.step if is_fine else median_slope(self.arrivals, self.ends)
        return neat_rate(rate, _RATE_ROUNDING) if rate > 0 else 0.0


def plain_format(
    stamps: Sequence[Array], arrivals: Sequence[float], rate: float
) -> StampFormat | None:
    """The format of first chunks whose stamps need no watching, or else None.

    ``arrivals`` are in the source's LSL clock.
    """
    count = int(np.searchsorted(arrivals, arrivals[0] + LONGEST_BURST))
    opening, last_arrival = np.concatenate(stamps[:count]), arrivals[count - 1]
    # The first stamp of a packet is older by the samples that have come with it.
    ahead = max(len(opening) / rate - (last_arrival - arrivals[0]), 0.0)
    age, last_age = arrivals[0] - opening[0], last_arrival - opening[-1]
    # A source that is faster than real time is soon ahead, so only its first stamps tell.
    newest = stamps[int(np.searchsorted(arrivals, arrivals[0], "right")) - 1][-1]
    is_near = max(age - ahead, last_age, newest - arrivals[0]) < _FRESH_SECONDS
    if not is_near or _resolution_of(opening[-1:], _COUNTED_ERROR):
        return None
    # A sender that empties its buffer may stamp each packet as if it were new.
    if np.sum(np.diff(opening) < -1 / rate) > 1 and ahead - age > _FRESH_SECONDS:
        return StampFormat(first_stamps=latest_times(opening, 1 / rate), first_age=last_age)
    return StampFormat(first_age=last_age)


def unit_of(ratio: float, speed: float = math.nan) -> float:
    """The seconds of one unit of the stamps.

    They advance by ``ratio`` in a second of samples, and by ``speed`` in a second of arrival.
    """
    is_too_slow = 0 < ratio < 1 / _OTHER_UNIT and speed < 1 / _OTHER_UNIT
    if not (ratio > _OTHER_UNIT or is_too_slow) or _agree(speed, 1.0):
        return 1.0
    # A counter of samples, or the ticks of a device's own timer, have no unit that we know.
    witness = speed if _agree(speed, ratio, _WRONG_RATE) else ratio
    return next((unit for unit in _UNITS if _agree(witness * unit, 1.0)), 1 / ratio)


def unit_notice(unit: float) -> str:
    return f"stamps are in {_UNITS.get(unit, f'units of {unit:.4g} s')}, and are converted"


def learn_format(
    first: FirstSamples, rate: float, waited: float, *, is_clock_known: bool
) -> StampFormat | None:
    """Returns the format of stamps that are not plainly sound, or None if it is too early to say.

    The arrivals are in the source's LSL clock, if that is known. ``waited`` is the seconds since the first.
    """
    stamps, ends, arrivals = first.stamps, first.ends, first.arrivals
    may_wait = waited < _LONGEST_WAIT + _WAITED_BUNCHES * first.opening / rate
    mended = _moved_bunch(first, rate) if is_clock_known else np.empty(0)
    if is_clock_known and (wrong := _wrong_start(first, rate)):
        right = stamps[wrong:]
        may_be_unfinished = len(right) < wrong and np.ptp(right) < SENDING_SHARE * wrong / rate
        if may_be_unfinished and may_wait:
            return None
        mended = _counted_back(right, wrong, rate)
    if len(mended):
        notice = f"the first {len(mended)} stamps were wrong, and are counted back from the others"
        return StampFormat(first_stamps=mended, notices=(notice,))
    unit = unit_of(first.step * rate, first.speed)
    resolution = _resolution_of(stamps * unit)
    ticks = np.flatnonzero(np.diff(stamps)) + 1
    # Coarse stamps need the arrivals, so they are watched beyond a backlog.
    is_ahead = first.is_backlog(rate) and (not resolution or waited > _LONGEST_DOUBT)
    has_shown_all = is_ahead or (len(ticks) > 0 and first.is_even)
    if not has_shown_all and may_wait:
        return None
    notices = [f"the source's {unit_notice(unit)}"] if unit != 1 else []
    seconds, speed, phase = stamps * unit, first.speed * unit, 0.0
    # Equal stamps may also mark one packet. Coarse ones stay the same from one bunch to the next.
    is_carried_over = np.any(stamps[ends[:-1]] == stamps[ends[:-1] + 1])
    is_coarse = bool(resolution and len(ticks) and (is_carried_over or resolution == 1))
    coarsest = resolution * is_coarse if resolution else _resolution_of_packets(seconds, first)
    rounded = f"the source's stamps are rounded to {coarsest:g} s"
    shown = median_slope(arrivals, ends)
    if coarsest and first.is_even and _agree(shown, rate, _WRONG_RATE):
        # At the declared rate, a source that is faster would look like one that is catching up.
        period = 1 / (shown if shown > _FASTER * rate else rate)
        times = latest_times(np.repeat(arrivals, np.diff(ends, prepend=-1)), period)
        notice = f"{rounded}, so times go by arrival"
        return StampFormat(
            unit, resolution=resolution, by_arrival=True, first_stamps=times, notices=(notice,)
        )
    if is_coarse:
        phase = max(resolution - ticks[0] / rate, 0.0)
        seconds, speed = StampRefiner(resolution, phase).refined(seconds, 1 / rate), math.nan
        notices.append(f"{rounded}, and are refined by the count of samples")
    else:
        resolution = 0.0
    origin = float(np.nan_to_num(_before_step(arrivals - seconds[ends], first, rate).min()))
    is_off = not -MOST_ERROR < origin < _OLDEST
    is_foreign = unit != 1 or abs(origin) > _FOREIGN_SECONDS or not is_clock_known
    if not (is_off and (is_foreign or (first.is_even and _agree(speed, 1.0)))):
        # A backlog or a late arrival hides the speed of the stamps for a moment.
        is_sending = first.oldest + waited - first.newest < _WATCH_SECONDS
        if is_off and is_sending and waited < _LONGEST_DOUBT:
            return None
        return StampFormat(unit, None, resolution, phase, notices=tuple(notices))
    if is_clock_known and unit == 1 and stamps[0] < _UNIX_TIME:
        way = "behind" if origin > 0 else "ahead of"
        notices.append(
            f"the source's stamps are {abs(origin):.1f} s {way} their arrival, and are moved to it"
        )
    return StampFormat(unit, origin, resolution, phase, notices=tuple(notices))


class StampRefiner:
    """Makes fine stamps of ones that are rounded down to ``resolution`` seconds.

    The first sample lies ``phase`` seconds after its stamp.
    """

    def __init__(self, resolution: float, phase: float) -> None:
        self._resolution, self._tick, self._since = resolution, math.nan, phase

    def refined(self, stamps: Array, period: float) -> Array:
        """The earliest time that each sample can have, by counting from the last change of the stamps.

        After a leap of the stamps, the count goes back from their next change, if these stamps have it.
        """
        steps = np.diff(stamps, prepend=stamps[0] if math.isnan(self._tick) else self._tick)
        is_new = np.abs(steps) > self._resolution / 2
        index = np.arange(len(stamps))
        starts = np.maximum.accumulate(np.where(is_new, index, -self._since / period))
        since = (index - starts) * period
        for first, end in pairwise(np.flatnonzero(is_new).tolist()):
            if abs(steps[first]) > _LEAP_TICKS * self._resolution > steps[end] > 0:
                since[first:end] += max(self._resolution - (end - first) * period, 0.0)
        self._tick, self._since = float(stamps[-1]), float(since[-1] + period)
        return stamps + np.minimum(since, self._resolution)


def _agree(one: float, other: float, factor: float = _AGREEING) -> bool:
    return other / factor < one < other * factor


def _resolution_of(stamps: Array, error: float = 1e-6) -> float:
    """The coarsest step of which all these seconds are multiples, to within ``error``; or 0."""
    rounding = error + 4 * np.spacing(abs(stamps[0]))
    fits = (r for r in _RESOLUTIONS if np.all(np.abs(stamps - r * np.rint(stamps / r)) < rounding))
    return next(fits, 0.0) if rounding < 1e-3 else 0.0


def _resolution_of_packets(seconds: Array, first: FirstSamples) -> float:
    """The resolution of each packet's last stamp, if the others are counted back from that; or 0."""
    is_uneven = first.is_even and np.ptp(np.diff(seconds)) > min(_RESOLUTIONS) / 2
    return _resolution_of(seconds[first.ends], _COUNTED_ERROR) if is_uneven else 0.0


def _before_step(lags: Array, first: FirstSamples, rate: float) -> Array:
    """The lags up to the first that has moved by more than the count and the arrivals can explain."""
    allowed = np.diff(first.arrivals) + _WRONG_RATE * np.diff(first.ends) / rate + MOST_ERROR / 4
    steps = np.flatnonzero(~(np.abs(np.diff(lags)) < allowed))
    return lags[: steps[0] + 1] if len(steps) else lags


def _wrong_start(first: FirstSamples, rate: float) -> int:
    """The length of a short start that is far from its arrival, if the stamps after it are fresh; or 0."""
    stamps = first.stamps
    # A smaller leap may be a gap in a backlog, unless hardly any samples came before it.
    limits = np.where(np.arange(1, len(stamps)) <= MOST_ERROR * rate, _LEAP_SECONDS, _OLDEST)
    leaps = np.flatnonzero(~(np.abs(np.diff(stamps)) < limits)) + 1
    if not len(leaps) or leaps[-1] > _BACKLOG_SECONDS * rate:
        return 0
    right = stamps[leaps[-1] :]
    is_near = right[0] < first.newest + MOST_ERROR and right[-1] > first.newest - _LEAP_SECONDS
    return int(leaps[-1]) if is_near and not _resolution_of(right[-1:], _COUNTED_ERROR) else 0


def _moved_bunch(first: FirstSamples, rate: float) -> Array:
    """The right stamps of a first bunch whose own leap, although the count and the arrivals run on."""
    ends, arrivals = first.ends, first.arrivals
    if not first.is_even or _resolution_of(first.stamps[ends], _COUNTED_ERROR):
        return np.empty(0)
    ages, lateness = arrivals - first.stamps[ends], arrivals - ends / rate
    usual = float(np.median(ages[1:]))
    leap = ages[0] - usual
    is_on_time = abs(lateness[0] - np.median(lateness[1:])) < abs(leap) / 2
    is_misplaced = is_on_time and abs(leap) > _LEAST_MISPLACED and abs(usual) < MOST_ERROR
    return first.stamps[: ends[0] + 1] + leap if is_misplaced else np.empty(0)


def _counted_back(right: Array, count: int, rate: float) -> Array:
    """The stamps of the ``count`` samples before those with the ``right`` ones."""
    if len(right) >= count:  # so that a burst stays one
        return right[:count] - count / rate
    return right[-1] - (count + len(right) - 1 - np.arange(count)) / rate
