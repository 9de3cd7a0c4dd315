"""Analyses a recording or a file of intervals, and writes the result files of its tracks and beats."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from streamecg.core.beat_row import BeatRow, JudgedBeat, Reason
from streamecg.core.output import Output
from streamecg.core.results import Beat
from streamecg.core.species import TIME_SCALES
from streamecg.core.stage import Array
from streamecg.core.tracks import Content, Rows, Track, beat_rows
from streamecg.heart.beat_table import table_label
from streamecg.heart.intervals import NnIntervalFilter
from streamecg.io.files.clean_signal import FORMAT_VERSION, BeatMarks, CleanSignal
from streamecg.io.files.formats import Format
from streamecg.io.files.intervals.reading import read_intervals
from streamecg.io.files.recording import Marker, ReadOptions, Recording
from streamecg.io.files.spool import Spool, write_npz
from streamecg.io.files.text.writer import write_markers, write_rows
from streamecg.io.files.wfdb.writer import AnnotationFile
from streamecg.measures import BANDS, FETAL_BEATS, MEASURES
from streamecg.measures.breathing import beat_shape
from streamecg.measures.breathing.track import Breathing
from streamecg.measures.heart_rate import HeartRate
from streamecg.measures.waves.network import BOUNDARIES
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.tracks import beats_track, measure_tracks
from streamecg.settings import Settings
from streamecg.study.cached_analysis import WAVE_FIELDS, CachedAnalysis
from streamecg.study.episodes import episodes_of, write_episodes
from streamecg.study.feeding import outputs
from streamecg.study.jobs.result_names import EPISODES
from streamecg.study.report.strips import StripChoice
from streamecg.study.spans import JUDGED, as_array, fetal_table
from streamecg.study.summary import Summary, episode_counts, summary_of_beats

Progress = Callable[[int, int], None]
# The fields that are kept, by track.
_KEPT = {
    "waves": (*BOUNDARIES, *WAVE_FIELDS),
    "rhythm": ("vf",),
    "breathing": ("rate",),
    FETAL_BEATS: ("hr", "rr", "quality"),
}
# The breathing rate is estimated for one row in so many.
_BREATHING_ROWS = 8

# The kinds of episode that are given with --labels off.
_WITHOUT_LABELS = ("pause", "af", "vf")

_NO_SIGNAL = "With no signal, neither noise nor the rhythm is checked"


class TrackWriter(Protocol):
    def append(self, rows: Rows) -> None: ...

    def close(self) -> None: ...


class TableFile:
    """Writes a track to ``base.csv``, with the time in seconds of signal and then each field."""

    def __init__(self, base: Path, track: Track) -> None:
        self._path = Path(f"{base}.csv")
        write_rows(self._path, ["time", *track.fields], [])

    def append(self, rows: Rows) -> None:
        with self._path.open("a") as file:
            row = "%.5f" + ",%.7g" * len(rows.fields) + "\n"
            table = np.column_stack((rows.times, rows.values))
            file.write(row * len(table) % tuple(table.ravel().tolist()))

    def close(self) -> None:
        """Does nothing, because each ``append`` leaves the file whole."""


class BeatFiles:
    """Writes beats to ``base.csv``, and as WFDB annotations to ``base.qrs``."""

    def __init__(self, base: Path, fs: float) -> None:
        self._table = Path(f"{base}.csv")
        self._marks = AnnotationFile(Path(f"{base}.qrs"), fs)
        self._table.write_text("sample,time,rr,hr,quality,delay,label\n")

    def append(self, rows: Rows) -> None:
        self._marks.append((beat.sample, beat.label, "") for beat in rows.beats)
        with self._table.open("a") as file:
            row = "%d,%.5f,%.5f,%.2f,%.3f,%.4f,%s\n"
            file.write("".join([row % (*beat[:5], beat.delay, beat.label) for beat in rows.beats]))

    def close(self) -> None:
        self._marks.close()


def _writer_for(track: Track, base: Path, fs: float) -> TrackWriter:
    return BeatFiles(base, fs) if track.content is Content.BEATS else TableFile(base, track)


class TableFiles:
    """Writes every interval to ``base-intervals.csv``, and the measured ones to ``base-rr.txt``.

    The second file is for Kubios, and is in ms."""

    def __init__(self, base: Path, scratch: Path) -> None:
        self._table, self._listing = Path(f"{base}-intervals.csv"), Path(f"{base}-rr.txt")
        self._spool = Spool(scratch, 1, JUDGED)
        self._table.write_text("time,rr,used,reason\n")
        self._listing.write_text("")

    def append(self, beats: Sequence[JudgedBeat]) -> None:
        with self._table.open("a") as file:
            file.writelines(
                f"{row.time:.5f},{rr:.6f},{not reason:d},{reason.word}\n"
                for row, rr, reason, *_ in beats
                if not math.isnan(rr)
            )
        with self._listing.open("a") as file:
            file.writelines(f"{1000 * beat.rr:.3f}\n" for beat in beats if beat.is_measured)
        self._spool.append(as_array(beats))

    def whole(self) -> Array:
        """Every beat, as ``JUDGED`` rows."""
        return self._spool.whole()[:, 0]


class Results:
    """Runs a recording through a pipeline, and writes the results that need its signal.

    Files are named ``base-…``. Spools go beside the folder that ``base`` is in.
    """

    def __init__(self, recording: Recording, pipeline: Pipeline, base: Path) -> None:
        self._recording, self._pipeline, self._base = recording, pipeline, base
        scratch, fs = base.parent.parent, pipeline.info.fs
        self._clean, self._samples = Spool(scratch / "clean", pipeline.clean_info.channels), 0
        self._spectra = {
            name: Spool(scratch / name, len(stage.freqs), stage.dtype)
            for name, stage in pipeline.steps.spectra.stages.items()
        }
        self._beats_track = beats_track(pipeline.settings)
        tracks = [self._beats_track, *measure_tracks(pipeline)]
        self._writers = {t.name: _writer_for(t, self._named(f"-{t.name}"), fs) for t in tracks}
        self._beats = BeatMarks(scratch / "beat-marks")
        self._table = TableFiles(base, scratch / "intervals")
        self._kept = {name: Spool(scratch / f"of-{name}", 1 + len(_KEPT[name])) for name in _KEPT}
        further = [t for t in tracks[1:] if t.name == BANDS or MEASURES[t.name].plugin]
        self._further = {
            t.name: Spool(scratch / f"further-{t.name}", 1 + len(t.fields)) for t in further
        }
        self._further_columns = {
            t.name: [field if t.name == BANDS else f"{t.name}:{field}" for field in t.fields]
            for t in further
        }
        self._shapes = Spool(scratch / "shapes", beat_shape.COLUMNS)
        self._strips = StripChoice(pipeline.plan, fs, scratch)
        self._summary = Summary(pipeline)

    def gather(self, progress: Progress | None) -> int:
        """Processes the whole recording; returns the number of samples."""
        for block, out in outputs(self._recording, self._pipeline):
            self._strips.add(block, out.drawn)
            self._clean.append(out.clean)
            self._samples += len(out.drawn)
            for name, spool in self._spectra.items():
                spool.append(out.spectra[name].values)
            for rows in (beat_rows(self._beats_track, out.labelled), *out.tracks.values()):
                self._writers[rows.track.name].append(rows)
                if rows.beats:
                    self._beats.append(rows)
            self._keep(out)
            if progress:
                progress(self._samples, self._recording.length)
        return self._samples

    def write(self, format: Format, source: Path, markers: Sequence[Marker]) -> CachedAnalysis:
        """Finishes every result file, and returns the cached analysis."""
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
                self._clean,
                info,
                start,
                markers,
                self._beats,
                kept,
                self._recording.task_time,
                self._filters(),
            ),
        )
        for name, spool in self._spectra.items():
            stage = self._pipeline.steps.spectra.stages[name]
            arrays = {"values": spool, "times": np.arange(spool.rows) / stage.column_rate}
            arrays |= {"freqs": stage.freqs, "format_version": FORMAT_VERSION}
            write_npz(self._named(f"-{name}.npz"), arrays)
        return self._cached_analysis(source, markers, notes)

    def _filters(self) -> list[str]:
        """For each column of the cleaned signal, its high-pass and its notch."""
        plan, hum = self._pipeline.plan, self._pipeline.steps.cleaner.hum
        cutoffs = {c: cleaning.cutoff for cleaning in plan.cleanings for c in cleaning.channels}
        notch = f" N:{hum:.0f}Hz" if hum else ""
        return [
            (f"HP:{cutoffs[c]:g}Hz" if cutoffs[c] else "HP:DC") + notch if c in cutoffs else ""
            for c in plan.given_out
        ]

    def _keep(self, out: Output) -> None:
        self._table.append(out.beat_table)
        self._summary.add(out)
        for name, rows in out.tracks.items():
            if name in _KEPT and len(rows):
                self._kept[name].append(
                    np.column_stack([rows.times, *(rows[f] for f in _KEPT[name])])
                )
            if name in self._further:
                self._further[name].append(
                    np.column_stack((rows.times, rows.values))[_spaced(rows)]
                )
            if name == "breathing" and rows.per_beat:
                self._shapes.append(np.column_stack((rows.per_beat.times, rows.per_beat.values)))

    def _cached_analysis(
        self, source: Path, markers: Sequence[Marker], notes: Sequence[str]
    ) -> CachedAnalysis:
        recording, info, table = self._recording, self._pipeline.info, self._table.whole()
        waves, vf, breathing, fetal = (spool.whole() for spool in self._kept.values())
        fetal_times = fetal[:, 0] if self._pipeline.fetal_vitals else None
        of_fetus, episodes = fetal_table(fetal[:, [0, 2, 3]]), episodes_of(table, vf)
        if self._pipeline.settings.labels == "off":
            episodes = [episode for episode in episodes if episode.kind in _WITHOUT_LABELS]
        write_episodes(self._named(EPISODES), episodes)
        summary = self._summary.result(
            source.name,
            self._samples,
            recording.start,
            [*recording.notes, *notes],
            (table, of_fetus),
        )
        return CachedAnalysis(
            recording.title(source),
            summary
            | {"episodes": episode_counts(episodes), "paced": self._strips.shows_pacing(table)},
            table,
            self._samples / info.fs,
            participant=recording.participant,
            labels=[*info.labels],
            units=[*info.units],
            markers=[*markers],
            warnings=self._summary.advice(self._samples / info.fs),
            strips=self._strips.chosen(table, waves, fetal_times),
            waves=np.delete(waves, slice(1, 1 + len(BOUNDARIES)), axis=1),
            shapes=self._shapes.whole(),
            vf=vf,
            breathing_rates=self._centred(breathing[::_BREATHING_ROWS]),
            fetal_rates=fetal[:, :2],
            fetal_table=of_fetus,
            episodes=episodes,
            episode_strips=self._strips.of_episodes(table, waves, episodes),
            further={name: spool.whole() for name, spool in self._further.items()},
            further_columns=self._further_columns,
        )

    def _centred(self, rates: Array) -> Array:
        """Each breathing rate at the middle of its span, in step with the markers."""
        middle = np.mean(Breathing.track.span) / self._pipeline.plan.heart_scale
        return np.column_stack((np.maximum(rates[:, 0] + middle, rates[:, 0] / 2), rates[:, 1]))

    def _named(self, ending: str) -> Path:
        return Path(f"{self._base}{ending}")


def _spaced(rows: Rows) -> Array:
    """Which rows an epoch needs. Windows of band power that overlap by more than half add nothing."""
    if rows.track.name != BANDS:
        return np.ones(len(rows), bool)
    step = max(int(-rows.track.span[0] * rows.track.rate / 2), 1)
    return np.rint(rows.times * rows.track.rate) % step == 0


def interval_results(
    path: Path, reading: ReadOptions, settings: Settings, base: Path
) -> CachedAnalysis:
    """Analyses a file of intervals, and writes the result files of its intervals and episodes."""
    scale = TIME_SCALES[settings.species]
    read = read_intervals(path, reading, scale)
    rows = [
        BeatRow(
            time,
            table_label(label),
            break_before=Reason.NONE if is_joined else Reason.GAP,
        )
        for time, label, is_joined in zip(read.times.tolist(), read.labels, read.is_joined)
    ]
    judged = [
        beat if is_trusted or beat.reason else beat._replace(reason=Reason.UNTRUSTED)
        for beat, is_trusted in zip(NnIntervalFilter(scale).judge(rows), read.is_trusted)
    ]
    files = TableFiles(base, base.parent.parent / "intervals")
    files.append(judged)
    heart_rate = HeartRate(scale)
    rates = [heart_rate.add(beat.row.time, beat.is_measured) for beat in judged]
    beats = [
        Beat(0, beat.row.time, beat.rr, rate, 1.0, math.nan, 0.0, 0, beat.row.label)
        for beat, rate in zip(judged, rates)
    ]
    by_timing = "" if any(read.labels) else ", and a beat is ectopic only if it is over 20% early"
    # Just past the last beat, so that the whole recording's epoch has it.
    duration = rows[-1].time + 1e-6
    table = files.whole()
    write_episodes(Path(f"{base}{EPISODES}"), episodes := episodes_of(table, np.empty((0, 2))))
    summary = summary_of_beats(
        path.name, beats, table, duration, settings, [*read.notes, f"{_NO_SIGNAL}{by_timing}."]
    )
    summary["episodes"] = episode_counts(episodes)
    return CachedAnalysis(
        path.name,
        summary,
        table,
        duration,
        markers=read.markers,
        warnings=read.warnings,
        episodes=episodes,
    )
