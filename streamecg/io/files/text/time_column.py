"""Finds the column that holds time, and its unit."""

import re
from typing import NamedTuple

import numpy as np

from streamecg.core.channels import ChannelKind, kind_of, normalised
from streamecg.core.signal import is_supported_rate
from streamecg.core.stage import Array
from streamecg.io.files.text.dates import unix_date
from streamecg.io.files.text.headings import Headings, seconds_per
from streamecg.io.files.text.layout import CLOCK, NUMBER
from streamecg.timing.stamps import typical_step

_TIME = re.compile(r"time|zeit|temps\b|tiempo|tempo\b|tijd|elapsed|epoch|^ts?$|^stamp|^date|^datum")
# The seconds in each unit that an unlabelled column may have.
_UNITS = (1.0, 1e-3, 1e-6, 1e-9, 86400.0)
# Time does not fall in this share of rows. With no name, this share of its steps is also this near usual.
_RISING_SHARE, _EVEN_SHARE, _EVEN_WITHIN = 0.97, 0.9, 0.9
# No recording has a step of fewer or more seconds than these.
_SHORTEST_STEP, _LONGEST_STEP = 1e-6, 1e3


class TimeColumn(NamedTuple):
    """A column of times. ``seconds`` is the length of its unit, and ``rate`` a first estimate."""

    column: int
    seconds: float
    rate: float


class _Course(NamedTuple):
    """How a column's values run: their ``steps``, the ``usual`` one, and what that makes them."""

    steps: Array
    usual: float
    is_rising: bool
    is_even: bool
    is_unix: bool

    @property
    def roughness(self) -> float:
        return float(np.mean(np.minimum(np.abs(self.steps / self.usual - 1), 1)))


def find_time_columns(
    table: Array, kinds: str, headings: Headings, samples_a_row: int = 1
) -> tuple[list[int], TimeColumn | None]:
    """Every column that holds time, and the one that gives the rate best."""
    columns, usable = [], []
    table = np.where(np.abs(table) < 1e20, table, np.nan)
    for c, kind in enumerate(kinds):
        label, course = normalised(headings.labels[c]), _course_of(table[:, c], samples_a_row)
        unit = 1.0 if kind == CLOCK else seconds_per(headings.units[c]) or seconds_per(label)
        is_named = bool(unit or course.is_unix or _TIME.search(label))
        may_be_unnamed = kind == NUMBER and len(kinds) > 1 and kind_of(label) is not ChannelKind.ECG
        if not (is_named or (may_be_unnamed and course.is_even)):
            continue
        columns.append(c)
        if not unit and course.is_rising and not _counts_rows(label, course, is_named):
            rates = {unit: samples_a_row / (course.usual * unit) for unit in _UNITS}
            unit = next((unit for unit, rate in rates.items() if is_supported_rate(rate)), None)
        if unit and _SHORTEST_STEP < course.usual * unit < _LONGEST_STEP:
            usable.append((course.roughness, TimeColumn(c, unit, 1 / (course.usual * unit))))
    return columns, min(usable)[1] if usable else None


def _course_of(values: Array, samples_a_row: int) -> _Course:
    steps = np.diff(values[np.isfinite(values)])
    usual = float(np.median(steps)) if samples_a_row > 1 and len(steps) else typical_step(values)
    if not (usual > 1e-20 and len(steps) > 2 and np.mean(steps >= 0) > _RISING_SHARE):
        return _Course(steps, usual, False, False, False)
    is_even = np.mean(np.abs(steps / usual - 1) < _EVEN_WITHIN) > _EVEN_SHARE
    is_unix = any(unix_date(np.nanmedian(values) * unit) for unit in _UNITS if unit <= 1)
    return _Course(steps, usual, True, bool(is_even), is_unix)


def _counts_rows(label: str, course: _Course, is_named: bool) -> bool:
    """Whether a rising column with no unit is a counter, which says nothing of the rate."""
    if re.search("sample|index|count|seq", label):
        return True
    is_one = np.abs(course.steps - 1) < 1e-9
    return bool(is_one.all() and not course.is_unix if is_named else is_one.mean() > 0.5)
