"""Writes the beat table's intervals as they come, and keeps on disk what whole spans are measured from."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamecg.core.beat_row import JudgedBeat
from streamecg.core.stage import Array
from streamecg.io.files.spool import Spool
from streamecg.measures.variability.window import Intervals


class TableFiles:
    """``table`` has every interval. ``listing``, for Kubios, has those that were measured, in ms."""

    def __init__(self, table: Path, listing: Path, scratch: Path) -> None:
        self._table, self._listing = table, listing
        self._spool = Spool(scratch, 4)
        table.write_text("time,rr,used,reason\n")
        listing.write_text("")

    def append(self, beats: Sequence[JudgedBeat]) -> None:
        with self._table.open("a") as file:
            file.writelines(
                f"{row.time:.5f},{rr:.6f},{not reason:d},{reason.word}\n"
                for row, rr, reason, _ in beats
                if rr == rr
            )
        with self._listing.open("a") as file:
            file.writelines(f"{1000 * beat.rr:.3f}\n" for beat in beats if beat.is_measured)
        kept = [(row.time, rr, not reason, is_normal) for row, rr, reason, is_normal in beats]
        self._spool.append(np.array(kept).reshape(-1, 4))

    def intervals(self) -> Intervals:
        table = self._spool.whole()
        times, rr, used, _ = table[np.isfinite(table[:, 1])].T.copy()
        return Intervals(times, rr, used > 0)

    def beats(self) -> tuple[Array, Array]:
        """Each beat's time, and whether it is a normal one."""
        times, _, _, is_normal = self._spool.whole().T
        return times, is_normal > 0
