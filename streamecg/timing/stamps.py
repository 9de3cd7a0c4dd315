"""Arithmetic on time stamps that streams, devices and files share."""

from enum import Enum, auto

import numpy as np

from streamecg.core.stage import Array

# No clock reads this many seconds, so a stamp beyond it is damage.
LARGEST_STAMP = 1e11
# Stamps less than this many sample periods apart were sent in one burst.
BURST_STEP = 0.5
# A loss takes at least this share of a burst.
LEAST_LOST_SHARE = 0.6
# Stamps that have not moved over this many seconds' worth of samples have stopped.
FROZEN_SECONDS = 3.0
# A step back of these seconds is a fault even before the source's jitter is known.
STEP_BACK = 1.0
# Stamps whose steps differ by less than these seconds were counted from one reading of a clock.
SAME_READING = 1e-6
# Sending one burst takes less than this many seconds, and this share of the time that it stands for.
LONGEST_BURST, SENDING_SHARE = 0.25, 0.4
# No packet holds more seconds of signal.
LONGEST_PACKET = 3.0
# A backlog that is stamped as it is sent loses at least this much lag in a second of samples.
LEAST_DRAINING = 0.1
# Samples with a loss at an unknown place are cut this often, so that no interval lies within them.
_CUT_SECONDS = 0.3
# Stamps come in bursts, unless this share of their steps is over this share of the mean one. They
# are then measured over these rows.
_SMOOTH_SHARE, _LEAST_SMOOTH_STEP, _SMOOTH_ROWS = 0.9, 0.01, 40
# A stamp is wild if it is this many seconds from the median of so many neighbours on each side.
_WILD_SECONDS, NEIGHBOURS = 0.5, 3
COMMON_RATES = (100, 125, 128, 130, 200, 250, 256, 300, 360, 400, 500, 512, 1000, 1024, 2000, 2048,
                4000, 4096, 5000, 8000)  # fmt: skip


class Spacing(Enum):
    """What is known of the steps between a source's stamps."""

    UNKNOWN = auto()
    # The source has made them even, so each longer one is a loss.
    EVEN = auto()
    # A timeline has made them even. They may still be longer for a while, where it has steered them.
    STEERED = auto()


def burst_ends(stamps: Array, period: float) -> Array:
    """The index of the last sample of each burst, except the final one, which may be unfinished.

    Of a burst's stamps, only the last is near the time at which its sample was taken.
    """
    span = stamps[-1] - stamps[0] if len(stamps) else 0.0
    if span > LONGEST_BURST:  # the source may send much faster than it declares
        period = min(period, span / (len(stamps) - 1))
    return np.flatnonzero(np.diff(stamps) > BURST_STEP * period)


def counted_packet_ends(stamps: Array) -> Array:
    """The last row of each packet whose stamps are counted back from that row; none if they are not.

    The other stamps of such a packet are wrong if the sender counts at a wrong rate.
    """
    steps = np.diff(stamps)
    ends = np.flatnonzero(np.abs(steps - np.median(steps)) > SAME_READING) if len(steps) else steps
    return np.append(ends, len(steps)) if 0 < 2 * len(ends) <= len(steps) else np.empty(0, int)


def packet_ends(stamps: Array, period: float) -> Array:
    """The rows whose stamps were read off a clock: the last of each packet, or else all."""
    ends = np.append(burst_ends(stamps, period), len(stamps) - 1)
    if 2 * len(ends) > len(stamps) and len(counted := counted_packet_ends(stamps)):
        return counted
    return ends


def latest_times(arrivals: Array, period: float) -> Array:
    """The latest time at which each sample can have been taken, going by its arrival and all later ones."""
    counted = np.arange(len(arrivals)) * period
    return counted + np.minimum.accumulate((arrivals - counted)[::-1])[::-1]


def running_least(values: Array, reach: int) -> Array:
    """The least of each value and the ``reach`` values on each side of it."""
    padded = np.pad(values, reach, mode="edge")
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1).min(axis=1)


def cuts_between(first: int, end: int, period: float) -> list[int]:
    """The rows at which to break the samples from ``first`` to ``end``, if a loss may lie anywhere there."""
    count = int((end - first) * period / _CUT_SECONDS) + 2
    return sorted(set(np.linspace(first, end, count).astype(int).tolist()))


def typical_step(stamps: Array) -> float:
    """The mean step, over spans long enough for bursts and rounding, and robust to gaps."""
    stamps = stamps[np.isfinite(stamps)]
    if len(stamps) < 2:
        return 0.0

    def over(rows: int) -> float:
        return float(np.median(stamps[rows:] - stamps[:-rows])) / rows

    long = over(max(len(stamps) // 8, 1))
    is_smooth = np.mean(np.diff(stamps) > _LEAST_SMOOTH_STEP * max(long, 0)) >= _SMOOTH_SHARE
    return over(min(len(stamps) // 2, _SMOOTH_ROWS)) if is_smooth else long


def median_slope(x: Array, y: Array) -> float:
    """A slope that outliers cannot move, or 0 if ``x`` does not rise.

    Each point of the first half is paired with one of the last half, and the median is taken.
    """
    half = len(x) // 2
    run, rise = (values[len(x) - half :] - values[:half] for values in (x, y))
    return float(np.median(rise[run > 0] / run[run > 0])) if (run > 0).any() else 0.0


def neat_rate(rate: float, tolerance: float) -> float:
    """The common or whole rate within a relative ``tolerance`` of this one, or else this one."""
    for neat in (min(COMMON_RATES, key=lambda common: abs(common / rate - 1)), round(rate)):
        if abs(neat / rate - 1) <= tolerance:
            return float(neat)
    return float(f"{rate:.6g}")


def without_wild(stamps: Array) -> Array:
    """Puts NaN in place of each stamp that its neighbours contradict.

    After a true step, they all agree.
    """
    jumps = np.flatnonzero(np.abs(np.diff(stamps)) > _WILD_SECONDS)
    if not len(jumps) or len(stamps) <= 2 * NEIGHBOURS:
        return stamps
    reach = np.arange(-NEIGHBOURS, NEIGHBOURS + 1)
    suspects = np.unique(np.clip(jumps[:, None] + reach, 0, len(stamps) - 1))
    firsts = np.clip(suspects - NEIGHBOURS, 0, len(stamps) - len(reach))
    around = stamps[firsts[:, None] + NEIGHBOURS + reach]
    usual_step = np.median(np.abs(np.diff(around)), axis=1)
    is_wild = np.abs(stamps[suspects] - np.median(around, axis=1)) > _WILD_SECONDS + 4 * usual_step
    mended = stamps.copy()
    mended[suspects[is_wild]] = np.nan
    return mended
