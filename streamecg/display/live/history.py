"""The last minutes of everything that the window was sent."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from streamecg.core.beat_row import Reason
from streamecg.core.results import Beat
from streamecg.core.stage import Array, mark_missing
from streamecg.core.tracks import Rows, Track
from streamecg.display.common.shown import Picture, RecentRows, ShownBeat
from streamecg.live.messages import Layout, Mark, Samples
from streamecg.measures.variability.method import IntervalSpectrum

# Enough for the five minutes of the trend and of the variability plots.
SECONDS = 330
# Wide, fast streams are kept as the lowest and highest of each few samples, to stay under this.
_MOST_VALUES = 40_000_000
# Room for a heart at 300 bpm, and for several pulses with each beat.
_MOST_BEATS, _MOST_MARKS = 5 * SECONDS, 20 * SECONDS
# Marks come out of order by up to this many seconds, and a label up to this many beats late.
_MARK_DISORDER, _LABEL_LAG = 5, 40


class ShownInterval(NamedTuple):
    """An interval of ``rr`` seconds that ends at ``time``, and the reason if it is not used."""

    time: float
    rr: float
    reason: Reason


class Signal:
    """A ring of samples at ``rate``, which is below the stream's only when that is very large."""

    def __init__(self, fs: float, channels: int) -> None:
        self._step = math.ceil(SECONDS * fs * channels / _MOST_VALUES)
        self.rate = fs / self._step
        self.ring = RecentRows(round(SECONDS * self.rate), channels)
        self._rest, self._next = np.empty((0, channels)), 0

    def write(self, start: int, rows: Array) -> None:
        """Puts samples at the stream's index ``start``."""
        with np.errstate(over="ignore"):
            rows = mark_missing(rows)
        if self._step == 1:
            self.ring.write(start, rows)
            return
        group = 2 * self._step
        if start == self._next:
            start -= len(self._rest)
            rows = np.concatenate((self._rest, rows))
        self._next = start + len(rows)
        start, rows = start + -start % group, rows[-start % group :]
        whole = len(rows) // group * group
        groups = rows[:whole].reshape(-1, group, rows.shape[1])
        self._rest = rows[whole:]
        if whole:
            extremes = np.stack((groups.min(axis=1), groups.max(axis=1)), axis=1)
            self.ring.write(start // self._step, extremes.reshape(-1, rows.shape[1]))


class History:
    """What the monitor draws from; it has the form of ``Shown``."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.info = layout.info.pick(layout.channels)
        self.raw, self._clean = (Signal(self.info.fs, self.info.channels) for _ in range(2))
        self.pictures: dict[str, Picture] = {}
        self.beats: deque[Beat] = deque(maxlen=_MOST_BEATS)
        # The beats of a second heart, and the newest rows of each measure.
        self.other_beats: deque[Beat] = deque(maxlen=_MOST_BEATS)
        self.newest_rows: dict[str, Rows] = {}
        self.intervals: deque[ShownInterval] = deque(maxlen=_MOST_BEATS)
        self.interval_spectrum: IntervalSpectrum | None = None
        self.marks: deque[Mark] = deque(maxlen=_MOST_MARKS)
        self._tracks: dict[str, Array] = {}

    def take_over(self, old: "History") -> None:
        """Keeps all of an earlier history that the channels have in common with it."""
        self.beats, self.other_beats, self.marks = old.beats, old.other_beats, old.marks
        self.intervals, self.pictures, self._tracks = old.intervals, old.pictures, old._tracks
        if self.raw.rate != old.raw.rate:
            return
        columns = [
            old.info.labels.index(name) if name in old.info.labels else -1
            for name in self.info.labels
        ]
        for ours, theirs in ((self.raw.ring, old.raw.ring), (self._clean.ring, old._clean.ring)):
            rows = theirs.read(theirs.start, theirs.end)[:, columns]
            ours.write(theirs.start, np.where(np.array(columns) < 0, np.nan, rows))

    def forget_tracks(self, tracks: Iterable[Track]) -> None:
        """Drops the rows of tracks that have ended, or whose fields are now others."""
        for track in tracks:
            self._tracks.pop(track.name, None)
            self.newest_rows.pop(track.name, None)

    def beats_between(self, start: float, end: float) -> Iterator[ShownBeat]:
        for beats, is_fetal in ((self.beats, False), (self.other_beats, True)):
            for beat in takewhile(lambda beat: beat.time >= start, reversed(beats)):
                if beat.time < end:
                    yield ShownBeat(beat.time, beat.label, is_fetal=is_fetal)

    def intervals_between(self, start: float, end: float) -> Array:
        """Returns the times, lengths and reasons of the intervals in a span, as three rows."""
        near = takewhile(lambda interval: interval.time > start, reversed(self.intervals))
        return (
            np.array([interval for interval in near if interval.time <= end][::-1]).reshape(-1, 3).T
        )

    def marks_between(self, start: float, end: float) -> list[Mark]:
        earliest = start - _MARK_DISORDER
        near = list(takewhile(lambda m: m.time + m.duration > earliest, reversed(self.marks)))
        return [m for m in reversed(near) if m.time < end and m.time + m.duration >= start]

    def rows_between(self, track: str, start: float, end: float) -> Array:
        rows = self._tracks.get(track, np.empty((0, 1)))
        return rows[slice(*np.searchsorted(rows[:, 0], (start, end)))]

    @property
    def is_raw(self) -> bool:
        """Whether nothing has been cleaned yet, as on a first run."""
        return not self._clean.ring.end

    @property
    def clean(self) -> Signal:
        return self.raw if self.is_raw else self._clean

    @property
    def newest(self) -> float:
        return self.clean.ring.end / self.clean.rate

    @property
    def oldest(self) -> float:
        return self.clean.ring.start / self.clean.rate

    def add(self, samples: Samples) -> None:
        """Takes in the signals, beats, tracks and spectra of one message."""
        out = samples.output
        self.raw.write(samples.raw_start, samples.raw)
        if len(out.clean):
            self._clean.write(samples.clean_start, out.clean)
        self.beats.extend(out.beats)
        for name, rows in out.tracks.items():
            if len(rows):
                self.newest_rows[name] = rows
                self.other_beats.extend(rows.beats)
                new = np.column_stack((rows.times, rows.values))
                kept = self.rows_between(name, self.oldest, math.inf)
                self._tracks[name] = np.concatenate((kept, new)) if len(kept) else new
        self.intervals.extend(
            ShownInterval(b.row.time, b.rr, b.reason)
            for b in out.beat_table
            if not math.isnan(b.rr)
        )
        self.interval_spectrum = samples.interval_spectrum or self.interval_spectrum
        for labelled in out.labelled:
            for back in range(1, min(len(self.beats), _LABEL_LAG) + 1):
                if self.beats[-back].time == labelled.time:
                    self.beats[-back] = labelled
                    break
        for name, columns in out.spectra.items():
            rate = self.layout.column_rates.get(name)
            if rate and len(columns.times):
                picture = self.pictures.get(name)
                if (
                    not picture
                    or picture.rate != rate
                    or not np.array_equal(picture.freqs, columns.freqs)
                ):
                    picture = self.pictures[name] = Picture(columns, rate, round(SECONDS * rate))
                picture.ring.write(math.floor(columns.times[0] * rate + 0.499), columns.values)


def history_for(layout: Layout, old: History | None) -> History:
    """The history for a new layout: the old one if it has the same channels, or else a new one.

    After a fresh start it keeps nothing, as that may be another person's.
    """
    old = old if old and old.layout.fresh_starts == layout.fresh_starts else None
    history = old if old and old.info == layout.info.pick(layout.channels) else History(layout)
    if old and history is not old:
        history.take_over(old)
    if old:
        fields = {track.name: track.fields for track in layout.measures}
        history.forget_tracks(t for t in old.layout.measures if fields.get(t.name) != t.fields)
    history.layout = layout
    return history
