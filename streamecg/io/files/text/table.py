"""Turns a table of numbers into a recording: finds its time column, its rate and its gaps."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamecg.core.channels import ChannelKind, kind_of, normalised
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.signal import SignalInfo, is_supported_rate
from streamecg.core.stage import Array
from streamecg.io.files.checks import check_rate
from streamecg.io.files.recording import Marker, ReadOptions, Recording, replaced_rate_note
from streamecg.io.files.text.headings import Headings, seconds_per, unix_date
from streamecg.io.files.text.layout import CLOCK, EMPTY, NUMBER
from streamecg.io.files.text.rows import Findings
from streamecg.timing.gaps import BREAK_SECONDS, Gaps
from streamecg.timing.stamp_scan import StampScan
from streamecg.timing.stamps import neat_rate, typical_step

_TIME = re.compile(r"time|zeit|temps\b|tiempo|tempo\b|tijd|elapsed|epoch|^ts?$|^stamp|^date|^datum")
# The seconds in each unit that an unlabelled column may have.
_UNITS = (1.0, 1e-3, 1e-6, 1e-9, 86400.0)
# Time does not fall in this share of rows. With no name, this share of its steps is also this near usual.
_RISING_SHARE, _EVEN_SHARE, _EVEN_WITHIN = 0.97, 0.9, 0.9
# No recording has a step of fewer or more seconds than these.
_SHORTEST_STEP, _LONGEST_STEP = 1e-6, 1e3

# A row of fewer values may as well hold channels.
_FEWEST_SAMPLES = 8
# Samples in a row lie this much nearer to each other than to those of the next row; and the step
# from one row to the next is at most this many of those within a row.
_NEARER, _MOST_JOIN = 0.6, 3

# What each column holds is judged from this many rows.
_PREVIEW_ROWS = 20_000
# A time column gives the gaps if it is this near the rate, and contradicts it if it is this far.
_AGREEING, _CONTRADICTING = 0.04, 0.1
# A rate from a time column is rounded by this share, or by these samples: the last stamp is rounded.
_ROUNDING_SHARE, _ROUNDING_SAMPLES = 1e-4, 0.6
# A column that rises by 1 in this share of its rows is a counter.
_COUNTING_SHARE = 0.7
# Of over so many rows, a column is the times' own steps if they leave under this share of its spread.
_FEWEST_STEPS, _SAME_SERIES = 10, 0.3


class _TimeColumn(NamedTuple):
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


def named_time_columns(kinds: str, labels: Sequence[str]) -> list[int]:
    """The columns that hold times of day, or whose titles say that they hold time."""
    return [
        c for c, kind in enumerate(kinds) if kind == CLOCK or _TIME.search(normalised(labels[c]))
    ]


def _find_time_columns(
    table: Array, kinds: str, headings: Headings, samples_a_row: int = 1
) -> tuple[list[int], _TimeColumn | None]:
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
            usable.append((course.roughness, _TimeColumn(c, unit, 1 / (course.usual * unit))))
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


class _Packets(NamedTuple):
    """The ``columns`` of the samples, and the ``time`` of each row's first, if its unit is known."""

    columns: Sequence[int]
    time: _TimeColumn | None

    def unfolded(self, pieces: Iterator[Array]) -> Iterator[Array]:
        """A row for each sample, with its time in seconds, if there is any, before it."""
        count = len(self.columns)
        for piece in pieces:
            values = piece[:, self.columns].reshape(-1, 1)
            if self.time:
                starts = piece[:, [self.time.column]] * self.time.seconds
                times = starts + np.arange(count) / (count * self.time.rate)
                values = np.column_stack((times.ravel(), values))
            yield values


def _holds_packets(values: Array) -> bool:
    """Whether a signal runs along these rows, so that each goes on where the last one ended."""
    values = values[(np.abs(values) < 1e20).all(axis=1)]
    if values.shape[1] < _FEWEST_SAMPLES or len(values) < 3:
        return False
    along, down = (np.abs(np.diff(values, axis=axis)).mean() for axis in (1, 0))
    joins = np.median(np.abs(values[1:, 0] - values[:-1, -1]))
    return bool(along < _NEARER * down and joins < _MOST_JOIN * along)


@dataclass
class Table:
    """A table of numbers, from text or from arrays.

    ``pieces`` yields (rows, columns), and ``kinds`` has a letter for each column. ``findings`` may
    be called after a whole pass. ``breaks`` turns those into the seconds that are missing before a
    row, where the format itself says so; the time column is then not used.
    """

    pieces: Callable[[], Iterator[Array]]
    kinds: str
    headings: Headings
    findings: Callable[[], Findings] = Findings
    breaks: Callable[[Findings], dict[int, float]] | None = None


def table_recording(path: Path, table: Table, options: ReadOptions) -> Recording:
    headings = table.headings
    preview = next(table.pieces(), np.empty((0, len(table.kinds))))[:_PREVIEW_ROWS]
    if not len(preview):
        raise StreamEcgError(f"{path} holds no samples; export it again.")
    time_columns, time = _find_time_columns(preview, table.kinds, headings)
    time = None if table.breaks else time
    columns = [
        c
        for c, kind in enumerate(table.kinds)
        if c not in time_columns
        and (kind == NUMBER or (kind == EMPTY and kind_of(headings.labels[c]) is ChannelKind.ECG))
    ]
    if not columns:
        raise StreamEcgError(
            f"{path} has no column of plain numbers beside its times; export the signal with "
            "values such as -1.25. If it holds intervals or beat times, give --intervals."
        )
    if time_columns and not table.breaks and _holds_packets(preview[:, columns]):
        time = _find_time_columns(preview, table.kinds, headings, len(columns))[1]
        return table_recording(path, _unfolded(table, _Packets(columns, time)), options)
    # A signal may have such a column too, but then it is not alone.
    if (
        time
        and not options.fs
        and len(columns) == 1
        and _are_its_steps(preview[:, columns[0]], preview[:, time.column])
    ):
        raise SettingsError(
            f"{path} holds intervals and their times, and no signal; give --intervals."
        )
    origin = float(np.nanmin(preview[:, time.column])) if time else 0.0
    scan, length = StampScan(time.rate if time else 1), 0
    for piece in table.pieces():
        length += len(piece)
        if time:
            scan.scan((piece[:, time.column] - origin) * time.seconds, piece[:, columns])
    scan.finish()
    repeats = scan.repeats
    length = repeats.kept_row(length)
    found = table.findings()
    fs, source = _rate(path, options, headings, time, scan)
    notes = [f"The rate is from {source}."]
    own_rate = headings.rate or (scan.rate if time else fs)
    if options.fs and abs(own_rate / fs - 1) > _AGREEING:
        notes = [replaced_rate_note(own_rate, fs)]
    breaks = table.breaks(found) if table.breaks else dict.fromkeys(found.headings, BREAK_SECONDS)
    breaks = {repeats.kept_row(row): seconds for row, seconds in breaks.items()}
    places = {
        row: max(round(seconds * fs), 1) for row, seconds in breaks.items() if 0 < row < length
    }
    # A heading that comes again is a break only if the time column says so.
    if time and abs(scan.rate / fs - 1) < _AGREEING:
        places = dict(scan.places)
    gaps = Gaps(sorted(places.items()), fs, (length, len(columns)))
    labels, units = (tuple(part[c] for c in columns) for part in (headings.labels, headings.units))
    types = tuple(headings.types[c] or _type_of(preview[:, c], headings.labels[c]) for c in columns)
    return Recording(
        "text",
        SignalInfo(fs, labels, units, path.stem, types=types if set(types) != {"digital"} else ()),
        length + gaps.missing,
        lambda: gaps.opened(repeats.without(piece[:, columns] for piece in table.pieces())),
        lambda: [
            Marker(gaps.time_of_row(repeats.kept_row(row)), text) for row, text in found.comments
        ],
        [*notes, *found.notes(), *repeats.notes(), *gaps.notes()],
        headings.start or (unix_date(origin * time.seconds) if time else None),
    )


def _unfolded(table: Table, packets: _Packets) -> Table:
    """The table with a row for each sample. A marker stays at the first sample of its row."""
    first, count, stated = packets.columns[0], len(packets.columns), table.headings
    own = slice(0 if packets.time else 1, None)
    label = re.sub(r"[\W_]*\d+$", "", stated.labels[first])
    headings = replace(
        stated,
        # Columns s0, s1, ... would leave "s", which names a unit of time.
        labels=["time", "signal" if seconds_per(label) else label][own],
        units=["s", stated.units[first]][own],
        types=["", ""][own],
    )

    def findings() -> Findings:
        found = table.findings()
        return replace(
            found,
            comments=[(row * count, text) for row, text in found.comments],
            headings={row * count: lines for row, lines in found.headings.items()},
        )

    return Table(lambda: packets.unfolded(table.pieces()), (NUMBER * 2)[own], headings, findings)


def _are_its_steps(values: Array, times: Array) -> bool:
    """Whether each value is the time since the row before, or until the next, in some unit."""
    steps = np.diff(times)
    for lengths in (values[1:], values[:-1]):
        is_known = (lengths > 0) & (steps > 0) & np.isfinite(lengths) & np.isfinite(steps)
        if is_known.sum() > max(len(steps) / 2, _FEWEST_STEPS):
            own = np.log(lengths[is_known])
            left, spread = (
                np.median(abs(x - np.median(x))) for x in (own - np.log(steps[is_known]), own)
            )
            if left < _SAME_SERIES * spread:
                return True
    return False


def _type_of(values: Array, label: str) -> str:
    """Marks an unnamed column that counts or switches, so that it is not taken for a signal."""
    counts = len(values) > 2 and np.mean(np.diff(values) == 1) > _COUNTING_SHARE
    digital = counts or len(np.unique(values)) <= 2
    return "digital" if digital and kind_of(label) is ChannelKind.UNKNOWN else ""


def _rate(
    path: Path, options: ReadOptions, headings: Headings, time: _TimeColumn | None, scan: StampScan
) -> tuple[float, str]:
    """The rate, and where it was found."""
    if options.fs:
        return options.fs, "--fs"
    if headings.rate and time and abs(scan.rate / headings.rate - 1) > _CONTRADICTING:
        raise SettingsError(
            f"{path} says {headings.rate:g} Hz, but its time column shows {scan.rate:.4g} Hz; "
            "give the true rate with --fs."
        )
    if headings.rate:
        return check_rate(path, headings.rate), "the file's own description"
    if time:
        rounding = max(_ROUNDING_SHARE, _ROUNDING_SAMPLES / max(scan.rows, 1))
        fs = neat_rate(check_rate(path, scan.rate), rounding)
        return check_rate(path, fs), f"column {time.column + 1}, in units of {time.seconds:g} s"
    raise SettingsError(
        f"{path} does not give its sampling rate; give it with --fs HZ. If it holds intervals or beat "
        "times, give --intervals."
    )
