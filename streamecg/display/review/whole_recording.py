"""A recording under review, as the traces see it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.display.common.interval_plot import SECONDS as INTERVAL_SECONDS
from streamecg.display.common.interval_plot import Tachogram
from streamecg.display.common.shown import ShownBeat, Store
from streamecg.heart.beat_table import BeatTable
from streamecg.heart.episodes import Episode, outside
from streamecg.live.messages import Mark
from streamecg.study.review.analysis import Analysis
from streamecg.study.review.editing import Editor

if TYPE_CHECKING:  # it loads numba, which the first picture does not need
    from streamecg.study.review.epoch_results import EpochResults


class _Signal(NamedTuple):
    rate: float
    ring: Store


class WholeRecording:
    """A recording under review, as the plots read it.

    Beats are the ``editor``'s, once there is one.

    The ``epoch_results`` are None while they are being worked out.
    """

    oldest = 0.0

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.info, self.newest = analysis, analysis.info, analysis.duration
        self.raw, self.clean = (
            _Signal(self.info.fs, rows) for rows in (analysis.raw, analysis.clean)
        )
        self.editor: Editor | None = None
        self.epoch_results: EpochResults | None = None

    @property
    def table(self) -> BeatTable:
        return self.editor.table if self.editor else self.analysis.table

    @property
    def has_heart(self) -> bool:
        """Whether it has beats, or is said to be an ECG, or may yet turn out to be one."""
        plan = self.analysis.plan
        is_open = bool(plan.leads) and not (self.analysis.is_done or plan.heart_is_unsure)
        return plan.says_ecg or is_open or len(self.table.rows) > 0

    @property
    def channel(self) -> int:
        """The row of the lead."""
        channels = self.analysis.plan.table.drawn
        return channels.index(self.analysis.lead) if self.analysis.lead in channels else 0

    @property
    def conditions(self) -> list[tuple[str, float, float]]:
        """Returns the name, start and end of each condition."""
        return [
            epoch[:3]
            for epoch in (self.epoch_results.epochs if self.epoch_results else ())
            if epoch.marker
        ]

    @property
    def episodes(self) -> list[Episode]:
        return self.epoch_results.episodes if self.epoch_results else []

    def tachogram(self, seen: tuple[float, float]) -> Tachogram:
        """The intervals around these seconds."""
        scale = self.analysis.time_base.scale
        length = min(max(INTERVAL_SECONDS / scale, seen[1] - seen[0]), self.newest)
        start = min(max(sum(seen) / 2 - length / 2, 0), self.newest - length)
        beats = [beat for beat in self.table.judged(start, start + length, scale) if beat.rr > 0]
        times, lengths, reasons = (
            np.array([(b.row.time, b.rr, b.reason) for b in beats]).reshape(-1, 3).T
        )
        return Tachogram(
            times, lengths, reasons.astype(int), (start, start + length), seen, self.conditions
        )

    def beats_between(self, start: float, end: float) -> Iterator[ShownBeat]:
        beats, fetal = self.table.rows, self.analysis.fetal_times.rows
        for time, label, *_, corrected in beats[
            slice(*np.searchsorted(beats["time"], (start, end)))
        ].tolist():
            yield ShownBeat(time, label, corrected)
        for time in fetal[slice(*np.searchsorted(fetal, (start, end)))].tolist():
            yield ShownBeat(time, "", is_fetal=True)

    def peak_near(self, time: float, reach: float) -> float:
        """The time of the lead's largest swing within ``reach`` seconds, finer than a sample."""
        fs = self.info.fs
        first = round((time - reach) * fs)
        near = self.clean.ring.read(
            first, round((time + reach) * fs) + 1, slice(self.channel, self.channel + 1)
        )[:, 0]
        if not np.isfinite(near).all():
            raise StreamEcgError("There is no signal there.")
        swings = np.abs(near - np.median(near))
        top = int(swings[1:-1].argmax()) + 1
        left, middle, right = swings[top - 1 : top + 2].tolist()
        shift = (
            0.5 * (left - right) / (left - 2 * middle + right) if middle > max(left, right) else 0.0
        )
        return (first + top + shift) / fs

    def marks(self) -> list[Mark]:
        """Returns all of the recording's marks, in order."""
        analysed = self.analysis.clean.end / self.info.fs
        marks = [Mark("marker", m.time, m.text, m.duration) for m in self.analysis.markers]
        marks += [
            Mark("excluded", start, "excluded", end - start) for start, end in self.table.excluded
        ]
        marks += [Mark("episode", e.start, str(e), e.duration) for e in self.episodes]
        fibrillation = [(e.start, e.start + e.duration) for e in self.episodes if e.kind == "vf"]
        for stretch in list(self.analysis.unusable) if self.has_heart else ():
            span = stretch["start"], analysed if stretch["end"] is None else stretch["end"]
            text = f"unusable: {stretch['reason']}"
            marks += [Mark("unusable", a, text, b - a) for a, b in outside(span, fibrillation)]
        return sorted(marks, key=lambda mark: mark.time)

    def marks_between(self, start: float, end: float) -> list[Mark]:
        return [
            mark for mark in self.marks() if mark.time < end and mark.time + mark.duration >= start
        ]

    def rows_between(self, track: str, start: float, end: float) -> Array:
        if track not in self.analysis.tracks:
            return np.empty((0, 1))
        rows = self.analysis.tracks[track][1].rows
        return rows[slice(*np.searchsorted(rows[:, 0], (start, end)))]
