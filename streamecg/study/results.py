"""Runs a recording through a pipeline, and writes the results that need its signal."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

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
from streamecg.measures import FETAL_BEATS
from streamecg.measures.breathing import beat_shape
from streamecg.measures.breathing.track import Breathing
from streamecg.measures.waves.network import BOUNDARIES
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.tracks import beats_track, measure_tracks
from streamecg.study.cached_analysis import WAVE_FIELDS, CachedAnalysis
from streamecg.study.feeding import outputs
from streamecg.study.strips import StripChoice
from streamecg.study.summary import Summary
from streamecg.study.table_files import TableFiles

Progress = Callable[[int, int], None]
# The fields that are kept, by track.
_KEPT = {
    "waves": (*BOUNDARIES, *WAVE_FIELDS),
    "rhythm": ("vf",),
    "breathing": ("rate",),
    FETAL_BEATS: ("hr",),
}
# The breathing rate is estimated for one row in so many.
_BREATHING_ROWS = 8


class Results:
    """Files are named ``base-…``. Spools go beside the folder that ``base`` is in."""

    def __init__(self, recording: Recording, pipeline: Pipeline, base: Path) -> None:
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
        self._table = TableFiles(base, scratch / "intervals")
        self._kept = {name: Spool(scratch / f"of-{name}", 1 + len(_KEPT[name])) for name in _KEPT}
        self._shapes = Spool(scratch / "shapes", beat_shape.COLUMNS)
        self._strips = StripChoice(pipeline.plan, info.fs, scratch / "raw")
        self._summary = Summary(pipeline)

    def gather(self, progress: Progress | None) -> int:
        """Processes the whole recording; returns the number of samples."""
        for block, out in outputs(self._recording, self._pipeline):
            self._strips.add(block)
            self._clean.append(out.clean)
            for name, spool in self._spectra.items():
                spool.append(out.spectra[name].values)
            for rows in (beat_rows(self._beats_track, out.labelled), *out.tracks.values()):
                self._writers[rows.track.name].append(rows)
                if rows.beats:
                    self._beats.append(rows)
            self._keep(out)
            if progress:
                progress(self._clean.rows, self._recording.length)
        return self._clean.rows

    def write(self, format: Format, source: Path, markers: Sequence[Marker]) -> CachedAnalysis:
        """Finishes every file."""
        for writer in self._writers.values():
            writer.close()
        if markers:
            write_markers(self._named("-markers.csv"), markers)
        start, info = self._recording.start, self._pipeline.clean_info
        plan = self._pipeline.plan
        kept = [
            column for column, channel in enumerate(plan.given_out) if channel not in plan.channels
        ]
        notes = format.write(
            self._base,
            CleanSignal(
                self._clean, info, start, markers, self._beats, kept, self._recording.task_time
            ),
        )
        for name, spool in self._spectra.items():
            stage = self._pipeline.steps.spectra.stages[name]
            arrays = {"values": spool, "times": np.arange(spool.rows) / stage.column_rate}
            arrays |= {"freqs": stage.freqs, "format_version": FORMAT_VERSION}
            write_npz(self._named(f"-{name}.npz"), arrays)
        return self._cached_analysis(source, markers, notes)

    def _keep(self, out: Output) -> None:
        self._table.append(out.beat_table)
        self._summary.add(out)
        for name, rows in out.tracks.items():
            if name in _KEPT and len(rows):
                self._kept[name].append(
                    np.column_stack([rows.times, *(rows[f] for f in _KEPT[name])])
                )
            if name == "breathing" and rows.per_beat:
                self._shapes.append(np.column_stack((rows.per_beat.times, rows.per_beat.values)))

    def _cached_analysis(
        self, source: Path, markers: Sequence[Marker], notes: Sequence[str]
    ) -> CachedAnalysis:
        recording, info, table = self._recording, self._pipeline.info, self._table.whole()
        waves, vf, breathing, fetal = (spool.whole() for spool in self._kept.values())
        fetal_times = fetal[:, 0] if self._pipeline.fetal_vitals else None
        return CachedAnalysis(
            recording.title(source),
            self._summary.result(
                source.name, self._clean.rows, recording.start, [*recording.notes, *notes]
            ),
            table,
            self._clean.rows / info.fs,
            participant=recording.participant,
            labels=[*info.labels],
            units=[*info.units],
            markers=[*markers],
            warnings=self._summary.advice(self._clean.rows / info.fs),
            strips=self._strips.chosen(self._clean, table, waves, fetal_times),
            waves=np.delete(waves, slice(1, 1 + len(BOUNDARIES)), axis=1),
            shapes=self._shapes.whole(),
            vf=vf,
            breathing_rates=self._centred(breathing[::_BREATHING_ROWS]),
            fetal_rates=fetal,
        )

    def _centred(self, rates: Array) -> Array:
        """Each breathing rate at the middle of its span, in step with the markers."""
        middle = np.mean(Breathing.track.span) / self._pipeline.plan.heart_scale
        return np.column_stack((np.maximum(rates[:, 0] + middle, rates[:, 0] / 2), rates[:, 1]))

    def _named(self, ending: str) -> Path:
        return Path(f"{self._base}{ending}")
