"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from streamecg.io.files.arrays import NamedArrays
from streamecg.io.files.checks import check_fits_in_memory, check_zip_size, library_faults
from streamecg.io.files.clean_signal import FORMAT_VERSION, CleanSignal
from streamecg.io.files.recording import ReadOptions, Recording
from streamecg.io.files.spool import write_npz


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
