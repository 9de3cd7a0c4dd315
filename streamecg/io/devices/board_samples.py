"""Learns a serial board's columns and clock, and turns its rows into samples at an even rate."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from streamecg.core.stage import Array
from streamecg.io.devices.base import Block
from streamecg.io.devices.lines import Form, Line, Row, RowReader, stated_rate, usual_forms
from streamecg.io.devices.stamping import Stamper
from streamecg.timing.arrival_rate import scatter, seconds_a_tick
from streamecg.timing.gaps import SHORTEST_BREAK
from streamecg.timing.late_or_lost import Counted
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
# In a clock, these shares of the steps are at least even, and at most wraps.
_EVEN_SHARE, _WRAP_SHARE = 0.95, 0.01
_TIME_UNITS = 1.0, 1e-3, 1e-6
_CLOCK_NAME = re.compile(
    r"(?i)time|zeit|milli|micro|stamp|tick|clock|elapsed|count|cnt|seq|index|idx|sample|packet|"
    r"^(t|ts|n|i|k|x|s|[mu]s|sec\w*|id|nr|no)\b"
)
# A step of more samples than these is a gap: on a board that samples evenly, and on any.
_EVEN_STEP, _UNEVEN_STEP = 1.5, 2.9
# A silence of this many seconds is a reset, and what came before it is old.
_RESET_SECONDS = 0.5
# A heading is among this many lines before the first row.
_HEADING_LINES = 3

# A count that gains this many seconds on the arrivals in one row is damaged.
_MOST_GAIN = 1.0

# A remark may keep the board from sampling for this many seconds, which are bridged by a line.
_LONGEST_REMARK = 0.08
# Rounding errors, as a share of a sample and as a share of the step between two rows.
_SAMPLE_ROUNDING, _STEP_ROUNDING = 1e-6, 1e-4
# After a break in the board's time, arrivals alone say what was lost, for this many seconds.
_UNCERTAIN_SECONDS = 1.5


class Timebase(Enum):
    """The source of a line's time."""

    COLUMN = auto()  # the board prints its time, or a count
    BYTES = auto()  # it prints as fast as the wire carries
    LINES = auto()  # it prints at a steady rate


@dataclass(frozen=True)
class BoardLayout:
    """What a board's lines hold, and how they are timed.

    ``forms`` are those of a sample's lines, and ``signals`` and ``time_column`` are columns of their
    values. A tick of the ``timebase`` lasts ``tick`` seconds,
    and ``how`` tells the user where ``fs`` comes from. Rows more than ``longest_step`` samples apart
    have a gap between them.
    """

    forms: tuple[Form, ...]
    signals: tuple[int, ...]
    labels: tuple[str, ...]
    units: tuple[str, ...]
    time_column: int | None
    timebase: Timebase
    tick: float
    fs: float
    how: str
    longest_step: float


def first_fresh(arrivals: Sequence[float]) -> int:
    """The index of the first line that came after the board's last reset."""
    return int(max(np.flatnonzero(np.diff(arrivals) > _RESET_SECONDS) + 1, default=0))


def learn_layout(
    lines: Sequence[Line], arrivals: Sequence[float], fs: float | None
) -> BoardLayout | None:
    """The layout, or None until enough lines are rows of numbers. ``fs`` overrides the rate."""
    # Lines come faster or slower while a lead is off, so only the last unbroken run shows the rate.
    first = max((i + 1 for i, line in enumerate(lines) if line.is_lead_off), default=0)
    first = max(first, first_fresh(arrivals))
    forms = usual_forms(lines[first:])
    reader = RowReader(forms)
    timed = [
        (row, at)
        for line, at in zip(lines[first:], arrivals[first:])
        for row in reader.feed([line])
    ]
    whole = [(n, row.end, at, *row.values) for n, (row, at) in enumerate(timed) if row.values]
    if len(whole) < _FEWEST_ROWS:
        return None
    table = np.array(whole)
    (numbers, ends, times), rows = table[:, :3].T, table[:, 3:]
    width = rows.shape[1]
    measured, names = 1 / seconds_a_tick(numbers, times), _names(lines, forms)
    clocks = [c for c in range(width) if width > 1 and _is_clock(names[c], rows[:, c], measured)]
    # A clock that ticks more slowly than the board samples is no signal, but places no sample either.
    column = next((c for c in clocks if np.mean(np.diff(rows[:, c]) > 0) > _EVEN_SHARE), None)
    needed = _LEAST_UNAIDED_SECONDS if column is None and not fs else _LEAST_SECONDS
    if times[-1] - times[0] < needed or measured < 1:
        return None
    signals = tuple(c for c in range(width) if c not in clocks) or tuple(clocks[1:])
    labels, units = _labels_and_units([names[c] for c in signals])
    remarks = (line.text for line in lines if line.labels not in forms)
    stated = next(filter(None, map(stated_rate, remarks)), None)
    stated = fs or (stated if stated and abs(stated / measured - 1) < _STATED_TOLERANCE else None)
    timebase, tick, rate, how = _timebase(rows, column, numbers, ends, times)
    if stated:
        rate, how = stated, "given" if fs else "stated by the board"
        tick = 1 / stated if timebase is Timebase.LINES else tick
    longest = _UNEVEN_STEP
    if column is not None:
        usual_longest = np.nanquantile(np.diff(rows[:, column]), _EVEN_SHARE) * tick * rate
        longest = min(max(_EVEN_STEP * usual_longest, _EVEN_STEP), _UNEVEN_STEP)
    return BoardLayout(forms, signals, labels, units, column, timebase, tick, rate, how, longest)


def _timebase(
    rows: Array, column: int | None, numbers: Array, ends: Array, times: Array
) -> tuple[Timebase, float, float, str]:
    """The timebase, the seconds in its tick, the sampling rate, and where that comes from.

    Each of the ``rows`` has its place among all in ``numbers``, its last byte and its arrival.
    """
    measured = 1 / seconds_a_tick(numbers, times)
    if column is not None:
        steps = np.diff(rows[:, column])
        usual = np.nanquantile(steps, 0.5, method="lower")
        step = float(steps[np.abs(steps - usual) <= max(0.5 * usual, 1)].mean())
        tick = 1 / (measured * step)
        for unit in _TIME_UNITS:
            if abs(tick / unit - 1) < _UNIT_TOLERANCE:
                rate = neat_rate(1 / (unit * step), _COLUMN_ROUNDING)
                return Timebase.COLUMN, unit, rate, "from its time column"
        rate = neat_rate(measured, _MEASURED_ROUNDING)
        return Timebase.COLUMN, 1 / (rate * step), rate, "measured"
    tick = seconds_a_tick(ends, times)
    is_full = any(abs(_BITS_A_BYTE / tick / baud - 1) < _BAUD_TOLERANCE for baud in BAUD_RATES)
    if is_full and scatter(ends, times) < _SCATTER_RATIO * scatter(numbers, times):
        how = "set by the wire, as the board has no clock"
        return Timebase.BYTES, tick, float(round(measured)), how
    rate = neat_rate(measured, _MEASURED_ROUNDING)
    return Timebase.LINES, 1 / rate, rate, "measured"


def _is_clock(name: str, values: Array, rate: float) -> bool:
    """Whether a column counts rows or time: it rises evenly, but for a wrap now and then."""
    steps = np.diff(values)
    onward = steps[steps >= 0]
    if not (onward > 0).any() or (name and not _CLOCK_NAME.search(name)):
        return False
    mean, resolution = onward.mean(), onward[onward > 0].min()
    is_near = np.abs(onward - mean) <= max(mean / 2, 1.01 * resolution)
    is_even = is_near.sum() > _EVEN_SHARE * len(steps) and np.mean(steps < 0) < _WRAP_SHARE
    is_time = any(abs(mean * rate * unit - 1) < _UNIT_TOLERANCE for unit in _TIME_UNITS)
    is_count = np.mean((steps >= 1) & (steps % 1 == 0)) > _EVEN_SHARE
    return bool(is_even and (is_time or is_count))


def _names(lines: Sequence[Line], forms: Sequence[Form]) -> list[str]:
    """Each column's own label, or else its name in a heading that fits the columns."""
    names = [label for form in forms for label in form]
    return names if any(names) else _heading(lines, forms[0]) or names


def _labels_and_units(names: Sequence[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    parts = [re.fullmatch(r"(.*?)\s*(?:\(([^()]*)\))?", name) for name in names]
    unnamed = "ECG" if len(names) == 1 else ""
    return tuple(p[1] or unnamed for p in parts if p), tuple(p[2] or "" for p in parts if p)


def _heading(lines: Sequence[Line], form: Form) -> list[str]:
    """Names that come just before rows of this form, and are parted as their values are."""
    is_row = [line.labels == form for line in lines]
    separator = re.search(r"[,;|\t]", lines[is_row.index(True)].text)
    pattern = rf"\s*{re.escape(separator[0])}\s*" if separator else r" +(?!\()"
    for index, line in reversed(list(enumerate(lines))):
        cells = re.split(pattern, line.text)
        are_names = all(re.fullmatch(r"[^\W\d][^:=!]*(?<!\.)", cell) for cell in cells)
        is_before_rows = any(is_row[index + 1 : index + 1 + _HEADING_LINES])
        if are_names and len(cells) == len(form) > 1 and is_before_rows:
            return cells
    return []


class _TimeColumn:
    """Follows the time or count that a board prints, through its wraps.

    A tick lasts ``tick`` seconds, and rows are usually ``period`` seconds apart.
    """

    def __init__(self, tick: float, period: float) -> None:
        self._tick, self._usual_ticks = tick, period / tick
        self._last = self._wrap = self._likely_wrap = math.nan

    @property
    def cycle(self) -> float:
        """The seconds after which the column repeats itself, as far as has been seen."""
        return math.inf if math.isnan(self._wrap) else self._wrap * self._tick

    def step(self, ticks: float, waited: float) -> float | None:
        """The seconds since the last value, which came ``waited`` seconds ago; None if unknown."""
        last, self._last = self._last, ticks
        if ticks < last and math.isnan(self._wrap):
            self._learn_wrap(last - ticks + self._usual_ticks)
        seconds = (ticks - last + (self._wrap if ticks < last else 0)) * self._tick
        return seconds if 0 <= seconds < waited + _MOST_GAIN else None

    def _learn_wrap(self, span: float) -> None:
        """Learns where the column wraps.

        A fall is a wrap if it spans a power of two, or as much as the last fall did.
        """
        power = 2.0 ** round(math.log2(span))
        if span > 100 * self._usual_ticks and abs(span - power) < self._usual_ticks:
            self._wrap = power
        elif abs(span - self._likely_wrap) < self._usual_ticks / 2:
            self._wrap = span
        self._likely_wrap = span


class EvenSamples:
    """Resamples a board's rows to its rate, and stamps them.

    Samples that it took evenly pass unchanged. A row that cannot be read is a missing sample.
    """

    def __init__(self, layout: BoardLayout) -> None:
        self._layout, self._stamper = layout, Stamper()
        self._rows, self._column = RowReader(layout.forms), _TimeColumn(layout.tick, 1 / layout.fs)
        self._missing = [math.nan] * len(layout.signals)
        # The last row: itself, its time in the board's seconds, its arrival and its values.
        self._row: Row | None = None
        self._time, self._arrival, self._values = 0.0, math.nan, self._missing
        # The time of the last row whose time column could be read.
        self._column_time = 0.0
        self._uncertain_until, self._next = -math.inf, 1

    def feed(self, lines: Sequence[Line], arrival: float) -> list[Block]:
        """The samples that these lines make ready."""
        fs, times, samples = self._layout.fs, [], []
        for row in self._rows.feed(lines):
            earlier_time, earlier, last = self._time, self._values, self._row
            self._advance(row, arrival)
            width = self._time - earlier_time
            longest = self._layout.longest_step / fs + _LONGEST_REMARK * row.follows_remark
            if not last or (width > longest and not last.is_lead_off):
                self._next = max(math.ceil(self._time * fs - _SAMPLE_ROUNDING), self._next)
                earlier = self._values
            while (time := self._next / fs) <= self._time + _SAMPLE_ROUNDING / fs:
                share = (time - earlier_time) / width if width else 1.0
                is_at_row = share > 1 - _STEP_ROUNDING
                between = [a + share * (b - a) for a, b in zip(earlier, self._values)]
                samples.append(self._values if is_at_row else between)
                times.append(time)
                self._next += 1
        if not times:
            return []
        is_counted = self._layout.timebase is Timebase.COLUMN and arrival > self._uncertain_until
        counted = Counted(np.array(samples), np.array(times), arrival)
        return self._stamper.feed(counted, self._column.cycle if is_counted else 0.0)

    def _advance(self, row: Row, arrival: float) -> None:
        """Makes this the last row, and moves the board's time on to it."""
        layout, last = self._layout, self._row
        waited, step = arrival - self._arrival if last else 0.0, 1 / layout.fs
        if layout.timebase is Timebase.BYTES and last:
            step = (row.end - last.end) * layout.tick
        elif row.is_lead_off:
            step = min(waited, 1.0)  # such lines come at a pace of their own
        elif layout.time_column is not None and row.values:
            step = self._column_step(row.values[layout.time_column], waited, arrival)
        self._row, self._time, self._arrival = row, self._time + step, arrival
        self._values = [row.values[c] for c in layout.signals] if row.values else self._missing

    def _column_step(self, ticks: float, waited: float, arrival: float) -> float:
        """Returns the seconds since the last row. If the column does not give them, a break is left."""
        period, unread = 1 / self._layout.fs, self._time - self._column_time
        if math.isnan(ticks):
            return period
        seconds = self._column.step(ticks, waited + unread)
        if seconds is None and self._column_time:
            self._next += math.ceil(SHORTEST_BREAK / period)
            self._uncertain_until = arrival + _UNCERTAIN_SECONDS
        step = period if seconds is None else max(seconds - unread, 0.0)
        self._column_time = self._time + step
        return step
