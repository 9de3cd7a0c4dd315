"""Reads and analyses a recording on a thread, and keeps what a window needs of it."""

import shutil
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.output import Output
from streamecg.core.stage import Array, mark_missing
from streamecg.core.tracks import Track
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.heart.beat_table import ROW, BeatTable
from streamecg.heart.pacing import is_paced
from streamecg.io.files.recording import Marker, Recording
from streamecg.measures import CHANNELS, FETAL_BEATS
from streamecg.pipeline.plan import make_plan
from streamecg.settings import Settings
from streamecg.study.conditions import bad_stretches, read_markers
from streamecg.system.progress import compiling_text
from streamecg.timing.time_base import TimeBase

# Short, so that the window gets the interpreter often.
_BLOCK_SECONDS = 60
# Of beats, or of a track. Buffers that grew by steps instead would leave as much memory again in holes.
_MOST_ROWS_A_SECOND = 5
# Those that review shows, or that its table needs. Variability comes from the edited beats instead.
_MEASURES = (FETAL_BEATS, CHANNELS, "breathing", "rhythm", "waves")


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


class Analysis:
    """Reads and analyses a recording.

    The samples are read first, so that all can be seen during the analysis.

    ``tracks`` have the time and then the fields, and ``shapes`` what breathing changes in each beat.
    ``beats`` has the table's rows. The samples are kept in a new folder within ``scratch``.
    ``unusable`` is as in the summary. ``trouble`` is why the work ended early, if it did.
    ``hint`` says which species or lead to try, if the present one is plainly not right.
    """

    def __init__(self, recording: Recording, settings: Settings, scratch: Path) -> None:
        self.recording = recording
        self.plan = make_plan(recording.info, settings)
        self.time_base = TimeBase(self.plan.heart_scale)
        self.info = recording.info.pick(self.plan.table.drawn)
        self._folder = Path(tempfile.mkdtemp(dir=scratch))
        self.raw = RowsOnDisk(self._folder / "raw", self.info.channels)
        self.clean = RowsOnDisk(self._folder / "clean", self.info.channels, self.raw)
        self._room = round(_MOST_ROWS_A_SECOND * self.time_base.to_stage(recording.duration))
        self.beats = RingBuffer(dtype=ROW, room=self._room)
        self.fetal_times = RingBuffer()
        self.tracks: dict[str, tuple[Track, RingBuffer]] = {}
        self.shapes = RingBuffer()
        self.markers: list[Marker] = []
        self.unusable: list[dict[str, Any]] = []
        self.lead, self.trouble, self.is_done, self._compiling = (
            [*self.plan.table.ecg_beside_eeg, self.plan.shown][0],
            "",
            False,
            "",
        )
        self.hint, self.is_paced = "", False
        self._leads: Counter[int] = Counter()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self.run, name="analysis", daemon=True)

    @property
    def duration(self) -> float:
        return self.recording.duration

    @property
    def table(self) -> BeatTable:
        """The beats so far, without the stretches that the file itself calls bad."""
        return BeatTable(self.beats.rows, bad_stretches(self.markers))

    @property
    def progress(self) -> str:
        """Says what the analysis is doing, for the user."""
        if self.is_done or self.trouble:
            return ""
        if self.clean.end:
            return f"Analysing: {100 * self.clean.end // self.recording.length}%"
        if self.raw.end < self.recording.length:
            return f"Reading: {100 * self.raw.end // self.recording.length}%"
        return self._compiling or "Starting the analysis"

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Waits for its thread, and removes the samples."""
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _blocks(self) -> Iterator[Array]:
        step = round(_BLOCK_SECONDS * self.info.fs)
        for block in self.recording.blocks():
            for first in range(0, len(block), step):
                if self._stopping.is_set():
                    return
                yield block[first : first + step]

    def run(self) -> None:
        """Reads and analyses the recording on the calling thread."""
        try:
            for block in self._blocks():
                self.raw.append(block[:, self.plan.table.drawn])
            self.markers, unread = read_markers(self.recording)
            self.recording.notes += unread
            self._analyse()
        except StreamEcgError as error:
            self.trouble = str(error)
        except OSError as error:
            self.trouble = (
                f"The analysis stopped: {error.strerror}. Free some space for temporary files."
            )
        except Exception as error:
            self.trouble = f"Unexpected {error!r}; please report it, with the file."

    def _analyse(self) -> None:
        from streamecg.measures.breathing import beat_shape
        from streamecg.pipeline.compile_units import compile_units
        from streamecg.pipeline.hrv import hrv
        from streamecg.pipeline.pipeline import Pipeline
        from streamecg.pipeline.precompile import precompile
        from streamecg.pipeline.tracks import measure_tracks
        from streamecg.spectra import SPECTRA
        from streamecg.study.summary import Summary

        settings, fs = self.plan.settings, self.info.fs
        precompile(
            compile_units(self.recording.info, self.plan),
            lambda *count: setattr(self, "_compiling", compiling_text(*count)),
        )
        # The window calls these itself, and must not be the one to compile them.
        for name in settings.spectrum:
            stage = SPECTRA[name].build(fs, settings)
            stage.process(np.zeros((round(fs * (stage.delay + 1)), stage.channels)))
        hrv(np.ones(4), detrend=settings.detrend, fill=settings.fill)
        measures = [name for name in self.plan.measures if name in _MEASURES] or ["none"]
        pipeline = Pipeline(
            self.recording.info,
            settings,
            spectrum="none",
            measure=measures,
            labels="on",
            others="drop",
            rate="auto",
            bands="auto",
            spectrum_channels=(),
        )
        summary = Summary(pipeline)
        self.unusable, self.shapes = (
            summary.unusable,
            RingBuffer(beat_shape.COLUMNS, room=self._room),
        )
        self.tracks = {
            t.name: (t, RingBuffer(1 + len(t.fields), room=self._room))
            for t in measure_tracks(pipeline)
        }
        for block in self._blocks():
            self._keep(out := pipeline.process(block))
            summary.add(out)
        self._keep(out := pipeline.flush())
        summary.add(out)
        self.is_paced = self._shows_pacing()
        self.is_done = not self._stopping.is_set()

    def _shows_pacing(self) -> bool:
        drawn = self.plan.table.drawn
        if self.plan.heart_scale != 1 or self.lead not in drawn:
            return False

        def read(first: int, end: int) -> Array:
            return self.raw.read(first, min(end, self.raw.end))[:, drawn.index(self.lead)]

        return is_paced(read, self.info.fs, self.beats.rows["time"])

    def _keep(self, out: Output) -> None:
        self.beats.append(np.array([beat.row for beat in out.beat_table], ROW))
        self.fetal_times.append(np.array([beat.time for beat in out.fetal_beats]))
        for name, rows in out.tracks.items():
            self.tracks[name][1].append(np.column_stack((rows.times, rows.values)))
            if name == "breathing" and rows.per_beat:
                self.shapes.append(np.column_stack((rows.per_beat.times, rows.per_beat.values)))
        self.hint = next((event.detail for event in out.events if event.kind == "hint"), self.hint)
        self._leads.update(beat.lead for beat in out.labelled)
        self.lead = max(self._leads, key=self._leads.__getitem__, default=self.lead)
        self.clean.append(out.drawn)
