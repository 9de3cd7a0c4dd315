"""Turns one signal of an XDF file, and the file's marker streams, into a recording."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.signal import is_supported_rate
from streamecg.io.files.checks import EVERY_STREAM, check_rate, choose
from streamecg.io.files.recording import Marker, ReadOptions, Recording, joined
from streamecg.io.files.xdf.runs import jump_stamps, runs_by_source, stream_names
from streamecg.io.files.xdf.streams import XdfStreams
from streamecg.io.stream_header import FROM_A_SCRIPT, StreamHeader, is_plausible, marker_text
from streamecg.timing.gaps import Gaps
from streamecg.timing.stamp_format import unit_notice
from streamecg.timing.stamp_scan import StampScan
from streamecg.timing.stamps import neat_rate, typical_step

# A smaller error of rate changes no heart rate, and stamps are only this good in seconds.
_HARMLESS_ERROR, _STAMP_ERROR = 1e-3, 0.05
# A shorter stream says too little of its rate. A rate is never rounded by more than half this share.
_LEAST_SECONDS, _MOST_UNCERTAINTY = 3, 0.005


def open_xdf(path: Path, options: ReadOptions) -> Recording:
    streams = XdfStreams(path)
    signals = {number: header for number in streams.headers if (header := _signal(streams, number))}
    runs = runs_by_source(streams)
    chosen = _choose(path, signals, streams, runs, options.stream)
    header = signals[chosen]
    scan = StampScan(
        check_rate(path, header.info.fs) * header.replay_speed,
        spacing=header.spacing,
        may_be_rounded=streams.has_whole_seconds(chosen),
    )
    stored = 0
    for stamps, values in streams.samples(chosen, with_fill=True):
        stored += len(stamps)
        scan.scan(stamps, values)
    scan.finish()
    rows, repeats = scan.repeats.kept_row(stored), scan.repeats
    fs, notes = _true_rate(header.info.fs, scan.rate / header.replay_speed, rows)
    if not streams.headers[chosen].info.fs:
        fs = neat_rate(check_rate(path, scan.rate / header.replay_speed), _MOST_UNCERTAINTY / 2)
        notes = [f"The stream declares no rate; its stamps show {fs:g} Hz."]
    if (unit := streams.units.get(chosen, 1.0)) != 1:
        notes.append(f"The stream's {unit_notice(unit)}.")
    gaps = Gaps(scan.places, fs, (rows, header.info.channels), streams.fills[chosen])

    def annotations() -> list[Marker]:
        return [
            Marker(
                gaps.time_of(sample),
                marker_text(row),
                is_own=other.is_ours and not other.has(FROM_A_SCRIPT),
            )
            for number, other in streams.headers.items()
            if other.holds_markers and number not in signals
            for stamps, values in streams.samples(number)
            for sample, row in zip(scan.samples_at(stamps).tolist(), values)
            if np.isfinite(sample)
        ]

    recording = Recording(
        "XDF",
        replace(header.info, fs=fs),
        rows + gaps.missing,
        lambda: gaps.opened(
            repeats.without(values for _, values in streams.samples(chosen, with_fill=True))
        ),
        annotations,
        [*streams.faults[:5], *notes, *repeats.notes(), *gaps.notes()],
        streams.start,
        stream=stream_names(streams)[chosen],
        runs=runs.get(chosen, []),
    )
    jumps = np.rint(scan.samples_at(np.array(jump_stamps(streams, chosen)))).tolist()
    rows_after_jumps = {round(gaps.time_of(sample) * fs) for sample in jumps if np.isfinite(sample)}
    rows_after_gaps = {round(gaps.time_of_row(row) * fs) for row, _ in scan.places}
    seams = rows_after_jumps - rows_after_gaps
    return joined(recording, [row for row in seams if 0 < row < recording.length])


def _signal(streams: XdfStreams, number: int) -> StreamHeader | None:
    """The header of a stream that is a signal. One that declares no rate gets that of its stamps."""
    header = streams.headers[number]
    if header.is_signal or header.format == "string" or header.is_ours:
        return header if header.is_signal else None
    stamps = next(streams.samples(number), (np.empty(0),))[0]
    step = typical_step(stamps) * header.replay_speed
    if not step > 0 or not is_supported_rate(1 / step) or len(stamps) * step < _LEAST_SECONDS:
        return None
    return replace(header, info=replace(header.info, fs=1 / step))


def _choose(
    path: Path,
    signals: Mapping[int, StreamHeader],
    streams: XdfStreams,
    monitored: Collection[int],
    wanted: str | None,
) -> int:
    """The number of the stream to read. The ``monitored`` ones were the source of a run."""
    numbers = {name: number for number, name in stream_names(streams).items() if number in signals}
    if not numbers and streams.faults:
        raise StreamEcgError(
            f"{path} is a damaged XDF file with no signal left in it. {streams.faults[0]}"
        )
    if not numbers:
        raise StreamEcgError(f"{path} holds no sampled signal; choose another recording.")
    if wanted in (None, EVERY_STREAM) and wanted not in numbers:
        beside = [name for name, number in numbers.items() if signals[number].is_also]
        numbers = {name: number for name, number in numbers.items() if name not in beside}
        if beside and all(signals[number].is_ours for number in numbers.values()):
            raise SettingsError(
                f"{path} holds no source, but only what --also recorded: {', '.join(beside)}. To "
                "read one of those, name it with --stream."
            )
    likely = [
        name
        for name, number in numbers.items()
        if is_plausible(signals[number]) or (number in monitored and not signals[number].is_ours)
    ]
    about = {name: f"{signals[number].info.fs:.4g} Hz" for name, number in numbers.items()}
    return numbers[choose(path, "signals", about, wanted, likely)]


def _true_rate(declared: float, stamped: float, rows: int) -> tuple[float, list[str]]:
    """Returns the declared rate, or that of the stamps if it clearly differs, and notes for the user."""
    uncertainty = max(_HARMLESS_ERROR, _STAMP_ERROR * declared / max(rows, 1))
    if not abs(stamped / declared - 1) > uncertainty or rows < _LEAST_SECONDS * declared:
        return declared, []
    note = f"The stream declares {declared:g} Hz, but its stamps show {stamped:.5g} Hz"
    if not is_supported_rate(stamped):
        return declared, [
            f"{note}, which cannot be processed; rates and intervals are off by that much."
        ]
    return neat_rate(stamped, min(uncertainty, _MOST_UNCERTAINTY) / 2), [f"{note}, which is used."]
