"""Rows kept on disk until their number and range are known."""

import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from streamecg.core.stage import PIECE_VALUES, Array


class Spool:
    def __init__(self, path: Path, width: int, dtype: Any = np.float64) -> None:
        self._path = path
        self.width = width
        self.dtype = np.dtype(dtype)
        self.rows = 0
        path.write_bytes(b"")

    def append(self, rows: Array) -> None:
        with self._path.open("ab") as file:
            file.write(np.ascontiguousarray(rows, self.dtype).data)
        self.rows += len(rows)

    def pieces(self, multiple: int = 1) -> Iterator[Array]:
        """Yields the rows in pieces. Each piece but the last has a multiple of ``multiple`` rows."""
        count = max(PIECE_VALUES // (self.width * multiple), 1) * multiple
        with self._path.open("rb") as file:
            while len(piece := np.fromfile(file, self.dtype, count * self.width)):
                yield piece.reshape(-1, self.width)

    def between(self, first: int, end: int) -> Array:
        offset, count = first * self.width * self.dtype.itemsize, (end - first) * self.width
        return np.fromfile(self._path, self.dtype, count, offset=offset).reshape(-1, self.width)

    def whole(self) -> Array:
        return np.fromfile(self._path, self.dtype).reshape(-1, self.width)

    def largest(self) -> Array:
        """Each column's largest magnitude, or 1 if it has none."""
        largest = np.zeros(self.width)
        for piece in self.pieces():
            largest = np.fmax(
                largest, np.fmax.reduce(np.abs(np.ascontiguousarray(piece.T)), axis=1)
            )
        return np.where(largest > 0, largest, 1)


def write_npz(path: Path, arrays: Mapping[str, Any]) -> None:
    """Writes arrays as ``numpy.savez`` does, but copies a ``Spool`` in pieces."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if not isinstance(value, Spool):
                    np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)
                    continue
                shape = (value.rows, value.width)
                header = {"descr": value.dtype.str, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(member, header)
                for piece in value.pieces():
                    member.write(piece.data)
