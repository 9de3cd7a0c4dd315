"""WFDB records, read in pieces through the wfdb package."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import wfdb

from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import SignalInfo, decoded, millivolts_per
from streamecg.core.stage import Array
from streamecg.heart.matching import BEAT_SYMBOLS
from streamecg.io.files.common_rate import at_common_rate, common_rate, interpolation_notes
from streamecg.io.files.recording import Marker, ReadOptions, Recording, piece_ranges
from streamecg.io.files.wfdb.header import ANNOTATORS, labels_and_units


def _record_name(header: Path) -> str:
    return str(header.with_suffix("").absolute())


def _describe(header: Path) -> Any:
    try:
        described = wfdb.rdheader(_record_name(header))
        if not described.n_sig:
            raise ValueError("it lists no signals")
    except OSError:
        raise
    except Exception as error:  # wfdb raises every kind, also bare Exception
        raise StreamEcgError(
            f"{header} is not a usable WFDB header ({error}); copy or download it again."
        ) from None
    return described


class _Segment:
    """A record that is not made of others. A layout segment has no samples."""

    def __init__(self, header: Path) -> None:
        self._header, described = header, _describe(header)
        own = labels_and_units(header) + [("", "")] * described.n_sig
        if len(described.fmt or ()) != described.n_sig:
            raise StreamEcgError(
                f"{header} is not a usable WFDB header (signals are missing); copy it again."
            )
        self.labels = [
            ours if not ours.isascii() else theirs or ""
            for (ours, _), theirs in zip(own, described.sig_name)
        ]
        self.units = [ours or theirs or "" for (_, ours), theirs in zip(own, described.units)]
        self.counts = [count or 1 for count in described.samps_per_frame]
        self.frames, self._whole = described.sig_len, None
        if set(described.file_name) == {"~"}:
            return
        # Differences can be summed only from the start, and wfdb finds a missing length only so.
        if not self.frames or "8" in described.fmt:
            self._whole = self._read()
            self.frames = self.frames or self._whole.sig_len
        else:
            self._read(sampfrom=max(self.frames - 16, 0), sampto=self.frames)  # is all of it there?

    def blocks(self, rate: int) -> Iterator[Array]:
        """Its samples in pieces, with ``rate`` of them for each frame."""
        if self._whole:
            yield at_common_rate(
                self.labels, self._whole.e_p_signal, self.counts, self.frames, rate
            )
            return
        for first, end in piece_ranges(self.frames, rate * len(self.labels)):
            record = self._read(sampfrom=first, sampto=min(end + 1, self.frames))
            yield at_common_rate(self.labels, record.e_p_signal, self.counts, end - first, rate)

    def _read(self, **span: int) -> Any:
        try:
            return wfdb.rdrecord(_record_name(self._header), smooth_frames=False, **span)
        except OSError:
            raise
        except Exception as error:
            raise StreamEcgError(
                f"The signal file of {self._header} is shorter than its header says, or damaged "
                f"({error}); copy or download the record again."
            ) from None


def open_wfdb(header: Path, options: ReadOptions) -> Recording:
    try:
        described = _describe(header)
        parts = _parts(header, described)
    except FileNotFoundError as error:
        raise StreamEcgError(
            f"{header} needs {Path(error.filename or '').name}, which is not there; "
            "copy the record's other files beside it."
        ) from None
    segments = [segment for segment, _ in parts if segment]
    if not segments:
        raise StreamEcgError(f"{header} has only empty segments; copy or download it again.")
    labels, counts = segments[0].labels, segments[0].counts
    units = _units(segments)
    rate = common_rate(labels, units, counts)

    def blocks() -> Iterator[Array]:
        for segment, frames in parts:
            if segment and frames:
                yield from (
                    _in_layout(block, segment, labels, units) for block in segment.blocks(rate)
                )
            elif not segment:
                for first, end in piece_ranges(frames * rate, len(labels)):
                    yield np.full((end - first, len(labels)), np.nan)

    fs = float(described.fs * rate)
    return Recording(
        "WFDB",
        SignalInfo(fs, tuple(labels), tuple(units), header.stem),
        sum(frames for _, frames in parts) * rate,
        blocks,
        lambda: annotations_of(header, described.fs),
        interpolation_notes(counts, fs),
        described.base_datetime,
    )


def _parts(header: Path, described: Any) -> list[tuple[_Segment | None, int]]:
    """Each segment, or None for a gap, with its frames."""
    if not isinstance(described, wfdb.MultiRecord):
        segment = _Segment(header)
        return [(segment, segment.frames or 0)]
    return [
        (None if name == "~" else _Segment(header.with_name(f"{name}.hea")), frames)
        for name, frames in zip(described.seg_name, described.seg_len)
    ]


def _units(segments: list[_Segment]) -> list[str]:
    """Each channel's unit in the first segment that has samples of it."""
    layout = segments[0]
    if layout.frames:
        return layout.units
    stated = {
        label: unit for s in [layout, *segments[:0:-1]] for label, unit in zip(s.labels, s.units)
    }
    return [stated[label] for label in layout.labels]


def _in_layout(block: Array, segment: _Segment, labels: list[str], units: list[str]) -> Array:
    """A segment's block in the record's channels and units; it may have only some, in its own order."""
    if (segment.labels, segment.units) == (labels, units):
        return block
    out = np.full((len(block), len(labels)), np.nan)
    for own, (label, unit) in enumerate(zip(segment.labels, segment.units)):
        if label in labels or len(segment.labels) == len(labels):
            column = labels.index(label) if label in labels and labels[own:][:1] != [label] else own
            sizes = millivolts_per(unit), millivolts_per(units[column])
            out[:, column] = block[:, own] * (sizes[0] / sizes[1] if sizes[0] and sizes[1] else 1)
    return out


def beat_annotations(header: Path) -> tuple[list[Marker], str]:
    """Returns the beats of the first annotation file that has any, and that file's extension.

    No signal is needed.
    """
    fs = float(wfdb.rdheader(_record_name(header)).fs)
    for extension in _annotators(header):
        if beats := [marker for marker in _markers_in(header, extension, fs) if marker.is_beat]:
            return beats, extension
    return [], ""


# The comments by which PhysioNet marks a missed beat, a pause and a slip of the tape.
_NOTES_ON_BEATS = ("MISSB", "PSE", "TS")


def _annotators(header: Path) -> list[str]:
    return [extension for extension in ANNOTATORS if header.with_suffix(f".{extension}").is_file()]


def annotations_of(header: Path, fs: float) -> list[Marker]:
    """The markers of the first annotation file that the record has."""
    found = _annotators(header)
    return _markers_in(header, found[0], fs) if found else []


def _markers_in(header: Path, extension: str, fs: float) -> list[Marker]:
    try:
        found = wfdb.rdann(_record_name(header), extension)
    except Exception as error:
        raise StreamEcgError(
            f"Cannot read {header.with_suffix(f'.{extension}')} ({error}); copy or download it again."
        ) from None
    markers = []
    for sample, symbol, note in zip(found.sample.tolist(), map(str, found.symbol), found.aux_note):
        text = decoded(note.strip("\0 ").encode("latin-1", "replace")) if symbol in '+"~' else ""
        is_comment = symbol == '"' and text not in _NOTES_ON_BEATS
        time, is_beat = sample / (found.fs or fs), symbol in BEAT_SYMBOLS
        markers.append(
            Marker(time, text or symbol, is_beat=is_beat, is_finding=not (is_beat or is_comment))
        )
    return markers
