"""Beats from a series of intervals or of times, in whichever unit."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.stage import Array
from streamecg.io.files.recording import Marker

UNIT_SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
# In seconds: the range of a human heart's usual interval.
_USUAL_INTERVALS = 0.25, 2.5
# In seconds. Times that follow the intervals this closely are the beats' own, and not when a packet came.
_EXACT_TIMES = 0.02
# Time is lost where a step is longer than its interval: by this share of one, or by these seconds
# if the times are those of packets.
_LOST_SHARE, _LOST_SECONDS = 0.3, 2.0
# The seconds in each unit that times may have, a spreadsheet's days among them; and how far from
# one the times may seem to be, as a ratio.
_TIME_UNITS, _NEAR_UNIT = (*UNIT_SECONDS.values(), 60.0, 3600.0, 86_400.0), 1.5
# Times that start later than this many seconds are on some clock, and are counted from the first beat.
_LATEST_START = 10.0


class ReadBeats(NamedTuple):
    """In seconds. ``is_joined`` and ``is_trusted`` are about the interval that ends with each beat."""

    times: Array
    labels: Sequence[str]
    is_joined: Sequence[bool]
    is_trusted: Sequence[bool]
    markers: list[Marker]
    notes: list[str]
    warnings: list[str]


def is_heartlike(seconds: float, time_scale: float) -> bool:
    """Whether a heart of that species could usually have this interval."""
    return _USUAL_INTERVALS[0] <= seconds * time_scale <= _USUAL_INTERVALS[1]


def unit_of(
    path: Path, usual: float, stated: str, fs: float | None, time_scale: float
) -> tuple[float, str]:
    """The seconds in a unit in which ``usual`` is a heart's interval, and that unit's name."""
    if fs:
        units = {f"samples at {fs:g} Hz": 1 / fs}
    elif stated == "samples":
        raise SettingsError(f"{path} counts in samples; give their rate with --fs HZ.")
    else:
        units = {stated: UNIT_SECONDS[stated]} if stated else UNIT_SECONDS
    for name, seconds in units.items():
        if is_heartlike(usual * seconds, time_scale):
            return seconds, name
    raise StreamEcgError(
        f"The usual interval in {path} is {usual:g}, which in {' or '.join([*units][:2])} is not that of "
        "this heart. If it counts samples, give their rate with --fs; if it is an animal's, give --species."
    )


def in_seconds(path: Path, stamps: Array, rr: Array, fs: float | None) -> Array:
    """Whatever their unit, which is the one in which they keep pace with the intervals."""
    batch_ends = np.flatnonzero(np.diff(stamps, append=np.inf) > 0)
    some = batch_ends[:: max(len(batch_ends) // 10, 1)]
    passed = np.cumsum(np.where(np.isnan(rr), np.nanmedian(rr), rr))
    with np.errstate(divide="ignore", invalid="ignore"):
        pace = np.median(np.diff(passed[some]) / np.diff(stamps[some])) if len(some) > 1 else 0.0
    for seconds in (*_TIME_UNITS, *([1 / fs] if fs else [])):
        if seconds / _NEAR_UNIT < pace < seconds * _NEAR_UNIT:
            return stamps * seconds
    raise StreamEcgError(
        f"The values in {path} are not the intervals between its times. If it holds a signal, leave out "
        "--intervals; or else delete the column of times."
    )


def chained(rr: Array, stamps: Array | None) -> tuple[Array, Array, Array]:
    """The beats' times, whether each is joined to the last, and the interval that each ends, or -1.

    A NaN interval is a break, and so is time that the ``stamps`` have and the intervals lack.
    """
    usual, is_known = float(np.nanmedian(rr)), np.isfinite(rr)
    lengths, lost, origin = np.where(is_known, rr, usual), np.zeros(len(rr)), 0.0
    if stamps is not None:
        # A stamp is that of the interval's end, or of its start.
        ends = min(
            (stamps, stamps + lengths),
            key=lambda t: np.nanmean(np.minimum(abs(np.diff(t) - rr[1:]), 0.1)),
        )
        excess = np.r_[0, np.diff(ends) - lengths[1:]]
        if np.median(np.abs(excess)) < _EXACT_TIMES:
            lost = excess * (excess > _LOST_SHARE * usual) * is_known
            lengths = np.where(is_known, rr, np.maximum(lengths + excess, 1e-3))
            origin = start_of(ends[0] - lengths[0] * is_known[0])
        else:  # they come in batches, and only the last of each is about on time
            lasts = np.flatnonzero(np.diff(stamps, append=np.inf) > 0)
            jumps = np.diff((stamps - np.cumsum(lengths))[lasts[:-1]])
            lost[lasts[:-2] + 1] = jumps * (jumps > _LOST_SECONDS)
    if not is_known[0]:
        lengths[0] = 0
    times, resumed = origin + np.cumsum(lengths + lost), np.flatnonzero(lost)
    resumed = np.r_[0, resumed] if is_known[0] else resumed
    return (
        np.insert(times, resumed, times[resumed] - lengths[resumed]).clip(0),
        np.insert(is_known, resumed, False),
        np.insert(np.arange(len(rr)), resumed, -1),
    )


def start_of(first: float) -> float:
    """The time that a first beat keeps."""
    return float(first) if 0 <= first <= _LATEST_START else 0.0
