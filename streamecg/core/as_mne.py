"""A cleaned signal as MNE-Python's ``Raw``."""

from collections.abc import Sequence

import mne
import numpy as np

from streamecg.core.channels import ChannelKind, kinds_of
from streamecg.core.signal import SignalInfo, millivolts_per, plain_text
from streamecg.core.stage import Array

_TYPES = {
    ChannelKind.ECG: "ecg",
    ChannelKind.ABDOMEN: "ecg",
    ChannelKind.EEG: "eeg",
    ChannelKind.EOG: "eog",
}


def raw_of(
    samples: Array,
    info: SignalInfo,
    first: int,
    notes: Sequence[tuple[float, str, float]],
    header: tuple[mne.Info, int] | None,
) -> mne.io.RawArray:
    """Makes an MNE ``Raw`` of these samples.

    ``first`` is the index of the first sample in its stream. ``notes`` are (time, text, duration).

    ``header`` is the ``Info`` and the ``first_samp`` of the input, if that came from MNE.
    """
    sizes = [millivolts_per(unit) for unit in info.units]
    volts = np.nan_to_num(samples) * [size / 1000 if size else 1 for size in sizes]
    if header and header[0]["sfreq"] == info.fs:
        names = [*map(plain_text, header[0]["ch_names"])]
        described = mne.pick_info(header[0], [*map(names.index, info.labels)], verbose="error")
        first_samp = header[1]
    else:
        described, first_samp = _described(info), 0
    in_mne = dict(zip(info.labels, described["ch_names"]))
    described["bads"] = [in_mne[label] for label in info.bad if label in in_mne]
    raw = mne.io.RawArray(volts.T, described, first_samp, verbose="error")
    edges = (
        np.flatnonzero(np.diff(np.isnan(samples).any(axis=1), prepend=False, append=False))
        / info.fs
    )
    own = [(time - first / info.fs, duration, text) for time, text, duration in notes]
    own += [(start, end - start, "BAD_missing") for start, end in zip(edges[::2], edges[1::2])]
    if own:
        raw.set_annotations(mne.Annotations(*zip(*own)), emit_warning=False)
    return raw


def _described(info: SignalInfo) -> mne.Info:
    types = [
        "stim" if kind == "stim" else _TYPES.get(role, "misc") if millivolts_per(unit) else "misc"
        for role, unit, kind in zip(kinds_of(info), info.units, info.types)
    ]
    return mne.create_info([*info.labels], info.fs, types, verbose="error")
