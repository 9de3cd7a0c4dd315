"""Opens a file of intervals or beat times: a text table, or WFDB annotations."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.io.files.checks import choose, library_faults
from streamecg.io.files.formats import FORMATS
from streamecg.io.files.intervals.beats import ReadBeats, chained, in_seconds, start_of, unit_of
from streamecg.io.files.intervals.columns import Column, read_columns
from streamecg.io.files.intervals.descriptions import class_of, described
from streamecg.io.files.recording import ReadOptions

_FEWEST = 3
# A column is of times if this share of its steps go forward.
_RISING_SHARE = 0.95
# An interval under this share of the usual one has lost its thousands.
_LEAST_SHARE = 0.01


def read_intervals(path: Path, options: ReadOptions, time_scale: float) -> ReadBeats:
    """``time_scale`` is the species', by which an unstated unit is told."""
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
    """Their rows, if a column names people; and whether one does. Columns in samples go last."""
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
) -> ReadBeats:
    if (rr.values < 0).any():
        raise StreamEcgError(
            f"{path} has negative values. If it holds a signal, leave out --intervals."
        )
    rows = np.arange(np.flatnonzero(np.isfinite(rr.values))[-1] + 1)
    rows = rows[np.isfinite(time.values[rows])] if time else rows
    values = np.where(rr.values[rows] > 0, rr.values[rows], np.nan)
    usual = float(np.nanmedian(values)) if np.isfinite(values).any() else 0.0
    seconds, unit = unit_of(path, usual, rr.unit, options.fs, scale)
    if len(tiny := np.flatnonzero(values < _LEAST_SHARE * usual)) and re.search(
        r"[.,]\d{3}$", cell := rr.cells[rows[tiny[0]]]
    ):
        raise StreamEcgError(
            f"{path} has an interval of {cell} among those of {usual:g}; save it with no "
            "separator of thousands."
        )
    stamps = in_seconds(path, time.values[rows], values * seconds, options.fs) if time else None
    times, is_joined, ends = chained(values * seconds, stamps)
    notes = [f"Read as intervals in {unit}" + (", with their times." if time else ".")]
    if not time and np.isnan(values[1:]).any():
        notes.append("Each empty interval is a gap, which is taken to last for one usual interval.")
    others = [column for column in columns if column is not rr and column is not time]
    return described(times, is_joined, np.where(ends < 0, -1, rows[ends]), others)._replace(
        notes=notes
    )


def _from_times(
    path: Path, time: Column, columns: list[Column], options: ReadOptions, scale: float
) -> ReadBeats:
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
    seconds, unit = unit_of(path, float(np.median(time.steps)), time.unit, options.fs, scale)
    times = (time.values[rows] - time.values[rows[0]]) * seconds + start_of(
        time.values[rows[0]] * seconds
    )
    is_joined = np.diff(rows, prepend=-2) == 1
    beats = described(times, is_joined, rows, [column for column in columns if column is not time])
    if may_be_samples and not time.role:
        beats.warnings.append(
            f"The beat times are taken for {unit}; if they are samples, give --fs."
        )
    return beats._replace(notes=[f"Read as beat times in {unit}."])


def _from_annotations(header: Path) -> ReadBeats:
    from streamecg.io.files.wfdb.reader import beat_annotations

    with library_faults(header, "WFDB"):
        beats, extension = beat_annotations(header)
    if len(beats) < _FEWEST:
        raise StreamEcgError(f"{header} has no annotated beats beside it; leave out --intervals.")
    labels = [class_of(beat.text) for beat in beats]
    # Automatic annotations call every beat N, which says nothing.
    labels = labels if set(labels) != {"N"} else [""] * len(beats)
    times = np.array([beat.time for beat in beats])
    is_joined = np.diff(times, prepend=np.inf) > 0
    notes = [f"The beats are those of {header.with_suffix(f'.{extension}').name}."]
    return ReadBeats(times, labels, is_joined.tolist(), [True] * len(beats), [], notes, [])
