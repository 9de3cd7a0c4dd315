"""Biopac AcqKnowledge files, through bioread."""

import logging
from pathlib import Path
from typing import Any

import bioread

from streamecg.core.signal import SignalInfo
from streamecg.io.files.checks import library_faults
from streamecg.io.files.common_rate import common_rate, interpolation_notes, joined_channels
from streamecg.io.files.recording import Marker, ReadOptions, Recording, joined


def open_acq(path: Path, options: ReadOptions) -> Recording:
    logging.getLogger("bioread").setLevel(logging.CRITICAL)  # its faults are raised as well
    with library_faults(path, "a Biopac file"):
        stored = bioread.read_file(str(path))
        channels = [channel for channel in stored.channels if len(channel.data)]
        labels, units = zip(*((channel.name, channel.units) for channel in channels))
        rates = [float(channel.samples_per_second) for channel in channels]
        markers = _markers(stored)
    fs = common_rate(labels, units, rates)
    length = max(len(channel.data) for channel, rate in zip(channels, rates) if rate == fs)
    segments = [m for m in stored.event_markers or () if m.type_code == "apnd"]
    joins = {round(marker.time * fs) for marker, kind in markers if kind == "apnd"} - {0}

    signals, notes = [channel.data for channel in channels], interpolation_notes(rates, fs)
    recording = Recording(
        "Biopac",
        SignalInfo(fs, labels, units, path.stem),
        length,
        lambda: joined_channels(labels, signals, rates, fs, length),
        lambda: [marker for marker, _ in markers],
        notes,
        segments[0].date_created_utc if segments else None,
    )
    return joined(recording, joins)


def _markers(stored: Any) -> list[tuple[Marker, str]]:
    """Each marker with its type.

    Once the start of a recording is cut away, AcqKnowledge 5 counts from below zero, where its
    first segment's marker then lies.
    """
    found = stored.event_markers or []
    samples = [(marker.sample_index + 2**31) % 2**32 - 2**31 for marker in found]
    origin = min([0, *(at for at, marker in zip(samples, found) if marker.type_code == "apnd")])
    return [
        (
            Marker((at - origin) / stored.samples_per_second, marker.text or "marker"),
            marker.type_code,
        )
        for at, marker in zip(samples, found)
    ]
