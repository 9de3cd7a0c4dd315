"""Drives one pipeline: the cleaned signal goes out at once, and the rest when there is time."""

from typing import NamedTuple

import numpy as np

from streamecg.core.output import Output
from streamecg.core.stage import Array
from streamecg.heart.labels.segments import LONGEST_WAIT
from streamecg.live.messages import Mark
from streamecg.live.publisher import Publisher
from streamecg.live.reporter import Reporter
from streamecg.live.view_feed import ViewFeed
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.tracks import CLEAN, rows_of, tracks_of
from streamecg.timing.stamp_log import StampLog
from streamecg.timing.timeline import Piece
from streamecg.timing.true_rate import TrueRate

# A longer gap is passed to the stages as this long, by when every one of them has noticed.
_LONGEST_FILL = 3.5
_MARKED_SECONDS = 0.2
_LONGEST_BLOCK = 8192
# Beats are looked for once this much signal has gathered, which is one frame of the detector.
_BEAT_SECONDS = 0.025
# The same for spectra and measures, with and without a window that must scroll smoothly.
_DRAWN_SECONDS, _UNDRAWN_SECONDS = 0.05, 0.14


class Place(NamedTuple):
    """Where the next sample would lie on the views' time axis, and the stamp of the last one."""

    seconds: float = 0.0
    stamp: float = np.nan


class Engine:
    """It goes on ``after`` another one. ``last_pushed`` is the stamp of the newest cleaned sample."""

    def __init__(
        self,
        pipeline: Pipeline,
        true_rate: TrueRate,
        publisher: Publisher,
        reporter: Reporter,
        after: Place,
    ) -> None:
        self.pipeline = pipeline
        self._true_rate = true_rate
        self._start = round(after.seconds * pipeline.info.fs)
        self._publisher, self._reporter, self._fs = publisher, reporter, pipeline.info.fs
        self._tracks = tracks_of(pipeline)
        self._log = StampLog(self._fs, _LONGEST_BLOCK)
        self._view = ViewFeed(pipeline, self._start) if reporter.is_drawn else None
        self._cleaned = self._searched = self._analysed = 0
        self._label_due = np.inf
        self._last_stamp, self.last_pushed = after.stamp, np.nan

    @property
    def end(self) -> Place:
        return Place((self._start + self._log.count) / self._fs, self._last_stamp)

    @property
    def seconds(self) -> float:
        """Of signal so far."""
        return self._log.count / self._fs

    @property
    def unsearched(self) -> float:
        """Seconds of signal that wait for ``catch_up``; 0 while too few to be worth it."""
        seconds = (self._log.count - self._searched) / self._fs
        return seconds if seconds >= _BEAT_SECONDS else 0.0

    def view_time(self, stamp: float) -> float:
        """Where a moment near the newest sample lies on the views' time axis."""
        return (
            self.end.seconds
            + ((stamp - self._last_stamp) * self._true_rate.per_second - 1) / self._fs
        )

    def feed(self, piece: Piece) -> None:
        """Cleans and publishes; ``catch_up`` does the slower work."""
        samples, stamps, lost = piece
        if (
            not self._log.count and self._last_stamp < stamps[0]
        ):  # since another engine's last sample
            lost = max(round((stamps[0] - self._last_stamp) * self._true_rate.per_second) - 1, 0)
        if lost:
            self._pass_gap(lost, float(stamps[0]))
        for first in range(0, len(stamps), _LONGEST_BLOCK):
            if first:
                self.catch_up()
            block = slice(first, first + _LONGEST_BLOCK)
            self._clean(samples[block], stamps[block], real=True)
        self._last_stamp = float(stamps[-1])

    def interrupt(self) -> None:
        """Lets no interval span this point."""
        self._fill(1, 0.0)

    def catch_up(self, *, everything: bool = False) -> None:
        gathering = _DRAWN_SECONDS if self._view else _UNDRAWN_SECONDS
        is_due = everything or self._log.count - self._analysed >= gathering * self._fs
        if everything or self.unsearched:
            self._searched = self._log.count
            found = self.pipeline.find_beats()
            if found.beats or found.events:
                self._publish(found)
                is_due = True  # a beat settles the label of the one before it
        if self.seconds >= self._label_due:  # no next beat has come
            is_due, self._label_due = True, np.inf
        if is_due:
            self._analysed = self._log.count
            self._publish(self.pipeline.analyse())
            if self._view and (message := self._view.take()):
                self._reporter.send(message)

    def adopt_spectra(self, other: Pipeline) -> bool:
        """Takes over the other's spectra, if nothing else differs."""
        self.catch_up(everything=True)
        is_adopted = self.pipeline.adopt_spectra(other)
        self._tracks = tracks_of(self.pipeline)
        return is_adopted

    def finish(self) -> None:
        """Publishes all that the stages were holding back."""
        if self._log.count:
            self._clean(
                np.empty((0, self.pipeline.info.channels)), np.empty(0), real=False, last=True
            )
            self.catch_up(everything=True)

    def _pass_gap(self, lost: int, next_stamp: float) -> None:
        began = self.end.seconds
        count = min(lost, round(_LONGEST_FILL * self._fs)) if self._log.count else 0
        self._fill(count, (next_stamp - self._last_stamp) / (lost + 1))
        if self._view and lost > count:
            self.catch_up(everything=True)
            self._view.skip(lost - count)
        self._start += lost - count
        if lost > _MARKED_SECONDS * self._fs:
            self._reporter.send(
                Mark("outage", began, f"no signal for {lost / self._fs:.1f} s", lost / self._fs)
            )

    def _fill(self, count: int, step: float) -> None:
        """Gives the stages ``count`` missing samples, ``step`` seconds apart; none is published."""
        if self._log.count:
            missing = np.full((count, self.pipeline.info.channels), np.nan)
            self._clean(missing, self._last_stamp + step * np.arange(1, count + 1), real=False)

    def _clean(self, samples: Array, stamps: Array, *, real: bool, last: bool = False) -> None:
        clean = self.pipeline.clean(samples, last=last)
        if len(clean) == len(stamps) and self._cleaned == self._log.count:  # no look-ahead
            if real:
                self._push_clean(clean, stamps)
            self._log.append(stamps, real=real)
        else:
            self._log.append(stamps, real=real)
            earlier_stamps, is_real = self._log.of_samples(self._cleaned, len(clean))
            self._push_clean(clean[is_real], earlier_stamps[is_real])
        self._cleaned += len(clean)
        if prompt := {name: r for name, r in self.pipeline.measure_promptly().items() if len(r)}:
            self._publish(Output(clean[:0], tracks=prompt))
        if self._view:
            self._view.add_input(samples)

    def _push_clean(self, clean: Array, stamps: Array) -> None:
        if len(stamps):
            self._publisher.push(CLEAN, clean, stamps.tolist())
            self.last_pushed = stamps[-1]

    def _publish(self, out: Output) -> None:
        if out.beats:
            self._label_due = out.beats[-1].time + LONGEST_WAIT / self.pipeline.plan.heart_scale
        out = self._true_rate.output(out)
        for rows in rows_of(out, self._tracks):
            stamps, is_real = self._log.at_times(rows.times)
            kept = is_real if rows.track.rate else slice(None)
            self._publisher.push(rows.track.name, rows.values[kept], stamps[kept].tolist())
        for event in out.events:
            self._reporter.say(str(event))
        if self._view:
            self._view.add_output(out)
