"""Finds the column that holds time, and its unit."""

import re
from typing import NamedTuple

import numpy as np

from streamecg.core.channels import Role, normalised, role_of
from streamecg.core.signal import is_supported_rate
from streamecg.core.stage import Array
from streamecg.io.files.text.headings import Headings, seconds_per
from streamecg.io.files.text.layout import CLOCK, NUMBER

_TIME = re.compile(r"time|zeit|temps\b|tiempo|tempo\b|tijd|elapsed|epoch|^ts?$|^stamp|^date|^datum")
_UNITS = (1.0, 1e-3, 1e-6, 1e-9, 86400.0)


class TimeColumn(NamedTuple):
    """``seconds`` is the length of one unit; ``rate`` is a first estimate."""

    column: int
    seconds: float
    rate: float


def typical_step(values: Array) -> float:
    """The mean step, over spans long enough for bursts and rounding, and robust to gaps."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return 0.0
    lag = (
        max(len(values) // 8, 1)
        if np.mean(np.diff(values) > 0) < 0.9
        else min(len(values) // 2, 40)
    )
    return float(np.median(values[lag:] - values[:-lag])) / lag


def find_time_columns(
    table: Array, kinds: str, headings: Headings
) -> tuple[list[int], TimeColumn | None]:
    """Every column that holds time, and the one that gives the rate best."""
    columns, usable = [], []
    table = np.where(np.abs(table) < 1e20, table, np.nan)
    for c, kind in enumerate(kinds):
        label = normalised(headings.labels[c])
        values = table[:, c]
        unit = 1.0 if kind == CLOCK else seconds_per(headings.units[c]) or seconds_per(label)
        steps = np.diff(values[np.isfinite(values)])
        step = typical_step(values)
        rising = step > 1e-20 and np.mean(steps >= 0) > 0.97 and len(steps) > 2
        even = rising and np.mean(np.abs(steps / step - 1) < 0.9) > 0.9
        named = kind == CLOCK or bool(_TIME.search(label)) or bool(unit)
        if not (
            named or (kind == NUMBER and even and len(kinds) > 1 and role_of(label) is not Role.ECG)
        ):
            continue
        columns.append(c)
        if (
            not unit and rising and not np.all(np.abs(steps - 1) < 1e-9)
        ):  # steps of 1 may be a count
            fitting = (u for u in _UNITS if is_supported_rate(1 / (step * u)))
            counts = bool(re.search("sample|index|count|seq", label)) or (
                not named and np.median(steps) == 1
            )
            unit = None if counts else next(fitting, None)
        if unit and 1e-6 < step * unit < 1e3 and (rising or named):
            roughness = float(np.mean(np.minimum(np.abs(steps / step - 1), 1)))
            usable.append((roughness, TimeColumn(c, unit, 1 / (step * unit))))
    return columns, min(usable)[1] if usable else None
