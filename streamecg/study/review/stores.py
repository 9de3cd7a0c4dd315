"""Rows that one thread adds while another reads them."""

from pathlib import Path

import numpy as np

from streamecg.core.stage import Array, mark_missing


class RowsOnDisk:
    """Samples as float32. What is not there yet is read from ``stand_in``, or else as NaN."""

    start = 0

    def __init__(self, path: Path, width: int, stand_in: "RowsOnDisk | None" = None) -> None:
        self._path, self._width, self._stand_in = path, width, stand_in
        self.end = 0
        path.write_bytes(b"")

    def append(self, rows: Array) -> None:
        with self._path.open("ab") as file:
            file.write(mark_missing(rows).astype(np.float32, order="C").data)
        self.end += len(rows)

    def read(self, first: int, end: int, columns: slice = slice(None)) -> Array:
        low, high = max(first, 0), min(end, self.end)
        if self._stand_in and high < end:
            out = self._stand_in.read(first, end, columns)
        else:
            out = np.full((max(end - first, 0), self._width), np.nan, np.float32)[:, columns]
        if low < high:
            rows = np.fromfile(
                self._path, np.float32, (high - low) * self._width, offset=4 * low * self._width
            )
            out[low - first : high - first] = rows.reshape(-1, self._width)[:, columns]
        return out
