"""Writes WFDB annotation files, and the cleaned signal as a WFDB record in format 32."""

import re
import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from streamecg.core.signal import plain_text, standard_unit
from streamecg.io.files.clean_signal import FORMAT_VERSION, CleanSignal, as_ascii

_NOTE = '"'
_CODES = {"N": 1, "L": 2, "R": 3, "V": 5, "F": 6, "A": 8, "S": 9, "Q": 13, _NOTE: 22}
_SKIP, _AUX = 59, 63
# What the format's ten bits of time and one byte of length can hold.
_LONGEST_STEP, _LONGEST_TEXT = 1023, 255


class AnnotationFile:
    """An annotation file in the MIT format, which is complete after ``close``."""

    def __init__(self, path: Path, fs: float) -> None:
        self._path, self._last = path, 0
        path.write_bytes(b"")
        self.append([(0, _NOTE, f"## time resolution: {fs:.12g}")])

    def append(self, annotations: Iterable[tuple[int, str, str]]) -> None:
        """Adds (sample, symbol, text) rows, in order. An unknown symbol is N, as is the custom."""
        parts = []
        for sample, symbol, text in annotations:
            step, self._last = sample - self._last, sample
            if step > _LONGEST_STEP:
                parts.append(struct.pack("<3H", _SKIP << 10, step >> 16, step & 0xFFFF))
            parts.append(
                struct.pack(
                    "<H", _CODES.get(symbol, 1) << 10 | (0 if step > _LONGEST_STEP else step)
                )
            )
            if raw := _encoded(text)[:_LONGEST_TEXT]:
                parts.append(
                    struct.pack("<H", _AUX << 10 | len(raw)) + raw + b"\0" * (len(raw) % 2)
                )
        with self._path.open("ab") as file:
            file.write(b"".join(parts))

    def close(self) -> None:
        with self._path.open("ab") as file:
            file.write(b"\0\0")


def _encoded(text: str) -> bytes:
    """Encodes text as Latin-1, which the wfdb package reads, or as UTF-8 if Latin-1 cannot hold it."""
    return text.encode("latin-1" if max(text, default="") <= "\xff" else "utf-8")


def write_wfdb(stem: Path, clean: CleanSignal) -> list[str]:
    info, name = clean.info, f"{stem.name}-clean"
    gains = 10.0 ** np.floor(np.log10(2e9 / clean.spool.largest()))
    first = None
    checksums = np.zeros(info.channels, np.int64)
    with Path(f"{stem}-clean.dat").open("wb") as file:
        for piece in clean.spool.pieces():
            # NaN becomes the lowest code, which WFDB reads as missing.
            codes = np.fmax(np.rint(piece * gains), -(2**31)).astype("<i4")
            first = codes[0] if first is None else first
            checksums = (checksums + codes.sum(axis=0, dtype=np.int64)) % 65536
            file.write(codes.data)
    start = f" {clean.start_without_zone:%H:%M:%S.%f %d/%m/%Y}" if clean.start else ""
    lines = [f"{name} {info.channels} {info.fs:.12g} {clean.spool.rows}{start}"]
    for c, (label, (unit, factor)) in enumerate(zip(info.labels, map(standard_unit, info.units))):
        gain = np.format_float_positional(gains[c] / factor, 12, fractional=False, trim="-")
        unit = re.sub(r"[^\w%/^-]", "_", as_ascii(unit)) or "NU"
        value = 0 if first is None else first[c]
        lines.append(
            f"{name}.dat 32 {gain}(0)/{unit} 32 0 {value} {checksums[c]} 0 {as_ascii(label)}"
        )
    Path(f"{stem}-clean.hea").write_text(
        "\n".join([*lines, f"# streamecg format {FORMAT_VERSION}\n"])
    )
    if markers := [
        marker for marker in clean.markers if 0 <= marker.time * info.fs <= clean.spool.rows
    ]:
        notes = AnnotationFile(Path(f"{stem}-clean.ann"), info.fs)
        # A note on sample 0 would be taken for a definition, and hidden.
        notes.append((max(round(m.time * info.fs), 1), _NOTE, plain_text(m.text)) for m in markers)
        notes.close()
    return []
