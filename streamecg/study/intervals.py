"""Writes every interval as it comes, and keeps them on disk for the measures of whole spans."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamecg.core.results import Interval
from streamecg.core.stage import Array
from streamecg.io.files.spool import Spool


class IntervalFiles:
    """``table`` has all of them. ``listing``, for Kubios, has those that were measured, in ms."""

    def __init__(self, table: Path, listing: Path, scratch: Path) -> None:
        self._table = table
        self._listing = listing
        self._spool = Spool(scratch, 3)
        table.write_text("time,rr,used\n")
        listing.write_text("")

    def append(self, intervals: Sequence[Interval]) -> None:
        with self._table.open("a") as file:
            file.write("".join([f"{i.time:.5f},{i.rr:.6f},{i.used:d}\n" for i in intervals]))
        with self._listing.open("a") as file:
            file.write("".join([f"{1000 * i.rr:.3f}\n" for i in intervals if i.is_measured]))
        self._spool.append(np.array([interval[:3] for interval in intervals]).reshape(-1, 3))

    def whole(self) -> tuple[Array, Array, Array]:
        """Each one's time and length, and whether it is used."""
        times, lengths, used = self._spool.whole().T.copy()
        return times, lengths, used > 0
