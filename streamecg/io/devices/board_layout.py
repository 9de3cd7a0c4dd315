"""Works out from a board's first seconds what its columns are, and what its clock is."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from streamecg.core.stage import Array
from streamecg.io.devices.lines import Line, stated_rate
from streamecg.timing.stamps import neat_rate

BAUD_RATES = (115_200, 9600, 57_600, 38_400, 19_200, 230_400, 250_000, 460_800, 500_000, 921_600,
              1_000_000, 2_000_000, 74_880, 4800)  # fmt: skip
# With its start and stop bits.
_BITS_A_BYTE = 10
# A layout needs this many rows, over this many seconds; or more if only arrivals show the rate.
_FEWEST_ROWS, _LEAST_SECONDS, _LEAST_UNAIDED_SECONDS = 60, 1.2, 2.5
# How near a measurement must be to a stated rate, a unit of time or a baud rate to be taken for it.
_STATED_TOLERANCE, _UNIT_TOLERANCE, _BAUD_TOLERANCE = 0.03, 0.05, 0.025
# How far a rate is rounded, if it comes from a time column and if it comes from arrivals.
_COLUMN_ROUNDING, _MEASURED_ROUNDING = 0.002, 0.003
# Bytes are the timebase unless arrivals scatter this much more against them than against lines.
_SCATTER_RATIO = 1.1
# In a counter, these shares of the steps are at least even, at least rising, and at most wraps.
_EVEN_SHARE, _RISING_SHARE, _WRAP_SHARE = 0.95, 0.1, 0.01
# Each round of the fit keeps this share of the arrivals, the earliest, while there are this many.
_FIT_ROUNDS, _EARLY_SHARE, _FEWEST_TO_TRIM = 3, 0.7, 12


class Timebase(Enum):
    """What tells the time of a line."""

    COLUMN = auto()  # the board prints its time, or a count
    BYTES = auto()  # it prints as fast as the wire carries
    LINES = auto()  # it prints at a steady rate


@dataclass(frozen=True)
class BoardLayout:
    """What a board's lines hold, and how they are timed.

    ``signals`` and ``time_column`` are columns. A tick of the ``timebase`` lasts ``tick`` seconds,
    and ``how`` tells the user where ``fs`` comes from.
    """

    width: int
    signals: tuple[int, ...]
    labels: tuple[str, ...]
    units: tuple[str, ...]
    time_column: int | None
    timebase: Timebase
    tick: float
    fs: float
    how: str


def learn_layout(
    lines: Sequence[Line], arrivals: Sequence[float], fs: float | None
) -> BoardLayout | None:
    """The layout, or None until enough lines are rows of numbers. ``fs`` overrides the rate."""
    widths = Counter(len(line.values) for line in lines if line.values and not line.is_lead_off)
    if widths.total() < _FEWEST_ROWS:
        return None
    width = widths.most_common(1)[0][0]
    # Lines come faster or slower while a lead is off, so only the last unbroken run shows the rate.
    first = max((i + 1 for i, line in enumerate(lines) if line.is_lead_off), default=0)
    chosen = [i for i in range(first, len(lines)) if len(lines[i].values) == width]
    if len(chosen) < _FEWEST_ROWS:
        return None
    rows = np.array([lines[i].values for i in chosen])
    times = np.array(arrivals)[chosen]
    column = next((c for c in range(width) if width > 1 and _counts_up(rows[:, c])), None)
    if times[-1] - times[0] < (
        _LEAST_UNAIDED_SECONDS if column is None and not fs else _LEAST_SECONDS
    ):
        return None
    signals = tuple(c for c in range(width) if c != column)
    labels, units = _names(lines, lines[chosen[-1]], signals)
    measured = 1 / _seconds_a_tick(np.array(chosen, float), times)
    stated = next(filter(None, (stated_rate(line.text) for line in lines if not line.values)), None)
    stated = fs or (stated if stated and abs(stated / measured - 1) < _STATED_TOLERANCE else None)
    timebase, tick, rate, how = _timebase(
        rows, column, np.array([lines[i].end for i in chosen], float), times, measured
    )
    if stated:
        rate, how = stated, "given" if fs else "stated by the board"
        tick = 1 / stated if timebase is Timebase.LINES else tick
    return BoardLayout(width, signals, labels, units, column, timebase, tick, rate, how)


def _timebase(
    rows: Array, column: int | None, ends: Array, times: Array, measured: float
) -> tuple[Timebase, float, float, str]:
    """The timebase, the seconds in its tick, the sampling rate, and where that comes from."""
    if column is not None:
        steps = np.diff(rows[:, column])
        usual = np.median(steps)
        step = float(steps[np.abs(steps - usual) <= max(0.5 * usual, 1)].mean())
        tick = 1 / (measured * step)
        for unit in (1.0, 1e-3, 1e-6):
            if abs(tick / unit - 1) < _UNIT_TOLERANCE:
                rate = neat_rate(1 / (unit * step), _COLUMN_ROUNDING)
                return Timebase.COLUMN, unit, rate, "from its time column"
        rate = neat_rate(measured, _MEASURED_ROUNDING)
        return Timebase.COLUMN, 1 / (rate * step), rate, "measured"
    tick = _seconds_a_tick(ends, times)
    is_full = any(abs(_BITS_A_BYTE / tick / baud - 1) < _BAUD_TOLERANCE for baud in BAUD_RATES)
    if is_full and _scatter(ends, times) < _SCATTER_RATIO * _scatter(np.arange(len(times)), times):
        how = "set by the wire, as the board has no clock"
        return Timebase.BYTES, tick, float(round(measured)), how
    rate = neat_rate(measured, _MEASURED_ROUNDING)
    return Timebase.LINES, 1 / rate, rate, "measured"


def _counts_up(column: Array) -> bool:
    """Whether it rises evenly, but for a wrap now and then."""
    steps = np.diff(column)
    mean = steps[steps >= 0].mean() if (steps >= 0).any() else 0.0
    is_even = np.mean((steps >= 0) & (np.abs(steps - mean) <= max(mean / 2, 1))) > _EVEN_SHARE
    return bool(is_even and np.mean(steps > 0) > _RISING_SHARE and np.mean(steps < 0) < _WRAP_SHARE)


def _seconds_a_tick(ticks: Array, times: Array) -> float:
    """The slope of arrival times against ticks, from the last line of the earliest bursts."""
    is_last = np.diff(times, append=np.inf) > 0
    ticks, times = ticks[is_last], times[is_last] - times[0]
    for _ in range(_FIT_ROUNDS):
        if len(ticks) < 2:
            return np.inf
        slope, level = np.polyfit(ticks, times, 1)
        lags = times - slope * ticks - level
        if len(ticks) > _FEWEST_TO_TRIM:
            is_early = lags <= np.quantile(lags, _EARLY_SHARE)
            ticks, times = ticks[is_early], times[is_early]
    return float(slope)


def _scatter(ticks: Array, times: Array) -> float:
    """The deviation of arrival times from a straight line against ticks."""
    return float(np.std(times - np.polyval(np.polyfit(ticks, times - times[0], 1), ticks)))


def _names(
    lines: Sequence[Line], row: Line, signals: Sequence[int]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Labels and units, from each value's own label or else from a heading that fits the columns."""
    names = list(row.labels)
    for line in lines if not any(names) else ():
        cells = re.split(
            r"\s*[,;\t]\s*" if re.search("[,;\t]", line.text) else r" (?!\()", line.text
        )
        if (
            not line.values
            and len(cells) == len(names) > 1
            and all(re.match(r"[^\W\d]", c) for c in cells)
        ):
            names = cells
    parts = [re.fullmatch(r"(.*?)\s*(?:\((.*)\))?", names[c]) for c in signals]
    unnamed = "ECG" if len(signals) == 1 else ""
    return tuple(p[1] or unnamed for p in parts if p), tuple(p[2] or "" for p in parts if p)
