"""The recording: the input and every track but the spectra, in one XDF file."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamecg.core.stage import Array
from streamecg.core.tracks import Content, Track
from streamecg.io.files.xdf.writer import XdfWriter
from streamecg.io.lsl.library import pylsl
from streamecg.io.sinks.base import SOURCE, Sink, Stream
from streamecg.io.stream_header import FILLED_GAPS


class XdfSink(Sink):
    """Records to a file, which is made or replaced only when there are samples to put in it."""

    interval = 0.25
    title = "recording"
    path: Path

    def __init__(self, address: str, *, overwrite: bool = False) -> None:
        super().__init__(address, overwrite=overwrite)
        self.path = Path(address)
        self._writer: XdfWriter | None = None
        self._seconds_taken: dict[str, float] = defaultdict(float)  # by the key of each source
        self._seconds_kept = 0.0

    @property
    def seconds(self) -> float:
        return self._seconds_kept

    @property
    def progress(self) -> int:
        return self._writer.file.size if self._writer else 0

    def wants(self, track: Track) -> bool:
        return track.content is not Content.SPECTRUM

    def prepare(self) -> None:
        self._writer = self._writer or XdfWriter(self.path, overwrite=self.overwrite)

    def write(self, stream: Stream, rows: Array, stamps: Sequence[float]) -> None:
        assert self._writer
        if stream.track.name == SOURCE:
            if not self._seconds_taken:
                self._writer.date_from(time.time() - (pylsl().local_clock() - stamps[0]))
            self._seconds_taken[stream.key] += len(stamps) / stream.track.rate
        header = stream.header
        if stream.track.content is Content.SIGNAL and not header.is_also:
            header = replace(header, facts={**header.facts, **FILLED_GAPS})
        self._writer.write(self._writer.stream(header, stream.key), rows, np.array(stamps))

    def flush(self) -> None:
        if self._writer and self._seconds_taken:
            self._writer.commit()
            self._seconds_kept, self.path = (
                max(self._seconds_taken.values()),
                self._writer.file.path,
            )

    def close(self) -> str:
        if not self._writer or not self._seconds_taken:
            return f"No sample came, so nothing was written to {self.path}."
        self._writer.close()
        self.path = self._writer.file.path
        moved = (
            f" Something else has taken {self.address}." if self.path != Path(self.address) else ""
        )
        return f"Recorded {self.path}.{moved}"

    def aftermath(self) -> str:
        kept = (
            f"keeps {self._seconds_kept:.1f} s of signal"
            if self._seconds_kept
            else "got no whole chunk"
        )
        return f"{self.path} {kept}. Free some disk space, or record elsewhere."
