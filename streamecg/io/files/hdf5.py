"""HDF5 files: those of OpenSignals, and any other that holds a signal as an array."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from streamecg.core.signal import SignalInfo, decoded
from streamecg.core.stage import Array
from streamecg.io.files.arrays import NamedArrays
from streamecg.io.files.checks import check_fits_in_memory, choose, library_faults
from streamecg.io.files.recording import ReadOptions, Recording, piece_ranges
from streamecg.io.files.text.headings import date_in


def open_hdf5(path: Path, options: ReadOptions) -> Recording:
    with library_faults(path, "HDF5"), h5py.File(path) as file:
        devices = {
            name: f"{group.attrs['sampling rate']} Hz"
            for name, group in file.items()
            if "sampling rate" in group.attrs and isinstance(group, h5py.Group) and "raw" in group
        }
        if devices:
            return _opensignals(path, file[choose(path, "devices", devices, options.stream)])
        arrays = _all_arrays(path, file)
    return NamedArrays(path, arrays).recording("HDF5", options)


def _text(value: Any) -> str:
    return decoded(value) if isinstance(value, bytes) else str(value)


def _opensignals(path: Path, device: Any) -> Recording:
    """One device's recording. Values stay in the converter's counts, as in OpenSignals' text files."""
    numbers = sorted(
        int(found[1]) for name in device["raw"] if (found := re.fullmatch(r"channel_(\d+)", name))
    )
    analog = [device[f"raw/channel_{number}"] for number in numbers]
    digital = list(device.get("digital", {}).values())
    labels = [
        _text(data.attrs.get("label", f"CH{number}")) for number, data in zip(numbers, analog)
    ]
    labels += [data.name.rpartition("/")[2] for data in digital]
    types = [*(_text(data.attrs.get("sensor", "")) for data in analog), *["digital"] * len(digital)]
    names = [data.name for data in analog + digital]
    length = min(map(len, analog + digital))

    def blocks() -> Iterator[Array]:
        with library_faults(path, "HDF5"), h5py.File(path) as file:
            for first, end in piece_ranges(length, len(names)):
                columns = [np.ravel(file[name][first:end]) for name in names]
                yield np.column_stack(columns).astype(float)

    facts = {name: _text(value) for name, value in device.attrs.items()}
    info = SignalInfo(
        float(device.attrs["sampling rate"]), tuple(labels), name=path.stem, types=tuple(types)
    )
    return Recording(
        "OpenSignals",
        info,
        length,
        blocks,
        start=date_in(f"{facts.get('date')} {facts.get('time')}"),
    )


def _all_arrays(path: Path, file: Any) -> dict[str, Array]:
    """Every data set by its dotted name, with its attributes beside it, where a rate is looked for."""
    items, arrays = [("", file)], {}
    file.visititems(lambda name, item: items.append((name.replace("/", "."), item)))
    size = sum(item.nbytes for _, item in items if isinstance(item, h5py.Dataset))
    check_fits_in_memory(path, size, "save the signal as .npy, which is read in pieces")
    for name, item in items:
        group = name
        if isinstance(item, h5py.Dataset):
            is_text = h5py.check_string_dtype(item.dtype)
            arrays[name] = (
                np.array(item.asstr(errors="replace")[()], str) if is_text else np.asarray(item[()])
            )
            group = name.rpartition(".")[0]
        for key, value in item.attrs.items():
            value = np.asarray(value)
            own = (
                f"{name.rpartition('.')[2]} {key}"
                if group != name and value.dtype.kind in "iuf"
                else key
            )
            arrays[f"{group}.{own}".lstrip(".")] = (
                value.astype(str) if value.dtype.kind == "O" else value
            )
    return arrays
