"""Writes WFDB annotation files as the annotations come."""

import struct
from collections.abc import Iterable
from pathlib import Path

NOTE = '"'
_CODES = {"N": 1, "L": 2, "R": 3, "V": 5, "F": 6, "A": 8, "S": 9, "Q": 13, NOTE: 22}
_SKIP, _AUX = 59, 63
# What the format's ten bits of time and one byte of length can hold.
_LONGEST_STEP, _LONGEST_TEXT = 1023, 255


class AnnotationFile:
    """An annotation file in the MIT format, which is complete after ``close``."""

    def __init__(self, path: Path, fs: float) -> None:
        self._path, self._last = path, 0
        path.write_bytes(b"")
        self.append([(0, NOTE, f"## time resolution: {fs:.12g}")])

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
    """Latin-1, which the wfdb package reads, or UTF-8 for what that cannot hold."""
    return text.encode("latin-1" if max(text, default="") <= "\xff" else "utf-8")
