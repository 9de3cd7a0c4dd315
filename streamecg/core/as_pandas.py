"""Results as pandas tables."""

from collections.abc import Mapping, Sequence
from typing import Any, get_type_hints

import numpy as np
import pandas as pd

from streamecg.core.beat_row import JudgedBeat
from streamecg.core.results import Beat, Interval
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows

_UNITS = {"time": "s", "rr": "s", "delay": "s", "duration": "s", "hr": "bpm", "rmssd": "ms"}


def of_rows(rows: Sequence[tuple[Any, ...]], columns: Mapping[str, type]) -> pd.DataFrame:
    """Makes a table of a track's rows.

    An empty one has its columns' types too, so that it can be joined with others.
    """
    return _with_units(pd.DataFrame(rows, columns=[*columns]).astype(columns), _UNITS)


def of_beats(found: Sequence[Beat], labelled: Sequence[Beat]) -> pd.DataFrame:
    """Makes a table with each beat once, and its label if that has come."""
    by_time = {beat.time: beat for beat in (*found, *labelled)}
    return of_rows([by_time[time] for time in sorted(by_time)], get_type_hints(Beat))


def of_intervals(intervals: Sequence[Interval], table: Sequence[JudgedBeat]) -> pd.DataFrame:
    reasons = {beat.row.time: beat.reason.word for beat in table}
    return of_rows(
        [(*i, reasons.get(i.time, "")) for i in intervals],
        get_type_hints(Interval) | {"reason": str},
    )


def of_track(rows: Rows) -> pd.DataFrame:
    return _timed(rows.times, rows.values, rows.fields, rows.units)


def of_signal(samples: Array, info: SignalInfo, first: int) -> pd.DataFrame:
    return _timed((first + np.arange(len(samples))) / info.fs, samples, info.labels, info.units)


def _timed(
    times: Array, values: Array, fields: Sequence[str], units: Sequence[str]
) -> pd.DataFrame:
    frame = pd.DataFrame(np.column_stack((times, values)), columns=["time", *fields])
    return _with_units(frame, {"time": "s", **dict(zip(fields, units))})


def _with_units(frame: pd.DataFrame, units: Mapping[str, str]) -> pd.DataFrame:
    frame.attrs["units"] = {name: units.get(name, "") for name in frame.columns}
    return frame
