"""A cleaned signal as MNE-Python's ``Raw``."""

from collections.abc import Sequence

import mne
import numpy as np

from streamecg.core.channels import Role, roles
from streamecg.core.signal import SignalInfo, millivolts_per
from streamecg.core.stage import Array

_TYPES = {Role.ECG: "ecg", Role.ABDOMEN: "ecg", Role.EEG: "eeg", Role.EOG: "eog"}


def raw_of(
    samples: Array, info: SignalInfo, first: int, notes: Sequence[tuple[float, str, float]]
) -> mne.io.RawArray:
    """``first`` is the index of the first sample in its stream. ``notes`` are (time, text, duration)."""
    sizes = [millivolts_per(unit) for unit in info.units]
    types = [
        "stim" if kind == "stim" else _TYPES.get(role, "misc") if size else "misc"
        for role, size, kind in zip(roles(info), sizes, info.types)
    ]
    volts = np.nan_to_num(samples) * [size / 1000 if size else 1 for size in sizes]
    raw = mne.io.RawArray(
        volts.T, mne.create_info([*info.labels], info.fs, types, verbose="error"), verbose="error"
    )
    edges = (
        np.flatnonzero(np.diff(np.isnan(samples).any(axis=1), prepend=False, append=False))
        / info.fs
    )
    own = [(time - first / info.fs, duration, text) for time, text, duration in notes]
    own += [(start, end - start, "BAD_missing") for start, end in zip(edges[::2], edges[1::2])]
    if own:
        raw.set_annotations(mne.Annotations(*zip(*own)), emit_warning=False)
    return raw
