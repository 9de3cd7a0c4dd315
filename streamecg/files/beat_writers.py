"""Writes beats as they come, as CSV and as WFDB annotations."""

import struct
from pathlib import Path

from streamecg.core.tracks import Rows

_CODES = {"N": 1, "L": 2, "R": 3, "V": 5, "F": 6, "A": 8, "S": 9, "Q": 13}
_NOTE, _SKIP, _AUX = 22, 59, 63


class BeatFiles:
    """``base.csv`` and ``base.qrs``. An unlabelled beat is N in the latter, as is the custom."""

    def __init__(self, base: Path, fs: float) -> None:
        self._table, self._marks = Path(f"{base}.csv"), Path(f"{base}.qrs")
        self._table.write_text("sample,time,rr,hr,quality,delay,label\n")
        note = f"## time resolution: {fs:.12g}".encode()
        start = struct.pack("<HH", _NOTE << 10, _AUX << 10 | len(note))
        self._marks.write_bytes(start + note + b"\0" * (len(note) % 2))
        self._last = 0

    def append(self, rows: Rows) -> None:
        beats, words = rows.beats, []
        for beat in beats:
            step, self._last = beat.sample - self._last, beat.sample
            if step > 1023:
                words += [_SKIP << 10, step >> 16, step & 0xFFFF]
            words.append(_CODES.get(beat.label, 1) << 10 | (0 if step > 1023 else step))
        with self._marks.open("ab") as file:
            file.write(struct.pack(f"<{len(words)}H", *words))
        with self._table.open("a") as file:
            row = "%d,%.5f,%.5f,%.2f,%.3f,%.4f,%s\n"
            file.write("".join([row % (*beat[:5], beat.delay, beat.label) for beat in beats]))

    def close(self) -> None:
        with self._marks.open("ab") as file:
            file.write(b"\0\0")
