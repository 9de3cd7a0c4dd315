"""MATLAB files: through SciPy, or through pymatreader for version 7.3, which is HDF5."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io.matlab import loadmat, matfile_version

from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import SignalInfo
from streamecg.io.files.arrays import NamedArrays, flattened
from streamecg.io.files.checks import choose, library_faults
from streamecg.io.files.common_rate import common_rate, joined_channels
from streamecg.io.files.recording import Marker, ReadOptions, Recording

_UNIX_EPOCH_DATENUM = 719_529


def open_mat(path: Path, options: ReadOptions) -> Recording:
    with library_faults(path, "a MATLAB file"):
        arrays = dict(flattened(_variables(path)))
        if {"data", "datastart", "dataend", "samplerate", "titles"} <= set(arrays):
            return _labchart_block(path, arrays, options)
    return NamedArrays(path, arrays).recording("MATLAB", options)


def _variables(path: Path) -> dict[str, Any]:
    if matfile_version(path)[0] < 2:
        return _with_plain_containers(loadmat(path, squeeze_me=True))
    from pymatreader import read_mat

    return read_mat(str(path))


def _with_plain_containers(value: Any) -> Any:
    """Makes a dict of each struct, a dict of lists of each struct array, and a list of each cell."""
    if isinstance(value, dict):
        return {name: _with_plain_containers(item) for name, item in value.items()}
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names:
        return {name: _with_plain_containers(value[name]) for name in value.dtype.names}
    if value.dtype != object:
        return value
    return (
        [*map(_with_plain_containers, value)] if value.ndim else _with_plain_containers(value[()])
    )


def _labchart_block(path: Path, arrays: dict[str, Any], options: ReadOptions) -> Recording:
    """One block of a LabChart export, which has every channel of every block end to end in ``data``."""
    titles = [title.strip() for title in np.ravel(arrays["titles"]).tolist()]

    def table(name: str, default: float) -> Any:
        """A variable as (channels, blocks)."""
        values = arrays.get(name, np.full_like(arrays["datastart"], default, float))
        return np.reshape(values, (len(titles), -1))

    starts, ends, rates = (table(name, 0) for name in ("datastart", "dataend", "samplerate"))
    seconds = ((ends - starts + 1) / np.where(starts > 0, rates, np.inf)).max(axis=0)
    blocks = {str(number): f"{length:.0f} s" for number, length in enumerate(seconds, 1)}
    block = int(choose(path, "LabChart blocks", blocks, options.stream)) - 1
    used = np.flatnonzero(starts[:, block] > 0)
    if not len(used):
        raise StreamEcgError(f"Block {block + 1} of {path} is empty; choose another with --stream.")
    offsets, scales = table("scaleoffset", 0)[:, block], table("scaleunits", 1)[:, block]
    signals = [
        (arrays["data"][int(starts[c, block]) - 1 : int(ends[c, block])] + offsets[c]) * scales[c]
        for c in used
    ]
    unit_texts = ["", *np.ravel(arrays.get("unittext", ())).tolist()]
    labels = tuple(titles[c] for c in used)
    units = tuple(
        unit_texts[max(int(number), 0)].strip() for number in table("unittextmap", 0)[used, block]
    )
    own_rates = rates[used, block].astype(float).tolist()
    fs = common_rate(labels, units, own_rates)
    length = len(signals[own_rates.index(fs)])
    # A comment is (channel, block, tick, kind, number of its text).
    comments = np.reshape(arrays.get("com", ()), (-1, 5))
    texts = np.ravel(arrays.get("comtext", ()))
    markers = [
        Marker(float(tick / np.ravel(arrays["tickrate"])[block]), str(texts[int(text) - 1]).strip())
        for _, in_block, tick, _, text in comments
        if in_block == block + 1
    ]
    days = np.ravel(arrays.get("blocktimes", ()))[block : block + 1] - _UNIX_EPOCH_DATENUM
    return Recording(
        "LabChart MATLAB",
        SignalInfo(fs, labels, units, path.stem),
        length,
        lambda: joined_channels(labels, signals, own_rates, fs, length),
        lambda: markers,
        start=datetime(1970, 1, 1) + timedelta(seconds=round(days[0] * 86_400, 3))
        if len(days)
        else None,
    )
