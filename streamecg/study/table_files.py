"""Writes the beat table's intervals as they come, and keeps on disk what whole spans are measured from."""

from collections.abc import Sequence
from pathlib import Path

from streamecg.core.beat_row import JudgedBeat
from streamecg.core.stage import Array
from streamecg.io.files.spool import Spool
from streamecg.study.spans import JUDGED, as_array


class TableFiles:
    """``base-intervals.csv`` has every interval. ``base-rr.txt``, for Kubios, has the measured ones, in ms."""

    def __init__(self, base: Path, scratch: Path) -> None:
        self._table, self._listing = Path(f"{base}-intervals.csv"), Path(f"{base}-rr.txt")
        self._spool = Spool(scratch, 1, JUDGED)
        self._table.write_text("time,rr,used,reason\n")
        self._listing.write_text("")

    def append(self, beats: Sequence[JudgedBeat]) -> None:
        with self._table.open("a") as file:
            file.writelines(
                f"{row.time:.5f},{rr:.6f},{not reason:d},{reason.word}\n"
                for row, rr, reason, _ in beats
                if rr == rr
            )
        with self._listing.open("a") as file:
            file.writelines(f"{1000 * beat.rr:.3f}\n" for beat in beats if beat.is_measured)
        self._spool.append(as_array(beats))

    def whole(self) -> Array:
        """Every beat, as ``JUDGED`` rows."""
        return self._spool.whole()[:, 0]
