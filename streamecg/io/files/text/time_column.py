"""Finds the column that holds time, and its unit."""

import re
from typing import NamedTuple

import numpy as np

from streamecg.core.channels import Role, normalised, role_of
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


def find_time_columns(
    table: Array, kinds: str, headings: Headings, samples_a_row: int = 1
) -> tuple[list[int], TimeColumn | None]:
    """Every column that holds time, and the one that gives the rate best."""
    columns, usable = [], []
    table = np.where(np.abs(table) < 1e20, table, np.nan)
    for c, kind in enumerate(kinds):
        label = normalised(headings.labels[c])
        values = table[:, c]
        unit = 1.0 if kind == CLOCK else seconds_per(headings.units[c]) or seconds_per(label)
        steps = np.diff(values[np.isfinite(values)])
        step = float(np.median(steps)) if samples_a_row > 1 and len(steps) else typical_step(values)
        rising = step > 1e-20 and np.mean(steps >= 0) > _RISING_SHARE and len(steps) > 2
        even = rising and np.mean(np.abs(steps / step - 1) < _EVEN_WITHIN) > _EVEN_SHARE
        is_unix = rising and any(unix_date(np.nanmedian(values) * size) for size in _UNITS[:4])
        named = kind == CLOCK or is_unix or bool(_TIME.search(label)) or bool(unit)
        if not (
            named or (kind == NUMBER and even and len(kinds) > 1 and role_of(label) is not Role.ECG)
        ):
            continue
        columns.append(c)
        if (
            not unit and rising and (is_unix or not np.all(np.abs(steps - 1) < 1e-9))
        ):  # 1s may count
            fitting = (u for u in _UNITS if is_supported_rate(samples_a_row / (step * u)))
            counts = bool(re.search("sample|index|count|seq", label)) or (
                not named and np.median(steps) == 1
            )
            unit = None if counts else next(fitting, None)
        if unit and _SHORTEST_STEP < step * unit < _LONGEST_STEP and (rising or named):
            roughness = float(np.mean(np.minimum(np.abs(steps / step - 1), 1)))
            usable.append((roughness, TimeColumn(c, unit, 1 / (step * unit))))
    return columns, min(usable)[1] if usable else None
