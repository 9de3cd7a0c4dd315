"""BrainVision, EEGLAB, FIF and the other recordings that MNE reads.

A GDF file is mended first. MNE insists on its suffix, and fails on its optional third header. From
GDF 2.21 on, a record's length is a double, which MNE takes for a fraction, and so gives a wrong rate.
"""

import io
import shutil
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from fractions import Fraction
from pathlib import Path
from typing import Any

import mne
import numpy as np

from streamecg.core.results import BEAT_PREFIX
from streamecg.core.signal import SignalInfo, millivolts_per
from streamecg.core.stage import Array
from streamecg.io.files.checks import library_faults
from streamecg.io.files.recording import Marker, ReadOptions, Recording, joined, piece_ranges

# Headers come in blocks of this many bytes. These fields are in the first.
_BLOCK, _VERSION, _SIZE_AT, _RECORD_SECONDS_AT, _CHANNELS_AT = 256, slice(4, 8), 184, 244, 252
_LAST_WITH_FRACTION = b"2.20"

# Markers that say that the recording was paused, cut or joined there.
_BREAKS = ("New Segment", "boundary", "EDGE boundary", "BAD_ACQ_SKIP")
# A marker of one sample is a moment, and has no duration.
_MOMENT_SAMPLES = 1.5
_TYPES = {"eeg": "EEG", "ecg": "ECG", "eog": "EOG", "stim": "stim", "misc": "", "bio": ""}


@contextmanager
def _readable_by_mne(path: Path) -> Iterator[Path]:
    """Yields a GDF file that MNE can read: the file itself, or a mended temporary copy."""
    with path.open("rb") as file, tempfile.TemporaryDirectory() as folder:
        original = file.read(_BLOCK)
        header = bytearray(original)
        form, unit = ("<q", 1) if header.startswith(b"GDF 1") else ("<H", _BLOCK)
        stated = struct.unpack_from(form, header, _SIZE_AT)[0] * unit
        needed = _BLOCK * (1 + struct.unpack_from("<H", header, _CHANNELS_AT)[0])
        struct.pack_into(form, header, _SIZE_AT, needed // unit)
        if header[_VERSION] > _LAST_WITH_FRACTION:
            (seconds,) = struct.unpack_from("<d", header, _RECORD_SECONDS_AT)
            fraction = Fraction(seconds).limit_denominator(10**6)
            struct.pack_into("<2I", header, _RECORD_SECONDS_AT, *fraction.as_integer_ratio())
            header[_VERSION] = _LAST_WITH_FRACTION
        if header == original and path.suffix.lower() == ".gdf":
            yield path
            return
        with (plain := Path(folder, f"{path.stem}.gdf")).open("wb") as copy:
            copy.write(header + file.read(needed - _BLOCK))
            file.seek(stated)
            shutil.copyfileobj(file, copy)
        yield plain


def open_brainvision(path: Path, options: ReadOptions) -> Recording:
    return _open(path, "BrainVision", mne.io.read_raw_brainvision, "µV")


def open_eeglab(path: Path, options: ReadOptions) -> Recording:
    return _open(path, "EEGLAB", mne.io.read_raw_eeglab, "µV")


def open_fif(path: Path, options: ReadOptions) -> Recording:
    return _open(path, "FIF", mne.io.read_raw_fif, "V", allow_maxshield="yes")


def open_gdf(path: Path, options: ReadOptions) -> Recording:
    with library_faults(path, "GDF"), _readable_by_mne(path) as readable:
        raw = mne.io.read_raw_gdf(readable, preload=readable != path, verbose="error")
    return _open(path, "GDF", lambda *_, **__: raw, "µV")


def open_other(path: Path, options: ReadOptions) -> Recording:
    """Opens any other file with the reader that MNE chooses by its suffix."""
    with path.open("rb") if path.is_file() else io.BytesIO() as file:
        # Two makers use this suffix, and MNE would hide why the right reader failed.
        is_ant = path.suffix.lower() == ".cnt" and file.read(4) in (b"RIFF", b"RF64")
    reader = mne.io.read_raw_ant if is_ant else mne.io.read_raw
    return _open(path, path.suffix[1:].upper(), reader, "µV")


def _open(path: Path, title: str, reader: Any, usual_unit: str, **options: Any) -> Recording:
    """Opens a file with one of MNE's readers. Voltages with no stated unit are given in
    ``usual_unit``.
    """
    with library_faults(path, title):
        raw = reader(path, verbose="error", **options)
        raw.get_data(start=raw.n_times - 1, verbose="error")  # is all of it there?
    return _recording(raw, path, title, usual_unit)


def recording_of_raw(raw: Any) -> Recording:
    """Makes a recording of an MNE ``Raw``, whose annotations mean what they do in a FIF file."""
    return _recording(raw, Path("The Raw"), "FIF", "V")


def _recording(raw: Any, path: Path, title: str, usual_unit: str) -> Recording:
    fs = float(raw.info["sfreq"])
    length = int(raw.n_times)
    found = raw.annotations
    units = [_unit(raw, channel, usual_unit) for channel in raw.info["chs"]]
    # MNE gives volts; they go back into the unit of the file.
    factors = np.array([1000 / (millivolts_per(unit) or 1000) for unit in units])
    durations = found.duration * (found.duration * fs > _MOMENT_SAMPLES)
    markers = [
        Marker(
            float(onset - raw.first_time), str(text), float(duration), text.startswith(BEAT_PREFIX)
        )
        for onset, text, duration in zip(found.onset, found.description, durations)
    ]
    breaks = [
        round(m.time * fs) for m in markers if m.text.startswith(_BREAKS) and m.time * fs >= 1
    ]

    def blocks() -> Iterator[Array]:
        for first, end in piece_ranges(length, len(units)):
            with library_faults(path, title):
                block = raw.get_data(start=first, stop=end, verbose="error").T * factors
            yield block

    types = tuple(_TYPES.get(kind, "aux") for kind in raw.get_channel_types())
    start = raw.info["meas_date"] and raw.info["meas_date"] + timedelta(seconds=raw.first_time)
    bad = tuple(raw.info["bads"])
    info = SignalInfo(fs, tuple(raw.ch_names), tuple(units), path.stem, types=types, bad=bad)
    notes = [f"Marked as bad, and so no lead or reference: {', '.join(bad)}."] if bad else []
    recording = Recording(title, info, length, blocks, lambda: markers, notes, start)
    recording.mne_header = raw.info.copy(), int(raw.first_samp)
    return joined(recording, breaks)


def _unit(raw: Any, channel: dict[str, Any], usual: str) -> str:
    # A BrainVision channel with no place on the head loses its unit, except in this private table.
    stated = (getattr(raw, "_orig_units", None) or {}).get(channel["ch_name"], "")
    if millivolts_per(stated):
        return str(stated)
    is_voltage = channel["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V
    return usual if is_voltage and channel["kind"] != mne.io.constants.FIFF.FIFFV_STIM_CH else ""
