"""Opens a recording of any supported format, finds its trigger markers, and lowers too high a rate."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamecg.core.channels import is_trigger
from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import HIGHEST_RATE, SignalInfo, is_supported_rate, plain_text
from streamecg.core.stage import Array
from streamecg.io.files.checks import check_fits_in_memory, check_rate
from streamecg.io.files.companions import describing_file, files_of
from streamecg.io.files.formats import FOLDER_SUFFIXES, FORMATS
from streamecg.io.files.recording import (
    Marker,
    ReadOptions,
    Recording,
    SampleDigest,
    replaced_rate_note,
)
from streamecg.io.files.unpacked import GZIP, through_gunzip
from streamecg.io.files.unsupported_formats import refuse_if_known
from streamecg.system.folders import typed_path

# A channel that changes more often than this, with these seconds of grace, is a signal or a counter.
_MOST_A_SECOND, _GRACE_SECONDS = 10, 10
# Scaling in a file leaves codes this far from whole numbers.
_WHOLE_WITHIN = 0.01
_BIOSEMI_CODE_BITS = 0xFFFF


def with_trigger_markers(recording: Recording) -> Recording:
    """Adds the markers of a recording's trigger channels to its own: each once, in order, as plain text."""
    info = recording.info

    def annotations() -> list[Marker]:
        own = recording.annotations()
        events = [marker for marker in own if not marker.is_beat]
        places = {round(marker.time * info.fs) for marker in events}
        steps = trigger_markers(info, recording.blocks, alone=not own)
        steps = [marker for marker in steps if round(marker.time * info.fs) not in places]
        return sorted(marker._replace(text=plain_text(marker.text)) for marker in (*own, *steps))

    return replace(recording, annotations=annotations)


def trigger_markers(
    info: SignalInfo, blocks: Callable[[], Iterator[Array]], *, alone: bool
) -> list[Marker]:
    """A marker for each step to a whole value other than 0; with several channels, it names its own.

    A channel is 0 before it starts, and keeps its value through missing samples. One that never
    changes may just be idle, so it counts only if the recording is otherwise ``alone``, with no marker.
    """
    channels = enumerate(zip(info.labels, info.types))
    found: dict[int, list[tuple[int, int]]] = {c: [] for c, about in channels if is_trigger(*about)}
    last, changing = dict.fromkeys(found, np.nan), set()
    seen = 0
    for block in filter(len, blocks()) if found else ():
        for c, steps in list(found.items()):
            present = np.flatnonzero(np.isfinite(block[:, c]))
            if not len(values := block[present, c]):
                continue
            if info.labels[c] == "Status":  # BioSemi keeps the amplifier's state in the upper bits
                values = np.round(values) % (_BIOSEMI_CODE_BITS + 1)
            jumps = np.diff(values, prepend=last[c])  # NaN for the very first
            at = np.flatnonzero((jumps != 0) & (values != 0))
            steps += zip((seen + present[at]).tolist(), map(round, values[at].tolist()))
            changing |= {c} if (np.abs(jumps) > 0).any() else set()
            last[c] = values[-1]
            is_whole = np.abs(values - np.round(values)).max() < _WHOLE_WITHIN
            seconds = (seen + len(block)) / info.fs + _GRACE_SECONDS
            if not is_whole or len(steps) > _MOST_A_SECOND * seconds:
                del found[c]
        seen += len(block)
    used = {c: steps for c, steps in found.items() if steps and c in changing}
    if alone and not used and len(found) == 1:
        used = found
    return [
        Marker(sample / info.fs, f"{info.labels[c]} {code}" if len(used) > 1 else str(code))
        for c, steps in used.items()
        for sample, code in steps
    ]


def is_cached(name: str) -> bool:
    """Whether a name stands for a file in our cache: a download, or a built-in signal."""
    return name.startswith("physionet:") or (name.startswith("test:") and not os.path.exists(name))


def locate(name: str) -> Path:
    """The file that a name stands for: for a recording in several files, its header."""
    if name.startswith("physionet:"):
        from streamecg.io.files.physionet import fetch

        return fetch(name.removeprefix("physionet:"))
    if is_cached(name):
        from streamecg.io.files.built_in import built_in_file

        return built_in_file(name.removeprefix("test:"))
    path = typed_path(name)
    if path.is_dir() and (path / f"{path.name}.hea").is_file():
        return path / f"{path.name}.hea"
    if not path.is_file() and Path(f"{path}.hea").is_file():
        return Path(f"{path}.hea")
    if path.is_dir() and path.suffix.lower() in FOLDER_SUFFIXES:
        return path
    if path.is_dir():
        refuse_if_known(path, b"", by_suffix=True)
        raise StreamEcgError(f"{name} is a folder; name the recordings in it, as in {path}/*.hea.")
    if not path.is_file():
        raise StreamEcgError(f"There is no file {name}; check the name and the folder.")
    header = path.with_suffix(".hea")
    stands_alone = any(format.claims(path) for format in FORMATS.values())
    if header.is_file() and (not stands_alone or path in files_of(header)):
        return header
    return describing_file(path) or path


def open_recording(path: Path, options: ReadOptions = ReadOptions()) -> Recording:  # noqa: B008
    """The recording at its own rate, or at the one that ``options`` gives in place of that."""
    recording = _open(path, options)
    check_rate(path, recording.info.fs)
    if not recording.length:
        raise StreamEcgError(f"{path} holds no samples; export it again.")
    recording = replace(with_trigger_markers(recording), files=files_of(path))
    return _at_rate(recording, options.fs) if options.fs else recording


def _at_rate(recording: Recording, fs: float) -> Recording:
    """The same samples, taken to be at this rate. Markers stay on their samples."""
    ratio, markers = recording.info.fs / fs, recording.annotations
    if ratio == 1:
        return recording
    return replace(
        recording,
        info=replace(recording.info, fs=fs),
        annotations=lambda: [
            m._replace(time=m.time * ratio, duration=m.duration * ratio) for m in markers()
        ],
        notes=[*recording.notes, replaced_rate_note(recording.info.fs, fs)],
    )


def _open(path: Path, options: ReadOptions, *, is_unpacked: bool = False) -> Recording:
    """Opens a file by its first bytes, or else by its suffix. What no format claims is tried as
    text.
    """
    if path.is_dir():
        return FORMATS["mne"].open(path, options)
    with path.open("rb") as file:
        start = file.read(512)
    if not start:
        raise StreamEcgError(f"{path} is empty; copy or export it again.")
    readable = [format for format in FORMATS.values() if format.reader]
    named = [format for format in readable if format.claims(path)]
    if start.startswith(GZIP) and not is_unpacked and FORMATS["bids"] not in named:
        return through_gunzip(path, lambda copy: _open(copy, options, is_unpacked=True))
    for format in [*named, *(format for format in readable if not format.needs_suffix)]:
        if format.starts(start):
            return format.open(path, options)
    refuse_if_known(path, start, by_suffix=False)
    if named and named[0].signature:
        raise StreamEcgError(
            f"{path} does not start as {named[0].title} files do; export it again, or give it "
            "the extension of what it is."
        )
    if path.suffix.lower() in (".data", ".eeg") and b"\0" not in start:
        named = []  # text files get these suffixes too
    try:
        return (named[0] if named else FORMATS["csv"]).open(path, options)
    except StreamEcgError:
        refuse_if_known(path, start, by_suffix=True)
        raise


def read(
    name: str | os.PathLike[str],
    *,
    fs: float | None = None,
    decimal: str | None = None,
    stream: str | None = None,
    skip_bad_rows: bool = False,
) -> tuple[Array, SignalInfo]:
    """Reads a whole recording of any supported format, at its own rate.

    Parameters
    ----------
    name : path
        A file, a WFDB record's name, ``"physionet:mitdb/100"`` for a download, or a built-in
        signal such as ``"test:chirp"``.
    fs : float or None
        The sampling rate in Hz, where the file gives none or a wrong one.
    decimal : str or None
        ``"point"`` or ``"comma"``, for a text file that could have either.
    stream : str or None
        Which stream, array or sheet, if the file has several.
    skip_bad_rows : bool
        Whether rows of text that cannot be read are taken as missing samples.

    Returns
    -------
    samples : array, (samples, channels)
        In the file's units, with NaN in its gaps.
    info : SignalInfo

    Examples
    --------
    >>> samples, info = streamecg.read("replay_data/mitdb208-excerpt")
    >>> samples.shape, info.fs, info.labels, info.units
    ((108000, 1), 360.0, ('MLII',), ('mV',))
    """
    path = locate(os.fspath(name))
    recording = open_recording(path, ReadOptions(fs, decimal, stream, skip_bad_rows))
    size = 2 * 8 * recording.length * recording.info.channels
    check_fits_in_memory(path, size, "'streamecg process' reads it in pieces")
    return np.concatenate(list(recording.blocks())), recording.info


def open_for_processing(name: str | Path, options: ReadOptions) -> Recording:
    """The recording that ``name`` stands for, resampled if it must be."""
    recording = open_recording(name if isinstance(name, Path) else locate(name), options)
    digest = SampleDigest(recording.blocks)
    return at_supported_rate(replace(recording, blocks=digest.blocks, digest=digest))


def at_supported_rate(recording: Recording) -> Recording:
    """Resamples a recording whose rate is too high, and adds a note of that.

    A rate that is too low or no number is left for others to refuse.
    """
    info = recording.info
    if not HIGHEST_RATE < info.fs < math.inf or is_supported_rate(info.fs):
        return recording
    from streamecg.dsp.resample import decimate, decimated_rate

    fs = decimated_rate(info.fs)
    return replace(
        recording,
        info=replace(info, fs=fs),
        length=math.ceil(recording.length / round(info.fs / fs)),
        blocks=lambda: decimate(recording.blocks(), info.fs, info.channels),
        notes=[*recording.notes, f"The recording's {info.fs:g} Hz is resampled to {fs:g} Hz."],
    )
