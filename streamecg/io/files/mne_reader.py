"""BrainVision, EEGLAB and FIF recordings, through MNE."""

from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any

import mne
import numpy as np

from streamecg.core.signal import SignalInfo, millivolts_per
from streamecg.core.stage import PIECE_VALUES, Array
from streamecg.io.files.checks import library_faults
from streamecg.io.files.recording import Marker, ReadOptions, Recording

# Markers that say that the recording was paused, cut or joined there.
_BREAKS = ("New Segment", "boundary", "EDGE boundary", "BAD_ACQ_SKIP")
_TYPES = {"eeg": "EEG", "ecg": "ECG", "eog": "EOG", "stim": "stim", "misc": "", "bio": ""}


def open_brainvision(path: Path, options: ReadOptions) -> Recording:
    return _open(path, "BrainVision", mne.io.read_raw_brainvision, "µV")


def open_eeglab(path: Path, options: ReadOptions) -> Recording:
    return _open(path, "EEGLAB", mne.io.read_raw_eeglab, "µV")


def open_fif(path: Path, options: ReadOptions) -> Recording:
    return _open(path, "FIF", mne.io.read_raw_fif, "V", allow_maxshield="yes")


def _open(path: Path, title: str, reader: Any, usual_unit: str, **options: Any) -> Recording:
    with library_faults(path, title):
        raw = reader(path, verbose="error", **options)
        raw.get_data(start=raw.n_times - 1, verbose="error")  # is all of it there?
    fs = float(raw.info["sfreq"])
    length = int(raw.n_times)
    found = raw.annotations
    units = [_unit(raw, channel, usual_unit) for channel in raw.info["chs"]]
    # MNE gives volts; they go back into the unit of the file.
    factors = np.array([1000 / (millivolts_per(unit) or 1000) for unit in units])
    markers = [
        Marker(float(onset - raw.first_time), str(text), float(duration) * (duration * fs > 1.5))
        for onset, text, duration in zip(found.onset, found.description, found.duration)
    ]
    breaks = [
        round(m.time * fs) for m in markers if m.text.startswith(_BREAKS) and m.time * fs >= 1
    ]

    def blocks() -> Iterator[Array]:
        step = max(PIECE_VALUES // len(units), 1)
        for first in range(0, length, step):
            with library_faults(path, title):
                block = (
                    raw.get_data(start=first, stop=min(first + step, length), verbose="error").T
                    * factors
                )
            block[[at - first for at in breaks if first <= at < first + len(block)]] = np.nan
            yield block

    types = tuple(_TYPES.get(kind, "aux") for kind in raw.get_channel_types())
    start = raw.info["meas_date"] and raw.info["meas_date"] + timedelta(seconds=raw.first_time)
    notes = [
        f"The recording is joined in {len(breaks)} places; the sample at each is taken as missing."
    ]
    info = SignalInfo(fs, tuple(raw.ch_names), tuple(units), path.stem, types=types)
    return Recording(title, info, length, blocks, lambda: markers, notes if breaks else [], start)


def _unit(raw: Any, channel: dict[str, Any], usual: str) -> str:
    # A BrainVision channel with no place on the head loses its unit, except in this private table.
    stated = (getattr(raw, "_orig_units", None) or {}).get(channel["ch_name"], "")
    if millivolts_per(stated):
        return str(stated)
    is_voltage = channel["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V
    return usual if is_voltage and channel["kind"] != mne.io.constants.FIFF.FIFFV_STIM_CH else ""
