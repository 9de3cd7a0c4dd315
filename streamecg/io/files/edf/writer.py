"""Writes the cleaned signal as EDF+, with its start, markers and beats."""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from functools import cache
from itertools import chain, islice, repeat
from pathlib import Path

import numpy as np

from streamecg.core.signal import plain_text, standard_unit
from streamecg.core.stage import Array
from streamecg.core.version import VERSION
from streamecg.io.files.clean_signal import FORMAT_VERSION, BeatMarks, CleanSignal, as_ascii
from streamecg.io.files.edf import header
from streamecg.io.files.recording import Marker

# What the header's eight digits can count, and the largest record that EDF+ allows.
_MOST_RECORDS, _MOST_RECORD_BYTES = 99_999_999, 61_440
# Short records can avoid padding, but each has room for annotations. This much of it is let pass.
_SPARE_BYTES, _SHORTEST_USUAL_SECONDS = 1 << 20, 0.25

# Long enough to hold a beat.
_STRETCH_SECONDS = 2.0
# Room on each side, in usual swings of the signal. A swing then has about 2,000 levels.
_ROOM = 16
# Clipping is for a rare artefact: this share of stretches, or three of them in a short recording.
_MOST_CLIPPED, _FEW = 0.05, 3
# The steps between the codes of 16 bits, and a bound for whole numbers that the header has room for.
_LEVELS, _LARGEST_WHOLE = 65535, 9e6

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
# The characters kept of a marker, and the bytes that a record's own time may take.
_LONGEST_TEXT, _CLOCK_BYTES = 120, 24
# With fewer levels than this in a usual swing, the user is warned.
_FEWEST_LEVELS = 200
# Flawed stretches that are nearer than this many seconds get one marker.
_MERGE_SECONDS = 0.5


def eight_characters(value: float, rounding: Callable[[float], int]) -> str:
    """A number for a header field, in plain decimals if possible, as not every reader takes
    exponents.
    """
    plain = (f"{rounding(value * 10**n) / 10**n:.{n}f}" for n in range(7, -1, -1))
    scaled = (f"{rounding(value / 10.0**n)}E{n}" for n in range(-20, 20))
    texts = scaled if 0 < abs(value) < 1e-5 else chain(plain, scaled)
    return next(text for text in texts if len(text) <= 8)


def record_size(fs: float, length: int, channels: int, text_bytes: int, total: int = 0) -> int:
    """Samples in a record: an exact rate first, then the least padding, then about a second.

    ``text_bytes`` is the least that each record spends on annotations, and all share ``total`` more.
    """
    shortest = max(
        length / _MOST_RECORDS,
        min(length * text_bytes / _SPARE_BYTES, _SHORTEST_USUAL_SECONDS * fs),
    )
    errors = _rate_errors(fs)
    room = (_MOST_RECORD_BYTES - text_bytes - 2) / (2 * channels + total / length)
    allowed = [size for size in errors if size <= room] or [min(errors)]
    sizes = [s for s in allowed if s >= shortest] or [s for s in allowed if 2 * s > allowed[-1]]
    return min(sizes, key=lambda size: (errors[size], -length % size, abs(size - fs)))


@cache
def _rate_errors(fs: float) -> dict[int, float]:
    """Returns, for each record size, the error of the rate that a reader gets from an 8-character duration."""
    return {
        size: abs(size / float(eight_characters(size / fs, round)) / fs - 1)
        for size in range(math.ceil(fs / 1000), 2 * math.ceil(fs) + 1)
    }


def _choose_ranges(clean: CleanSignal) -> tuple[Array, Array, Array]:
    """Each channel's lowest and highest value to be kept, and its usual swing (NaN if flat)."""
    size = round(_STRETCH_SECONDS * clean.info.fs)
    extremes = [
        [extreme.reduceat(piece, range(0, len(piece), size)) for extreme in (np.fmin, np.fmax)]
        for piece in clean.spool.pieces(size)
    ]
    lows, highs = np.concatenate(extremes, axis=1)
    # Where the electrodes were off for most of the time, the beats show which size is the signal's.
    has_beat = np.isin(np.arange(len(lows)), clean.beats.times() * clean.info.fs // size)
    low, high, swing = np.array([_range(*pair, has_beat) for pair in zip(lows.T, highs.T)]).T
    for c in clean.kept:  # a rare pulse is just what a trigger channel is for
        if np.isfinite(lows[:, c]).any() and np.nanmin(lows[:, c]) < np.nanmax(highs[:, c]):
            low[c], high[c] = np.nanmin(lows[:, c]), np.nanmax(highs[:, c])
    return low, high, swing


def _exact_starts(clean: CleanSignal) -> dict[int, int]:
    """The lowest value of each kept channel that has only whole numbers, few enough for 16 bits."""
    lows, highs = np.full(len(clean.kept), np.inf), np.full(len(clean.kept), -np.inf)
    is_whole = np.ones(len(clean.kept), bool)
    for piece in clean.spool.pieces() if clean.kept else ():
        values = piece[:, clean.kept]
        lows, highs = np.fmin(lows, np.fmin.reduce(values)), np.fmax(highs, np.fmax.reduce(values))
        is_whole &= ~(np.abs(values - np.rint(values)) > 0).any(axis=0)
    fits = is_whole & (highs - lows < _LEVELS) & (np.abs(lows) < _LARGEST_WHOLE)
    return {channel: int(low) for channel, low, is_exact in zip(clean.kept, lows, fits) if is_exact}


def _range(lows: Array, highs: Array, has_beat: Array) -> tuple[float, float, float]:
    """One channel's lowest and highest value and usual swing, from the extremes of its stretches."""
    varies = highs > lows
    if not varies.any():
        level = (
            float(np.nan_to_num(np.fmin.reduce(lows))),
            float(np.nan_to_num(np.fmax.reduce(highs))),
        )
        return level[0] - 1, level[1] + 1, np.nan
    usual = varies & has_beat if (varies & has_beat).any() else varies
    swing = np.median((highs - lows)[usual])
    allowed = max(_MOST_CLIPPED * len(lows), min(_FEW, len(lows) // 3))
    needs_clipping = np.nanmax(highs) - np.nanmin(lows) > 4 * _ROOM * swing
    for share in (0.5, 0.25, 0.1, 0.02) if needs_clipping else ():
        low = np.quantile(lows[usual], share) - _ROOM * swing
        high = np.quantile(highs[usual], 1 - share) + _ROOM * swing
        if np.sum((lows < low) | (highs > high)) <= allowed:
            return max(low, np.nanmin(lows)), min(high, np.nanmax(highs)), swing
    return np.nanmin(lows), np.nanmax(highs), swing


def write_edf(stem: Path, clean: CleanSignal) -> list[str]:
    info, length = clean.info, clean.spool.rows
    units, factors = zip(*map(standard_unit, info.units))
    lowest, highest, swing = _choose_ranges(clean)
    flawed = _flawed_stretches(clean, lowest, highest)
    start = clean.start_without_zone
    start = start if start and 1985 <= start.year < 2085 else None
    # The header has whole seconds; the rest is added to every annotation's time.
    offset = Decimal(start.microsecond if start else 0) / 10**6
    marks = sorted(
        marker
        for marker in {*clean.markers, *flawed}
        if 0 <= marker.time * info.fs <= length and plain_text(marker.text)
    )
    longest, total = _text_sizes(marks, clean.beats, length / info.fs + 1)
    size = record_size(info.fs, length, info.channels, _CLOCK_BYTES + longest, total)
    records = -(-length // size)
    seconds = eight_characters(size / info.fs, round)
    text_bytes = (_CLOCK_BYTES + longest + total // records + 2) // 2 * 2
    exact = {c: least for c, least in _exact_starts(clean).items() if factors[c] == 1}
    lows, highs = _physical_limits(lowest * factors, highest * factors, exact)
    filtered = chain(clean.filters, repeat(""))
    signals = [
        {"label": label, "unit": unit, "physical_min": low, "physical_max": high, "count": size,
         "prefiltering": f"{filters} {header.MISSING_NOTE}".strip()}
        for label, unit, low, high, filters in zip(info.labels, units, lows, highs, filtered)
    ]  # fmt: skip
    signals.append(
        {
            "label": header.ANNOTATIONS_LABEL,
            "physical_min": -1,
            "physical_max": 1,
            "count": text_bytes // 2,
        }
    )
    low = np.array(lows, float) / factors
    step = (np.array(highs, float) / factors - low) / _LEVELS
    annotations = _annotation_records(
        _texts(marks, clean.beats, float(offset)), text_bytes, offset, Decimal(seconds)
    )
    with Path(f"{stem}-clean.edf").open("wb") as file:
        file.write(_header(start, length, records, seconds, signals))
        for piece in clean.spool.pieces(size):
            signal = _signal_records((piece - low) / step, size)
            text = np.frombuffer(b"".join(islice(annotations, len(signal))), "u1")
            file.write(np.hstack((signal, text.reshape(len(signal), -1))).data)
    swing[list(clean.kept)] = np.nan
    rounded = ", ".join(info.labels[c] for c in clean.kept if c not in exact)
    notes = (
        [f"The EDF rounds {rounded} to 16 bits; --format npz or csv is exact."] if rounded else []
    )
    return [*_notes(clean, flawed, swing / step), *notes]


def _physical_limits(
    lowest: Array, highest: Array, exact: dict[int, int]
) -> tuple[list[str], list[str]]:
    """Returns the physical limits as the header holds them.

    A channel with an ``exact`` lowest value gets a step of 1.
    """
    # Room under the lowest value, so that only missing samples get the lowest code.
    lows = [eight_characters(v, math.floor) for v in lowest - (highest - lowest) / 30_000]
    highs = [eight_characters(v, math.ceil) for v in highest]
    for c, least in exact.items():
        lows[c], highs[c] = str(least - 1), str(least - 1 + _LEVELS)
    return lows, highs


def _signal_records(levels: Array, size: int) -> Array:
    """The bytes of each record of ``size`` samples, from (samples, channels) of 1 to ``_LEVELS``."""
    codes = np.fmax(np.clip(np.rint(levels), 1, _LEVELS), 0).astype("<u2")
    signed = np.pad(codes ^ 0x8000, ((0, -len(levels) % size), (0, 0)), mode="edge")
    by_channel = signed.reshape(-1, size, levels.shape[1]).transpose(0, 2, 1).copy()
    return by_channel.reshape(len(by_channel), -1).view("u1")


def _header(
    start: datetime | None,
    length: int,
    records: int,
    seconds: str,
    signals: Sequence[dict[str, object]],
) -> bytes:
    date = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}" if start else "X"
    fields = {
        "version": 0,
        "patient": "X X X X",
        "recording": f"Startdate {date} X X streamecg v{FORMAT_VERSION} {header.LENGTH_NOTE}{length} "
        f"version={VERSION}",
        "date": f"{start:%d.%m.%y}" if start else "01.01.85",
        "time": f"{start:%H.%M.%S}" if start else "00.00.00",
        "header_bytes": 256 * (len(signals) + 1),
        "kind": "EDF+C",
        "records": records,
        "record_seconds": seconds,
        "signals": len(signals),
    }
    shared = {"digital_min": -32768, "digital_max": 32767}
    cells = [(fields[name], width) for name, width in header.FILE_FIELDS.items()]
    for name, width in header.SIGNAL_FIELDS.items():
        cells += [((signal | shared).get(name, ""), width) for signal in signals]
    return "".join(f"{as_ascii(str(value)):{width}.{width}}" for value, width in cells).encode()


def _annotation(time: float, text: str, duration: str = "") -> bytes:
    return f"+{time:.5f}{duration}\x14{text}\x14\0".encode()


def _encoded(marker: Marker, offset: float) -> bytes:
    duration = f"\x15{marker.duration:.5f}" if marker.duration > 0 else ""
    return _annotation(marker.time + offset, plain_text(marker.text)[:_LONGEST_TEXT], duration)


def _text_sizes(marks: Sequence[Marker], beats: BeatMarks, latest: float) -> tuple[int, int]:
    """The bytes of the longest annotation and of all of them, were each as late as can be."""
    sizes = [len(_encoded(marker._replace(time=latest), 0)) for marker in marks]
    beat_size = max((len(_annotation(latest, text)) for text in beats.texts), default=0)
    return max([beat_size, *sizes]), sum(sizes) + beat_size * len(beats)


def _texts(marks: Sequence[Marker], beats: BeatMarks, offset: float) -> Iterator[bytes]:
    """The annotations of markers and beats, encoded and in order of time."""
    own = ((time, _annotation(time + offset, text)) for time, text in beats)
    others = [(marker.time, _encoded(marker, offset)) for marker in marks]
    return (text for _, text in heapq.merge(own, others))


def _annotation_records(
    texts: Iterator[bytes], size: int, offset: Decimal, seconds: Decimal
) -> Iterator[bytes]:
    """Each record's own time, and then as many of ``texts`` as fit."""
    text = next(texts, None)
    while True:
        record = f"+{offset:f}\x14\x14\0".encode()
        while text and len(record) + len(text) <= size:
            record, text = record + text, next(texts, None)
        yield record.ljust(size, b"\0")
        offset += seconds


def _flawed_stretches(clean: CleanSignal, lowest: Array, highest: Array) -> list[Marker]:
    """Returns the stretches in which the file's values are not the signal's.

    MNE leaves out what starts with BAD.
    """
    stretches: dict[str, list[list[int]]] = {"BAD_missing": [], "BAD_clipped": []}
    done, fs = 0, clean.info.fs
    for piece in clean.spool.pieces():
        missing = np.isnan(piece).all(axis=1)
        clipped = ((piece < lowest) | (piece > highest)).any(axis=1)
        for found, flags in zip(stretches.values(), (missing, clipped)):
            edges = done + np.flatnonzero(np.diff(flags, prepend=False, append=False))
            for first, end in edges.reshape(-1, 2).tolist():
                if found and first - found[-1][1] < _MERGE_SECONDS * fs:
                    found[-1][1] = end
                else:
                    found.append([first, end])
        done += len(piece)
    return [
        Marker(a / fs, text, (b - a) / fs) for text, found in stretches.items() for a, b in found
    ]


def _notes(clean: CleanSignal, flawed: list[Marker], levels: Array) -> list[str]:
    notes = []
    if seconds := sum(marker.duration for marker in flawed if marker.text == "BAD_clipped"):
        notes.append(
            f"To keep the EDF's resolution, {seconds:.2g} s of artefact is clipped and marked "
            "BAD_clipped; --format npz is exact."
        )
    if coarse := [
        label for label, count in zip(clean.info.labels, levels) if count < _FEWEST_LEVELS
    ]:
        notes.append(
            f"Large swings reduce the EDF's resolution for {coarse[0]}; --format npz is exact."
        )
    if not any(clean.info.units):
        notes.append(
            "The input gives no unit, so the EDF has none; MNE will take its values for volts."
        )
    return notes
