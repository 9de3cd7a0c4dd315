"""Writes a spooled signal as EDF, WFDB, CSV or npz. Each writer returns its warnings."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np

from streamecg.core.signal import SignalInfo
from streamecg.files.spool import Spool, write_npz

FORMAT_VERSION = 1
# How our EDF files say what EDF cannot: which value means missing, and where padding starts.
EDF_MISSING_NOTE = "lowest value = missing"
EDF_LENGTH_NOTE = "samples="


def _ascii(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text.replace("µ", "u").replace("μ", "u"))
    return (
        "".join(c for c in plain if not unicodedata.combining(c))
        .encode("ascii", "replace")
        .decode()
    )


def _eight_characters(value: float, rounding: Callable[[float], int]) -> str:
    """In plain decimals where they can hold the value, since not every reader takes exponents."""
    plain = (f"{rounding(value * 10**n) / 10**n:.{n}f}" for n in range(7, -1, -1))
    scaled = (f"{rounding(value / 10.0**n)}E{n}" for n in range(-20, 20))
    texts = scaled if 0 < abs(value) < 1e-5 else chain(plain, scaled)
    return next(text for text in texts if len(text) <= 8)


@cache
def _exact_sizes(fs: float) -> list[int]:
    """Record sizes whose duration fits 8 characters best."""
    errors = {
        size: max(abs(float(_eight_characters(size / fs, round)) * fs / size - 1), 1e-12)
        for size in range(1, 2 * math.ceil(fs) + 1)
    }
    least = min(errors.values())
    return [size for size, error in errors.items() if error == least]


def _record_size(fs: float, length: int) -> int:
    """Samples a record: the least padding first, then the nearest to a second."""
    return min(_exact_sizes(fs), key=lambda size: (-length % size, abs(size - fs)))


def write_edf(base: Path, spool: Spool, info: SignalInfo) -> list[str]:
    size = _record_size(info.fs, spool.rows)
    lowest, highest = spool.ranges()
    units = [_ascii(unit) for unit in info.units]
    units = [{"microvolts": "uV", "millivolts": "mV"}.get(unit.lower(), unit) for unit in units]
    # Room under the lowest value, so that only missing samples get the lowest code.
    lows = [_eight_characters(v, math.floor) for v in lowest - (highest - lowest) / 30_000]
    highs = [_eight_characters(v, math.ceil) for v in highest]
    count = info.channels
    fields: list[tuple[int, list[object]]] = [
        (8, [0]),
        (
            80,
            [
                "X X X X",
                f"Startdate X X X streamecg v{FORMAT_VERSION} {EDF_LENGTH_NOTE}{spool.rows}",
            ],
        ),
        (8, ["01.01.85", "00.00.00", 256 * (count + 1)]),
        (44, [""]),
        (8, [-(-spool.rows // size), _eight_characters(size / info.fs, round)]),
        (4, [count]),
        (16, [*map(_ascii, info.labels)]),
        (80, [""] * count),
        (8, [*units, *lows, *highs, *[-32768] * count, *[32767] * count]),
        (80, [EDF_MISSING_NOTE] * count),
        (8, [size] * count),
        (32, [""] * count),
    ]
    low = np.array(lows, float)
    step = (np.array(highs, float) - low) / 65535
    spreads = []
    with Path(f"{base}.edf").open("wb") as file:
        file.write("".join(f"{v!s:{n}.{n}}" for n, values in fields for v in values).encode())
        for piece in spool.pieces(size):
            codes = np.fmax(np.rint((piece - low) / step), 0).astype("<u2")
            some = codes[:: len(codes) // 200 + 1].astype(int)
            spreads.append(np.median(np.abs(np.diff(some, axis=0, prepend=0)), axis=0))
            codes = np.pad(codes ^ 0x8000, ((0, -len(piece) % size), (0, 0)), mode="edge")
            file.write(codes.reshape(-1, size, count).transpose(0, 2, 1).tobytes())
    typical = np.median(spreads, axis=0)
    coarse = [label for label, spread in zip(info.labels, typical) if 0 < spread < 10]
    if coarse:
        return [
            f"Large artefacts leave EDF's 16 bits coarse for {coarse[0]}; --format npz is exact."
        ]
    return []


def write_wfdb(base: Path, spool: Spool, info: SignalInfo) -> list[str]:
    lowest, highest = spool.ranges()
    gains = 10.0 ** np.floor(np.log10(2e9 / np.maximum(np.abs(lowest), np.abs(highest))))
    first, checksums = None, np.zeros(info.channels, np.int64)
    with Path(f"{base}.dat").open("wb") as file:
        for piece in spool.pieces():
            # NaN becomes the lowest code, which WFDB reads as missing.
            codes = np.fmax(np.rint(piece * gains), -(2**31)).astype("<i4")
            first = codes[0] if first is None else first
            checksums = (checksums + codes.sum(axis=0, dtype=np.int64)) % 65536
            file.write(codes.data)
    lines = [f"{base.name} {info.channels} {info.fs:.12g} {spool.rows}"]
    for c, (label, unit) in enumerate(zip(info.labels, info.units)):
        gain = np.format_float_positional(gains[c], trim="-")
        unit = re.sub(r"[^\w%/^-]", "_", _ascii(unit)) or "NU"
        start = 0 if first is None else first[c]
        lines.append(
            f"{base.name}.dat 32 {gain}(0)/{unit} 32 0 {start} {checksums[c]} 0 {_ascii(label)}"
        )
    Path(f"{base}.hea").write_text("\n".join([*lines, f"# streamecg format {FORMAT_VERSION}\n"]))
    return []


def write_csv(base: Path, spool: Spool, info: SignalInfo) -> list[str]:
    titles = [
        f"{label} ({unit})" if unit else label for label, unit in zip(info.labels, info.units)
    ]
    # A spreadsheet would run a cell that starts like a formula.
    titles = [f"'{title}" if title[0] in "=+-@" else title for title in titles]
    row = "%.6f" + ",%.9g" * info.channels + "\n"
    with Path(f"{base}.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(["time", *titles])
        done = 0
        for piece in spool.pieces():
            table = np.column_stack((np.arange(done, done + len(piece)) / info.fs, piece))
            file.write(row * len(table) % tuple(table.ravel().tolist()))
            done += len(piece)
    return []


def write_arrays(base: Path, spool: Spool, info: SignalInfo) -> list[str]:
    arrays = {"clean": spool, "fs": info.fs, "labels": info.labels, "units": info.units}
    write_npz(Path(f"{base}.npz"), arrays | {"format_version": FORMAT_VERSION})
    return []
