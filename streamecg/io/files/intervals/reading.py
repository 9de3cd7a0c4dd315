"""Opens a file of intervals or beat times: a text table, or WFDB annotations."""

import re
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.signal import plain_text
from streamecg.core.stage import Array
from streamecg.heart.matching import AAMI_CLASSES
from streamecg.io.files.checks import choose, library_faults
from streamecg.io.files.formats import FORMATS
from streamecg.io.files.intervals.columns import Column, read_columns
from streamecg.io.files.recording import Marker, ReadOptions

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

_CLASSES = {symbol: label for label, symbols in AAMI_CLASSES.items() for symbol in symbols}
_NORMAL = re.compile(r"(?i)normal.*|sinus|ok|valid|good")
_NOTHING = ("", "nan", "na", "n/a", "none")
# A column with no more values than this may well part people or conditions.
_FEW_VALUES = 20
# An event may be noted on so many rows.
_EVENT_ROWS = 2

_FEWEST = 3
# A column is of times if this share of its steps go forward.
_RISING_SHARE = 0.95
# An interval under this share of the usual one has lost its thousands.
_LEAST_SHARE = 0.01


class _ReadBeats(NamedTuple):
    """The beats of a file, with times in seconds.

    ``is_joined`` and ``is_trusted`` are about the interval that ends with each beat.
    """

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


def _unit_of(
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
        f"The usual interval in {path} is {usual:g}, which gives no possible heart rate in "
        f"{' or '.join([*units][:2])}. If it counts samples, give their rate with --fs; "
        "if it is an animal's, give --species."
    )


def _in_seconds(path: Path, stamps: Array, rr: Array, fs: float | None) -> Array:
    """Converts stamps to seconds, from the unit in which they keep pace with the intervals."""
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


def _chained(rr: Array, stamps: Array | None) -> tuple[Array, Array, Array]:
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
            origin = _start_of(ends[0] - lengths[0] * is_known[0])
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


def _start_of(first: float) -> float:
    """The time that a first beat keeps."""
    return float(first) if 0 <= first <= _LATEST_START else 0.0


def _class_of(symbol: str) -> str:
    """One of NSVFQ, for a WFDB symbol or a word."""
    return "N" if _NORMAL.fullmatch(symbol) else _CLASSES.get(symbol, "Q")


def _described(times: Array, is_joined: Array, rows: Array, others: Sequence[Column]) -> _ReadBeats:
    """Adds what the other columns say of each beat. ``rows`` has each beat's row in ``others``, or -1."""
    labels, is_trusted, markers, warnings = [""] * len(times), [True] * len(times), [], []
    naming = [c for c in others if c.role == "marker" and {*map(str.lower, c.cells)} - {*_NOTHING}]
    for column in others:
        cells = column.cells[rows].tolist()
        if column.role == "label" and "N" in map(_class_of, cells):
            labels = [_class_of(cell) if row >= 0 else "N" for cell, row in zip(cells, rows)]
        elif column.role == "used":
            is_trusted = [cell.lower() not in ("0", "0.0", "false") for cell in cells]
        elif column.role == "marker":
            prefix = f"{column.title} " * (len(naming) > 1)
            markers += _markers(times, np.flatnonzero(rows >= 0), cells, prefix)
        elif column.role in ("", "label") and 1 < len(set(cells)) <= min(
            _FEW_VALUES, len(cells) / 4
        ):
            warnings.append(
                f"The column {column.title or 'with no title'} is not used. If it parts people or "
                "conditions, title it participant or condition."
            )
    return _ReadBeats(times, labels, is_joined.tolist(), is_trusted, sorted(markers), [], warnings)


def _markers(times: Array, beats: Array, cells: Sequence[str], prefix: str) -> list[Marker]:
    """Makes a marker for each run of equal cells, from its first interval to the end of the run.

    If all but the runs of 0 are short, they are events, and 0 is none.
    """
    runs = [(text, [*run]) for text, run in groupby(beats.tolist(), cells.__getitem__)]
    runs = [(text, run) for text, run in runs if text.lower() not in _NOTHING]
    codes = [(text, run) for text, run in runs if text not in ("0", "0.0")]
    are_events = all(len(run) <= _EVENT_ROWS for _, run in codes)
    markers = []
    for text, run in codes if are_events else runs:
        start = float(times[max(run[0] - 1, 0)])
        # Just past the last beat, so that the epoch has it.
        duration = 0.0 if are_events else float(times[run[-1]]) - start + 1e-6
        markers.append(Marker(start, prefix + plain_text(text), duration))
    return markers


def read_intervals(path: Path, options: ReadOptions, time_scale: float) -> _ReadBeats:
    """Reads a file of intervals or beat times. The species' ``time_scale`` decides an unstated unit."""
    if FORMATS["wfdb"].claims(path):
        return _from_annotations(path)
    if any(format.claims(path) for name, format in FORMATS.items() if name != "csv"):
        raise StreamEcgError(
            f"--intervals reads text and WFDB annotations. If {path} holds a signal, leave that out; or "
            "else save its intervals as CSV."
        )
    columns, chosen = _of_one_person(path, read_columns(path, options.decimal), options.stream)
    times = [column for column in columns if _is_of_times(column)]
    named = [column for column in columns if column.role == "interval"]
    lengths = named or [c for c in columns if not c.role and len(c.steps) and not _rises(c)]
    if lengths:
        rr = _one_of(path, lengths, None if chosen else options.stream)
        return _from_intervals(path, rr, times[0] if times else None, columns, options, time_scale)
    if not times:
        raise StreamEcgError(
            f"{path} has no column of intervals or of rising beat times; give one the title rr or time."
        )
    times = times[:1] if {column.unit for column in times} > {"samples"} else times
    return _from_times(
        path, _one_of(path, times, None if chosen else options.stream), columns, options, time_scale
    )


def _rises(column: Column) -> bool:
    steps = column.steps
    return bool(len(steps) and np.mean(steps >= 0) >= _RISING_SHARE and steps.sum() > 0)


def _is_of_times(column: Column) -> bool:
    is_counter = bool((column.steps == 1).all())
    # Only a title makes times of numbers that often stand still, as those of blocks do.
    is_untitled_time = not column.role and np.sum(column.steps > 0) > _RISING_SHARE * len(
        column.steps
    )
    return bool(column.role == "time" or is_untitled_time) and _rises(column) and not is_counter


def _of_one_person(
    path: Path, columns: list[Column], wanted: str | None
) -> tuple[list[Column], bool]:
    """Returns one person's rows if a column names people, and whether one does.

    Columns in samples go last.
    """
    columns = sorted(columns, key=lambda column: column.unit == "samples")
    for people in (column.cells for column in columns if column.role == "person"):
        names = {name: f"{np.sum(people == name)} rows" for name in dict.fromkeys(people)}
        if len(names) < len(people):  # or else it numbers the rows
            rows = people == choose(path, "people", names, wanted, [*names])
            return [column.part(rows) for column in columns], True
    return columns, False


def _one_of(path: Path, columns: Sequence[Column], wanted: str | None) -> Column:
    titles = [column.title for column in columns]
    named = {
        title if title and titles.count(title) == 1 else f"column{n}": column
        for n, (title, column) in enumerate(zip(titles, columns), 1)
    }
    about = {name: f"{len(column.steps) + 1} values" for name, column in named.items()}
    chosen = named[choose(path, "series", about, wanted, [*named] if all(titles) else [])]
    if np.isfinite(chosen.values).sum() < _FEWEST:
        raise StreamEcgError(f"{path} holds fewer than {_FEWEST} beats; export it again.")
    return chosen


def _from_intervals(
    path: Path,
    rr: Column,
    time: Column | None,
    columns: list[Column],
    options: ReadOptions,
    scale: float,
) -> _ReadBeats:
    if (rr.values < 0).any():
        raise StreamEcgError(
            f"{path} has negative values. If it holds a signal, leave out --intervals."
        )
    rows = np.arange(np.flatnonzero(np.isfinite(rr.values))[-1] + 1)
    rows = rows[np.isfinite(time.values[rows])] if time else rows
    values = np.where(rr.values[rows] > 0, rr.values[rows], np.nan)
    usual = float(np.nanmedian(values)) if np.isfinite(values).any() else 0.0
    seconds, unit = _unit_of(path, usual, rr.unit, options.fs, scale)
    if len(tiny := np.flatnonzero(values < _LEAST_SHARE * usual)) and re.search(
        r"[.,]\d{3}$", cell := rr.cells[rows[tiny[0]]]
    ):
        raise StreamEcgError(
            f"{path} has an interval of {cell} among those of {usual:g}. Save the file with no "
            "separator of thousands, and with all intervals in one unit."
        )
    stamps = _in_seconds(path, time.values[rows], values * seconds, options.fs) if time else None
    times, is_joined, ends = _chained(values * seconds, stamps)
    notes = [f"Read as intervals in {unit}" + (", with their times." if time else ".")]
    if not time and np.isnan(values[1:]).any():
        notes.append("Each empty interval is a gap, which is taken to last for one usual interval.")
    others = [column for column in columns if column is not rr and column is not time]
    return _described(times, is_joined, np.where(ends < 0, -1, rows[ends]), others)._replace(
        notes=notes
    )


def _from_times(
    path: Path, time: Column, columns: list[Column], options: ReadOptions, scale: float
) -> _ReadBeats:
    rows = np.flatnonzero(np.isfinite(time.values))
    if len(late := np.flatnonzero(time.steps <= 0)):
        raise StreamEcgError(
            f"The beat times in {path} do not rise at {time.cells[rows[late[0] + 1]]}; sort them, and "
            "give each once."
        )
    may_be_samples = not (time.unit or options.fs or (time.values[rows] % 1).any())
    if may_be_samples and "peak" in time.title.lower():
        raise SettingsError(
            f"{path} seems to count in samples; give their rate with --fs HZ, or 1000 for ms."
        )
    seconds, unit = _unit_of(path, float(np.median(time.steps)), time.unit, options.fs, scale)
    times = (time.values[rows] - time.values[rows[0]]) * seconds + _start_of(
        time.values[rows[0]] * seconds
    )
    is_joined = np.diff(rows, prepend=-2) == 1
    beats = _described(times, is_joined, rows, [column for column in columns if column is not time])
    if may_be_samples and not time.role:
        beats.warnings.append(
            f"The beat times are taken for {unit}; if they are samples, give --fs."
        )
    return beats._replace(notes=[f"Read as beat times in {unit}."])


def _from_annotations(header: Path) -> _ReadBeats:
    from streamecg.io.files.wfdb.reader import beat_annotations

    with library_faults(header, "WFDB"):
        beats, extension = beat_annotations(header)
    if len(beats) < _FEWEST:
        raise StreamEcgError(f"{header} has no annotated beats beside it; leave out --intervals.")
    labels = [_class_of(beat.text) for beat in beats]
    # Automatic annotations call every beat N, which says nothing.
    labels = labels if set(labels) != {"N"} else [""] * len(beats)
    times = np.array([beat.time for beat in beats])
    is_joined = np.diff(times, prepend=np.inf) > 0
    notes = [f"The beats are those of {header.with_suffix(f'.{extension}').name}."]
    return _ReadBeats(times, labels, is_joined.tolist(), [True] * len(beats), [], notes, [])
