"""Turns a table of numbers into a recording: finds its time column, its rate and its gaps."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from streamecg.core.channels import ChannelKind, kind_of
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.io.files.checks import check_rate
from streamecg.io.files.recording import Marker, ReadOptions, Recording, replaced_rate_note
from streamecg.io.files.text.dates import unix_date
from streamecg.io.files.text.headings import Headings, seconds_per
from streamecg.io.files.text.layout import EMPTY, NUMBER
from streamecg.io.files.text.packets import Packets, holds_packets
from streamecg.io.files.text.rows import Findings
from streamecg.io.files.text.time_column import TimeColumn, find_time_columns
from streamecg.timing.gaps import BREAK_SECONDS, Gaps
from streamecg.timing.stamp_scan import StampScan
from streamecg.timing.stamps import neat_rate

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
    time_columns, time = find_time_columns(preview, table.kinds, headings)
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
    if time_columns and not table.breaks and holds_packets(preview[:, columns]):
        time = find_time_columns(preview, table.kinds, headings, len(columns))[1]
        return table_recording(path, _unfolded(table, Packets(columns, time)), options)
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
            scan.scan((piece[:, time.column] - origin) * time.seconds)
    scan.finish()
    found = table.findings()
    fs, source = _rate(path, options, headings, time, scan)
    notes = [f"The rate is from {source}."]
    own_rate = headings.rate or (scan.rate if time else fs)
    if options.fs and abs(own_rate / fs - 1) > _AGREEING:
        notes = [replaced_rate_note(own_rate, fs)]
    breaks = table.breaks(found) if table.breaks else dict.fromkeys(found.headings, BREAK_SECONDS)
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
        lambda: gaps.opened(piece[:, columns] for piece in table.pieces()),
        lambda: [Marker(gaps.time_of_row(row), text) for row, text in found.comments],
        [*notes, *found.notes(), *gaps.notes()],
        headings.start or (unix_date(origin * time.seconds) if time else None),
    )


def _unfolded(table: Table, packets: Packets) -> Table:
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
    path: Path, options: ReadOptions, headings: Headings, time: TimeColumn | None, scan: StampScan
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
