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
_BITS_A_BYTE = 10


class Timebase(Enum):
    """What tells the time of a line."""

    COLUMN = auto()  # the board prints its time, or a count
    BYTES = auto()  # it prints as fast as the wire carries
    LINES = auto()  # it prints at a steady rate


@dataclass(frozen=True)
class BoardLayout:
    """A tick of the ``timebase`` lasts ``tick`` seconds. ``signals`` and ``time_column`` are columns."""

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
    """None unless enough of the lines are rows of numbers. ``fs`` overrides the rate."""
    widths = Counter(len(line.values) for line in lines if line.values and not line.is_lead_off)
    if widths.total() < 60:
        return None
    width = widths.most_common(1)[0][0]
    # Lines come faster or slower while a lead is off, so only the last unbroken run shows the rate.
    first = max((i + 1 for i, line in enumerate(lines) if line.is_lead_off), default=0)
    chosen = [i for i in range(first, len(lines)) if len(lines[i].values) == width]
    if len(chosen) < 60:
        return None
    rows = np.array([lines[i].values for i in chosen])
    times = np.array(arrivals)[chosen]
    column = next((c for c in range(width) if width > 1 and _counts_up(rows[:, c])), None)
    if times[-1] - times[0] < (2.5 if column is None and not fs else 1.2):
        return None
    signals = tuple(c for c in range(width) if c != column)
    labels, units = _names(lines, lines[chosen[-1]], signals)
    measured = 1 / _seconds_a_tick(np.array(chosen, float), times)
    stated = next(filter(None, (stated_rate(line.text) for line in lines if not line.values)), None)
    stated = fs or (stated if stated and abs(stated / measured - 1) < 0.03 else None)
    timebase, tick, rate, how = _timebase(
        rows, column, np.array([lines[i].end for i in chosen], float), times, measured
    )
    if stated and timebase is Timebase.LINES:
        tick = 1 / stated if abs(stated / measured - 1) < 0.03 or fs else tick
    if stated:
        rate = stated
        how = "given" if fs else "stated by the board"
    return BoardLayout(width, signals, labels, units, column, timebase, tick, rate, how)


def _timebase(
    rows: Array, column: int | None, ends: Array, times: Array, measured: float
) -> tuple[Timebase, float, float, str]:
    if column is not None:
        steps = np.diff(rows[:, column])
        usual = np.median(steps)
        step = float(steps[np.abs(steps - usual) <= max(0.5 * usual, 1)].mean())
        tick = 1 / (measured * step)
        for unit in (1.0, 1e-3, 1e-6):
            if abs(tick / unit - 1) < 0.05:
                return (
                    Timebase.COLUMN,
                    unit,
                    neat_rate(1 / (unit * step), 0.002),
                    "from its time column",
                )
        rate = neat_rate(measured, 0.003)
        return Timebase.COLUMN, 1 / (rate * step), rate, "measured"
    tick = _seconds_a_tick(ends, times)
    is_full = any(abs(_BITS_A_BYTE / tick / baud - 1) < 0.025 for baud in BAUD_RATES)
    if is_full and _scatter(ends, times) < 1.1 * _scatter(np.arange(len(times)), times):
        return (
            Timebase.BYTES,
            tick,
            float(round(measured)),
            "set by the wire, as the board has no clock",
        )
    rate = neat_rate(measured, 0.003)
    return Timebase.LINES, 1 / rate, rate, "measured"


def _counts_up(column: Array) -> bool:
    """Whether it rises evenly, but for a wrap now and then."""
    steps = np.diff(column)
    mean = steps[steps >= 0].mean() if (steps >= 0).any() else 0.0
    return bool(mean > 0 and np.mean((steps >= 0) & (np.abs(steps - mean) <= max(0.5 * mean, 1))) > 0.95
                and np.mean(steps > 0) > 0.1 and np.mean(steps < 0) < 0.01)  # fmt: skip


def _seconds_a_tick(ticks: Array, times: Array) -> float:
    """By the last line of each bunch, and then by those of them that came earliest."""
    is_last = np.diff(times, append=np.inf) > 0
    ticks, times = ticks[is_last], times[is_last] - times[0]
    for _ in range(3):
        if len(ticks) < 2:
            return np.inf
        slope, level = np.polyfit(ticks, times, 1)
        lags = times - slope * ticks - level
        is_early = lags <= np.quantile(lags, 0.7) if len(ticks) > 12 else np.ones(len(ticks), bool)
        ticks, times = ticks[is_early], times[is_early]
    return float(slope)


def _scatter(ticks: Array, times: Array) -> float:
    return float(np.std(times - np.polyval(np.polyfit(ticks, times - times[0], 1), ticks)))


def _names(
    lines: Sequence[Line], row: Line, signals: Sequence[int]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """From each value's own label, or else from a heading with as many names as there are columns."""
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
