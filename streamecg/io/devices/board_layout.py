"""Works out from a board's first seconds what its columns are, and what its clock is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from streamecg.core.stage import Array
from streamecg.io.devices.lines import Line, stated_rate
from streamecg.io.devices.rows import Form, RowReader, usual_forms
from streamecg.timing.arrival_rate import scatter, seconds_a_tick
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


class Timebase(Enum):
    """What tells the time of a line."""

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
