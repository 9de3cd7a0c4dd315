"""Runs a recording through a pipeline, and writes every result into a folder."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.output import Output
from streamecg.core.stage import Array
from streamecg.core.tracks import beat_rows
from streamecg.io.files.beat_marks import BeatMarks
from streamecg.io.files.clean_signal import FORMAT_VERSION, CleanSignal
from streamecg.io.files.formats import Format
from streamecg.io.files.recording import Marker, Recording
from streamecg.io.files.spool import Spool, write_npz
from streamecg.io.files.text.writer import write_markers
from streamecg.io.files.track_writers import writer_for
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.tracks import beats_track, measure_tracks
from streamecg.study.epochs import (
    COLUMNS,
    EpochMeasures,
    Row,
    epochs_of,
    write_table,
)
from streamecg.study.jobs.result_names import SUMMARY
from streamecg.study.summary import Summary
from streamecg.study.table_files import TableFiles

Progress = Callable[[int, int], None]
_BLOCK_SECONDS = 400


class Outcome(NamedTuple):
    """What a command tells of one recording, and puts in the group table."""

    summary: dict[str, Any]
    epochs: list[Row]


class Results:
    """Files are named ``base-…``. Spools go beside the folder that ``base`` is in."""

    def __init__(self, recording: Recording, pipeline: Pipeline, base: Path, *, plot: bool) -> None:
        self._recording, self._pipeline, self._base = recording, pipeline, base
        scratch, info = base.parent.parent, pipeline.clean_info
        self._clean = Spool(scratch / "clean", info.channels)
        self._spectra = {
            name: Spool(scratch / name, len(stage.freqs), stage.dtype)
            for name, stage in pipeline.steps.spectra.stages.items()
        }
        self._beats_track = beats_track(pipeline.settings)
        tracks = [self._beats_track, *measure_tracks(pipeline)]
        self._writers = {t.name: writer_for(t, self._named(f"-{t.name}"), info.fs) for t in tracks}
        self._beats = BeatMarks(scratch / "beat-marks")
        self._table = TableFiles(
            self._named("-intervals.csv"), self._named("-rr.txt"), scratch / "intervals"
        )
        self._epochs = EpochMeasures(scratch, pipeline.info, pipeline.steps.time_base)
        self._summary, self._overview = Summary(pipeline), None
        if plot:
            from streamecg.study.report.page import Overview

            self._overview = Overview(pipeline, recording.length)

    def gather(self, progress: Progress | None) -> int:
        """Processes the whole recording; returns the number of samples."""
        for block, out in self._outputs():
            self._clean.append(out.clean)
            for name, spool in self._spectra.items():
                spool.append(out.spectra[name].values)
            for rows in (beat_rows(self._beats_track, out.labelled), *out.tracks.values()):
                self._writers[rows.track.name].append(rows)
                if rows.beats:
                    self._beats.append(rows)
            self._table.append(out.beat_table)
            self._epochs.add(out.tracks)
            self._summary.add(out)
            if self._overview:
                self._overview.add(block, out)
            if progress:
                progress(self._clean.rows, self._recording.length)
        return self._clean.rows

    def write(self, format: Format, source: str, epoch: float | None) -> Outcome:
        """Finishes every file. ``epoch`` is the seconds of each epoch, if markers do not set them."""
        for writer in self._writers.values():
            writer.close()
        markers, notes = self._markers()
        if markers:
            write_markers(self._named("-markers.csv"), markers)
        start, info = self._recording.start, self._pipeline.clean_info
        notes += format.write(
            self._base, CleanSignal(self._clean, info, start, markers, self._beats)
        )
        for name, spool in self._spectra.items():
            stage = self._pipeline.steps.spectra.stages[name]
            arrays = {"values": spool, "times": np.arange(spool.rows) / stage.column_rate}
            arrays |= {"freqs": stage.freqs, "format_version": FORMAT_VERSION}
            write_npz(self._named(f"-{name}.npz"), arrays)
        table, duration = self._table.whole(), self._clean.rows / info.fs
        epochs = self._epochs.rows(epochs_of(markers, duration, epoch), table)
        write_table(self._named("-epochs.csv"), COLUMNS, epochs)
        whole = self._epochs.whole(table, duration)
        summary = self._summary.result(
            source, self._clean.rows, start, [*self._recording.notes, *notes], whole
        )
        if self._overview:
            self._overview.save(self._named("-overview.png"), summary, whole, markers)
        self._named(SUMMARY).write_text(json.dumps(summary, indent=2) + "\n")
        return Outcome(summary, epochs)

    def _markers(self) -> tuple[list[Marker], list[str]]:
        """The input's markers, but for other people's beat labels; or a note on why there are none."""
        try:
            return [marker for marker in self._recording.annotations() if not marker.is_beat], []
        except StreamEcgError as error:
            return [], [f"The markers are left out. {error}"]

    def _named(self, ending: str) -> Path:
        return Path(f"{self._base}{ending}")

    def _outputs(self) -> Iterator[tuple[Array, Output]]:
        step = round(_BLOCK_SECONDS * self._pipeline.info.fs)
        for block in self._recording.blocks():
            for first in range(0, len(block), step):
                part = block[first : first + step]
                yield part, self._pipeline.process(part)
        yield np.empty((0, self._pipeline.info.channels)), self._pipeline.flush()
