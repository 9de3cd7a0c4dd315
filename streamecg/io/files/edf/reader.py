"""Turns an EDF, EDF+ or BDF file into a recording."""

import math
import re
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.results import BEAT_PREFIX
from streamecg.core.signal import SignalInfo, decoded
from streamecg.core.stage import PIECE_VALUES, Array
from streamecg.io.files.checks import check_rate
from streamecg.io.files.common_rate import at_common_rate, common_rate, interpolation_notes
from streamecg.io.files.edf.header import LENGTH_NOTE, Header, Signal, number, read_header
from streamecg.io.files.recording import Marker, ReadOptions, Recording, joined
from streamecg.io.files.wfdb.header import ANNOTATORS
from streamecg.timing.gaps import BREAK_SECONDS, Gaps

_ANNOTATION = re.compile(rb"([+-]\d{1,10}(?:\.\d{0,20})?)(?:\x15([\d.]{0,30}))?\x14([^\x00]*)")
# A record is read whole, so a larger one would take over half a GB.
_MOST_RECORD_VALUES = 1 << 26
# This bit of the Status channel is set at the start, and again after each pause.
_BIOSEMI_NEW_EPOCH = 1 << 16


class _Records:
    """The whole data records of a file, however many its header says there are."""

    def __init__(self, path: Path, header: Header) -> None:
        self._path, self._header = path, header
        self.count = (path.stat().st_size - header.size) // header.record_bytes

    def pieces(self, values: int = 0, overlap: int = 0) -> Iterator[tuple[int, Array]]:
        """The number of records in each piece, and its bytes with ``overlap`` records more.

        ``values`` is how many a record will become, if more than it holds.
        """
        size = self._header.record_bytes
        step = max(PIECE_VALUES // max(size // self._header.width, values), 1)
        with self._path.open("rb") as file:
            for first in range(0, self.count, step):
                file.seek(self._header.size + first * size)
                data = file.read(min(step + overlap, self.count - first) * size)
                yield min(step, self.count - first), np.frombuffer(data, np.uint8).reshape(-1, size)

    def physical(self, data: Array, signal: Signal) -> Array:
        """One signal of these records, in its unit."""
        width = self._header.width
        raw = data[:, signal.span].reshape(-1, width)
        codes = raw[:, -1].astype(np.int8).astype(np.int32)
        for byte in range(width - 2, -1, -1):
            codes = codes << 8 | raw[:, byte]
        if width == 3 and signal.label == "Status":  # bits, whatever range the header gives them
            return codes.astype(float)
        values = (codes - signal.lowest_code) * signal.gain + signal.lowest
        return (
            np.where(codes == signal.lowest_code, np.nan, values)
            if signal.marks_missing
            else values
        )

    def restarts(self, rate: int) -> Iterator[int]:
        """The rows, at ``rate`` a record, at which a BioSemi recording went on after a pause."""
        statuses = [s for s in self._header.signals if s.label == "Status" and s.count]
        for status in statuses[: self._header.width == 3]:
            seen, was_set = 0, True
            for _, data in self.pieces():
                is_set = self.physical(data, status).astype(int) & _BIOSEMI_NEW_EPOCH > 0
                rises = np.flatnonzero(np.diff(is_set.astype(int), prepend=was_set) > 0)
                yield from ((seen + rises) * rate // status.count).tolist()
                seen, was_set = seen + len(is_set), is_set[-1]

    def texts(self) -> Iterator[list[tuple[bytes, bytes, bytes]]]:
        """Each record's (onset, duration, texts); the first of them is the record's own time."""
        spans = [signal.span for signal in self._header.signals if signal.is_text]
        for _, data in self.pieces() if spans else ():
            for record in data:
                yield _ANNOTATION.findall(b"\0".join(record[span].tobytes() for span in spans))


def open_edf(path: Path, options: ReadOptions) -> Recording:
    try:
        with path.open("rb") as file:
            header = read_header(file)
    except ValueError as error:
        raise StreamEcgError(
            f"{path} has a damaged or truncated EDF header ({error}); copy or export it again."
        ) from None
    records = _Records(path, header)
    seconds = number(header.fields["record_seconds"])
    signals = [s for s in header.signals if not s.is_text and s.count and math.isfinite(s.gain)]
    _check(path, header, signals, records)
    labels, units, counts = zip(*((s.label, s.unit, s.count) for s in signals))
    rate = common_rate(labels, units, counts)
    fs = check_rate(path, float(f"{rate / seconds:.12g}") if seconds else math.inf)
    is_ours = "streamecg" in header.fields["recording"]
    stated = re.search(rf"{LENGTH_NOTE}(\d+)", header.fields["recording"]) if is_ours else None
    stored = min(int(stated[1]), records.count * rate) if stated else records.count * rate
    is_discontinuous = header.fields["kind"][3:5] == "+D"
    gaps = Gaps(
        _gap_places(records, seconds, rate) if is_discontinuous else [], fs, (stored, len(signals))
    )
    first_onset = next((float(found[0][0]) for found in records.texts() if found), 0.0)

    def stored_blocks() -> Iterator[Array]:
        done = 0
        for count, data in records.pieces(rate * len(signals), overlap=1):
            values = [records.physical(data, signal) for signal in signals]
            yield at_common_rate(labels, values, counts, count, rate)[: max(stored - done, 0)]
            done += count * rate

    def annotations() -> list[Marker]:
        return _annotated_beside(path, fs) + [
            Marker(
                round(gaps.time_of((float(onset) - first_onset) * fs), 7),
                decoded(text),
                float(np.nan_to_num(number(duration.decode()))),
                is_ours and text.startswith(BEAT_PREFIX.encode()),
            )
            for found in records.texts()
            for onset, duration, texts in found
            for text in filter(None, texts.split(b"\x14"))
        ]

    has_text = any(signal.is_text for signal in header.signals)
    recording = Recording(
        "BDF" if header.width == 3 else "EDF+" if has_text else "EDF",
        SignalInfo(fs, labels, units, path.stem),
        stored + gaps.missing,
        lambda: gaps.opened(stored_blocks()),
        annotations,
        [*_notes(header, signals, records, fs), *gaps.notes()],
        header.start and header.start + timedelta(seconds=first_onset),
    )
    return joined(recording, [round(fs * gaps.time_of_row(row)) for row in records.restarts(rate)])


def _annotated_beside(path: Path, fs: float) -> list[Marker]:
    """The WFDB annotations that PhysioNet keeps beside an EDF file, as in r01.edf.qrs."""
    if not any(Path(f"{path}.{annotator}").is_file() for annotator in ANNOTATORS):
        return []
    from streamecg.io.files.wfdb.reader import annotations_of

    return annotations_of(Path(f"{path}.hea"), fs)


def _check(path: Path, header: Header, signals: list[Signal], records: _Records) -> None:
    if all(signal.is_text for signal in header.signals):
        raise StreamEcgError(f"{path} holds annotations only; name the file with the signals.")
    if not signals:
        raise StreamEcgError(
            f"{path} has a damaged EDF header: no signal has a range. Export it again."
        )
    if records.count < 1:
        raise StreamEcgError(
            f"{path} is truncated: it holds no whole data record. Copy or export it again."
        )
    if len(signals) * max(signal.count for signal in signals) > _MOST_RECORD_VALUES:
        raise StreamEcgError(
            f"{path} has data records too large to read; export it with records of a second."
        )


def _gap_places(records: _Records, seconds: float, rate: int) -> list[tuple[int, int]]:
    """The gaps of a discontinuous file, as (row, samples missing before it)."""
    onsets = np.array([float(found[0][0]) if found else np.nan for found in records.texts()])
    late = np.nan_to_num(np.round((np.diff(onsets) / seconds - 1) * rate))
    # Time that runs backwards is a break of unknown length.
    lost = np.where(late < -rate / 2, math.ceil(BREAK_SECONDS * rate / seconds), late)
    return [(int(record + 1) * rate, int(lost[record])) for record in np.flatnonzero(lost > 0)]


def _notes(header: Header, signals: list[Signal], records: _Records, fs: float) -> Iterator[str]:
    declared = number(header.fields["records"])
    if declared > records.count:
        yield f"The file is truncated: it holds {records.count} of its {declared:.0f} data records."
    elif declared not in (records.count, -1):
        yield (
            f"The header counts {header.fields['records']} data records, but the file holds "
            f"{records.count}; all are read."
        )
    if header.oddities:
        yield (
            f"The header has {' and '.join(header.oddities)}, which EDF does not allow; it is "
            "read all the same."
        )
    if unusable := [s.label for s in header.signals if not s.is_text and s not in signals]:
        yield f"Left out, as the header gives no range or no samples: {', '.join(unusable)}."
    yield from interpolation_notes((signal.count for signal in signals), fs)
