"""Finds a signal among the named arrays of a MATLAB, NumPy or HDF5 file, and reads NumPy's files.

Nothing in a NumPy file is ever unpickled.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from streamecg.core.channels import ChannelKind, kind_of, normalised
from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import MOST_CHANNELS
from streamecg.core.stage import Array
from streamecg.io.files.checks import check_fits_in_memory, check_zip_size, choose, library_faults
from streamecg.io.files.clean_signal import FORMAT_VERSION, CleanSignal
from streamecg.io.files.recording import Marker, ReadOptions, Recording, pieces_of
from streamecg.io.files.spool import write_npz
from streamecg.io.files.text.headings import Headings, seconds_per
from streamecg.io.files.text.table import Table, table_recording

# A shorter array is a setting, not a signal.
_SHORTEST = 100
# An array is time if this many of its first values never fall, and rise in this share of steps.
_TIME_PREVIEW, _RISING_SHARE = 5000, 0.5
_RATE = re.compile(
    r"\b(f ?s(amp\w*)?|s ?r(ate)?|s ?freq|samp\w* ?(rate|freq\w*)|rate|freq(uency)?)( hz)?\b"
)
_NOT_SAMPLING = re.compile(r"heart|pulse|line|mains|notch|cut|frame")
_INTERVAL = re.compile(r"(dt|isi|(sampl\w* ?)?(interval|period))$")
_LABELS = re.compile(
    r"((ch(an(nel)?)?|sig(nal)?|lead) ?)?(labels?|names?|titles?)$|(channels|leads|columns)$"
)
_UNITS = re.compile(r"((ch(an(nel)?)?|sig(nal)?) ?)?units?$")


def flattened(value: Any, name: str = "") -> Iterator[tuple[str, Array]]:
    """Every array in nested structures and lists, with a dotted name."""
    if isinstance(value, Mapping):
        for key in value:
            if not str(key).startswith("__"):
                yield from flattened(value[key], f"{name}.{key}".lstrip("."))
    elif isinstance(value, list) and not all(map(np.isscalar, value)):
        for number, item in enumerate(value, 1):
            yield from flattened(item, f"{name}.{number}")
    else:
        yield name, value if hasattr(value, "dtype") else np.asarray(value)


class NamedArrays:
    """A file's arrays by their dotted names. They may be mapped from it, or be HDF5 data sets."""

    def __init__(self, path: Path, arrays: Mapping[str, Any]) -> None:
        self._path, self._arrays = path, arrays

    def recording(self, title: str, options: ReadOptions) -> Recording:
        """The signal among them, as a recording in the format called ``title``."""
        name = self._signal_name(options.stream)
        samples = _upright(self._arrays[name])
        width = samples.shape[1]
        # An array called x is no accelerometer.
        own_label = _leaf(name) if width == 1 and len(_leaf(name)) > 1 else ""
        labels = self._texts(_LABELS, name, width) or [own_label] * width
        units = (
            self._texts(_UNITS, name, width) or self._texts(_UNITS, name, 1) * width or [""] * width
        )
        rate = self._rate(name)
        parts = [samples]
        times = next((n for n in self._nearest(name) if self._is_time(n, len(samples))), None)
        if times and not rate:
            parts.append(_upright(self._arrays[times]))
            labels, units = [*labels, "time"], [*units, ""]

        def blocks() -> Iterator[Array]:
            return pieces_of(np.hstack(parts) if len(parts) > 1 else samples)

        headings = Headings(labels, units, [""] * len(labels), rate, self._start())
        recording = table_recording(self._path, Table(blocks, "n" * len(labels), headings), options)
        recording.format, recording.annotations, recording.stream = title, self._markers, name
        recording.notes[:0] = [f"Read from the array {name!r}."] if name else []
        return recording

    def _signal_name(self, wanted: str | None) -> str:
        signals = {
            name: "×".join(map(str, array.shape))
            for name, array in self._arrays.items()
            if _could_be_signal(array)
            and not self._is_time(name, array.size)
            and not name.startswith("marker_")
        }
        if {"values", "times", "freqs"} <= set(self._arrays):
            raise StreamEcgError(
                f"{self._path} holds a spectrum; name the file with the cleaned signal."
            )
        if not signals:
            raise StreamEcgError(
                f"{self._path} holds no array of real numbers with at least {_SHORTEST} samples of at "
                f"most {MOST_CHANNELS} channels; save the signal as one, or as text."
            )
        named = [
            name for name in signals if kind_of(_leaf(name)) in (ChannelKind.ECG, ChannelKind.EEG)
        ]
        return choose(
            self._path,
            "arrays",
            signals,
            named[0] if wanted is None and len(named) == 1 else wanted,
        )

    def _is_time(self, name: str, length: int) -> bool:
        array = self._arrays[name]
        if (
            array.dtype.kind not in "iuf"
            or not array.size == length == max(array.shape, default=0) >= _SHORTEST
        ):
            return False
        steps = np.diff(_upright(array)[:_TIME_PREVIEW, 0].astype(float))
        return bool(np.all(steps >= 0) and np.mean(steps > 0) > _RISING_SHARE)

    def _nearest(self, name: str) -> list[str]:
        """The arrays in the signal's own structure, and then those in each one around it."""
        parents = [
            name.rsplit(".", depth)[0] if depth <= name.count(".") else ""
            for depth in range(1, name.count(".") + 2)
        ]
        return [
            other
            for parent in parents
            for other in self._arrays
            if other.rpartition(".")[0] == parent
        ]

    def _rate(self, name: str) -> float | None:
        """The signal's rate; None if there is none, or several of which none is plainly its own."""
        rates: dict[str, float] = {}
        for other in self._nearest(name):
            array = self._arrays[other]
            words = normalised(_leaf(other))
            if (
                array.dtype.kind not in "iuf"
                or not 0 < array.size < _SHORTEST
                or np.ptp(array)
                or not np.max(array) > 0
            ):
                continue
            if _RATE.search(words) and not _NOT_SAMPLING.search(words):
                rates[other] = float(np.max(array))
            elif _INTERVAL.match(words):
                unit = seconds_per(str(self._arrays.get(f"{other}_units", "s")).strip()) or 1
                rates[other] = float(f"{1 / (np.max(array) * unit):.10g}")
        nearest = [
            other
            for other in rates
            if other.rpartition(".")[0] == next(iter(rates)).rpartition(".")[0]
        ]
        own = [other for other in nearest if _leaf(name).lower() in _leaf(other).lower()]
        values = {rates[other] for other in own or nearest}
        return values.pop() if len(values) == 1 else None

    def _texts(self, pattern: re.Pattern[str], name: str, count: int) -> list[str]:
        """The nearest array of ``count`` texts whose name fits the pattern."""
        for other in self._nearest(name):
            array = self._arrays[other]
            if (
                array.dtype.kind in "US"
                and array.size == count
                and pattern.match(normalised(_leaf(other)))
            ):
                return [text.strip() for text in np.ravel(array).astype(str).tolist()]
        return []

    def _start(self) -> datetime | None:
        with suppress(KeyError, ValueError):
            return datetime.fromisoformat(str(self._arrays["start"]))
        return None

    def _markers(self) -> list[Marker]:
        """The markers, as our own results hold them."""
        columns = (
            np.ravel(self._arrays.get(f"marker_{part}", ())).tolist()
            for part in ("times", "texts", "durations")
        )
        return [Marker(*marker) for marker in zip(*columns)]


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _could_be_signal(array: Any) -> bool:
    sizes = sorted(size for size in array.shape if size != 1)
    is_table = len(sizes) == 1 or (len(sizes) == 2 and sizes[0] <= MOST_CHANNELS)
    return array.dtype.kind in "iuf" and is_table and min(sizes) > 0 and sizes[-1] >= _SHORTEST


def _upright(array: Any) -> Array:
    """An array as (samples, channels): the longer side is time."""
    array = np.squeeze(array)
    return (
        array[:, None] if array.ndim == 1 else array.T if array.shape[0] < array.shape[1] else array
    )


def open_npy(path: Path, options: ReadOptions) -> Recording:
    with library_faults(path, "a NumPy array of numbers"):
        stored = np.load(path, mmap_mode="r")
    arrays = (
        {name: stored[name] for name in stored.dtype.names} if stored.dtype.names else {"": stored}
    )
    return NamedArrays(path, arrays).recording("NumPy", options)


def open_npz(path: Path, options: ReadOptions) -> Recording:
    arrays = {}
    with library_faults(path, "a NumPy archive"):
        size = check_zip_size(path)
        check_fits_in_memory(path, size, "save the signal as .npy, which is read in pieces")
        with np.load(path) as stored:
            for name in stored.files:
                with suppress(ValueError):  # an array of objects
                    arrays[name] = np.asarray(stored[name])
    return NamedArrays(path, arrays).recording("NumPy", options)


def write_arrays(stem: Path, clean: CleanSignal) -> list[str]:
    info, markers = clean.info, clean.markers
    arrays = {
        "clean": clean.spool,
        "fs": info.fs,
        "labels": info.labels,
        "units": info.units,
        "start": clean.start.isoformat() if clean.start else "",
        "marker_times": [marker.time for marker in markers],
        "marker_durations": [marker.duration for marker in markers],
        "marker_texts": np.array([marker.text for marker in markers], str),
        "format_version": FORMAT_VERSION,
    }
    write_npz(Path(f"{stem}-clean.npz"), arrays)
    return []
