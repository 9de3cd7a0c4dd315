"""EDF, EDF+ and BDF. edfio reads the header; the records are read here, a piece at a time."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import edfio
import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.files.recording import (
    PIECE_VALUES,
    ReadOptions,
    Recording,
    at_common_rate,
    common_rate,
    with_gaps,
)
from streamecg.files.signal_writers import EDF_LENGTH_NOTE, EDF_MISSING_NOTE

_ANNOTATION = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15[\d.]*)?\x14([^\x00]*)")


class _Edf:
    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            start = file.read(256)
            self.width = 3 if start[0] == 255 else 2
            count = int(start[252:256])
            header = start + file.read(256 * count)
            self.offset = 256 * (count + 1)
            at = 256 + 216 * count
            sizes = [int(header[at + 8 * i : at + 8 * i + 8]) for i in range(count)]
            self.record_bytes = sum(sizes) * self.width
            self.declared = int(start[236:244])
            self.records = (path.stat().st_size - self.offset) // self.record_bytes
            if self.records < max(self.declared, 1):
                raise StreamEcgError(
                    f"{path} is truncated: it holds {max(self.records, 0)} of its "
                    f"{max(self.declared, 1)} data records. Copy or export it again."
                )
            self.records = self.declared if self.declared > 0 else self.records
            first = header[:236] + b"1".ljust(8) + header[244:] + file.read(self.record_bytes)
        with warnings.catch_warnings(action="ignore"):
            read = edfio.read_bdf if self.width == 3 else edfio.read_edf
            self.header = read(first, header_encoding="latin-1")
        edges = np.cumsum([0, *sizes]) * self.width
        spans = [slice(*edges[i : i + 2]) for i in range(count)]
        is_text = [b"DF Annotations" in header[256 + 16 * i : 272 + 16 * i] for i in range(count)]
        self.spans = [span for span, text in zip(spans, is_text) if not text]
        self.text_spans = [span for span, text in zip(spans, is_text) if text]
        self.discontinuous = start[196:197] == b"D"
        self.step = max(PIECE_VALUES // sum(sizes), 1)

    def pieces(self, overlap: int = 0) -> Iterator[tuple[int, Array]]:
        """The number of records in each piece, and its bytes with ``overlap`` records more."""
        with self.path.open("rb") as file:
            for first in range(0, self.records, self.step):
                file.seek(self.offset + first * self.record_bytes)
                size = min(self.step + overlap, self.records - first) * self.record_bytes
                data = np.frombuffer(file.read(size), np.uint8).reshape(-1, self.record_bytes)
                yield min(self.step, self.records - first), data

    def physical(self, data: Array, index: int) -> Array:
        signal = self.header.signals[index]
        raw = data[:, self.spans[index]].reshape(-1, self.width)
        digital = raw[:, -1].astype(np.int8).astype(np.int32)
        for byte in range(self.width - 2, -1, -1):
            digital = digital << 8 | raw[:, byte]
        gain = (signal.physical_max - signal.physical_min) / (
            signal.digital_max - signal.digital_min
        )
        values = (digital - signal.digital_min) * gain + signal.physical_min
        if EDF_MISSING_NOTE in signal.prefiltering:
            values[digital == signal.digital_min] = np.nan
        return values

    def texts(self) -> Iterator[list[tuple[bytes, bytes]]]:
        """Each record's (onset, texts); the first of them is the record's own time."""
        for _, data in self.pieces() if self.text_spans else ():
            for record in data:
                yield _ANNOTATION.findall(b"\0".join(record[s].tobytes() for s in self.text_spans))


def open_edf(path: Path, options: ReadOptions) -> Recording:
    try:
        edf = _Edf(path)
        signals = edf.header.signals
        seconds = float(edf.header.data_record_duration)
        labels = tuple(signal.label for signal in signals)
        units = tuple(_mended(signal.physical_dimension) for signal in signals)
        if not signals or not seconds > 0:
            raise StreamEcgError(f"{path} holds annotations only; name the file with the signals.")
        for signal in signals:
            if (
                signal.digital_max == signal.digital_min
                or signal.physical_max == signal.physical_min
            ):
                raise ValueError(f"{signal.label} has no range")
    except (ValueError, IndexError, ZeroDivisionError) as error:
        raise StreamEcgError(
            f"{path} has a damaged or truncated EDF header ({error}); copy or export it again."
        ) from None
    counts = [signal.samples_per_data_record for signal in signals]
    rate = common_rate(labels, units, counts)
    fs = float(f"{rate / seconds:.12g}")
    places, notes = [], []
    if edf.discontinuous:
        onsets = np.array([float(found[0][0]) if found else np.nan for found in edf.texts()])
        lost = np.nan_to_num(np.round((np.diff(onsets) - seconds) * fs)).astype(int)
        places = [(int(i + 1) * rate, int(lost[i])) for i in np.flatnonzero(lost > 0)]
        notes.append(f"The recording has {len(places)} gaps, which are kept as missing samples.")
    if len(set(counts)) > 1:
        notes.append(f"Channels at other rates are interpolated to {fs:g} Hz.")
    stated = re.search(
        rf"streamecg.*{EDF_LENGTH_NOTE}(\d+)", edf.header.local_recording_identification
    )
    stored = min(int(stated[1]), edf.records * rate) if stated else edf.records * rate

    def stored_blocks() -> Iterator[Array]:
        done = 0
        for count, data in edf.pieces(overlap=1):
            values = [edf.physical(data, index) for index in range(len(signals))]
            yield at_common_rate(values, counts, count, rate)[: stored - done]
            done += count * rate

    def annotations() -> list[tuple[float, str]]:
        found = [(float(onset), texts) for record in edf.texts() for onset, texts in record]
        return sorted(
            (onset - found[0][0], text.decode(errors="replace"))
            for onset, texts in found
            for text in texts.split(b"\x14")
            if text
        )

    return Recording(
        "BDF" if edf.width == 3 else "EDF+" if edf.text_spans else "EDF",
        SignalInfo(fs, labels, units, path.stem),
        stored + sum(count for _, count in places),
        lambda: with_gaps(stored_blocks(), places),
        annotations,
        notes,
    )


def _mended(text: str) -> str:
    """Headers should be ASCII, but µ is found in both Latin-1 and UTF-8."""
    return text.replace("Âµ", "µ").replace("Î¼", "µ")
