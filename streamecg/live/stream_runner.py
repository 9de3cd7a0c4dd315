"""Drives one pipeline from a live source: gives its results their stamps, and publishes them."""

import math
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from streamecg.core.output import Output
from streamecg.core.results import Interval
from streamecg.core.stage import Array, as_block
from streamecg.heart.search import OTHER_HEARTS
from streamecg.live.fast_path import Pushed
from streamecg.live.messages import Mark
from streamecg.live.publisher import Publisher
from streamecg.live.reporter import Reporter
from streamecg.live.view_feed import ViewFeed
from streamecg.measures.canceller import HEART_CANCELLED
from streamecg.pipeline.cancellers import BYPASSED
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.scheduler import SEARCH_SECONDS
from streamecg.pipeline.tracks import CLEAN, rows_of, tracks_of
from streamecg.timing.stamp_log import StampLog
from streamecg.timing.timeline import Chunk
from streamecg.timing.true_rate import TrueRate

# By this long into a gap, every stage has noticed it.
_NOTICED_SECONDS = 3.5
# A gap of more than this is marked on the traces.
_MARKED_SECONDS = 0.2
# A fast replay sends much signal before its rate can be measured, so no more than this waits for that.
_FIRST_WAIT_SECONDS = 3.0
_LONGEST_BLOCK = 8192
# Seconds of signal in a batch of slower work, with and without a window that must scroll smoothly.
_DRAWN_SECONDS, _UNDRAWN_SECONDS = 0.05, 0.14
# Kept chunks are processed again this many at a time.
_CHUNKS_AT_ONCE = 100
_GRAVE_EVENTS = BYPASSED, HEART_CANCELLED, OTHER_HEARTS


class RunnerState(Enum):
    """How much a runner does with its samples. Only a first run goes through all four, in this order."""

    RAW = auto()  # it shows the raw signal, as the kernels for cleaning are still compiling
    CLEANING = auto()  # it publishes the cleaned signal too, but analyses nothing
    CATCHING_UP = auto()  # it analyses what has come; those results are late
    RUNNING = auto()


class Handover(NamedTuple):
    """What a runner leaves to the next one.

    ``seconds`` is where its next sample would lie on the views' time axis, and ``stamp`` is that
    of its last one. ``intervals`` are its recent ones, in species-scaled time counted back from its end.
    """

    seconds: float = 0.0
    stamp: float = math.nan
    intervals: Sequence[Interval] = ()


class StreamRunner:
    """Runs a pipeline on a source's samples, and publishes the results with their stamps.

    It continues the time axis and the intervals that an earlier runner has left in ``after``.
    Until it analyses, it keeps all its input, so that its numbers are the same as on any other run.
    While it ``withholds``, only the cleaned signal is published, as no other result can be trusted.
    ``last_pushed`` is the stamp of the newest cleaned sample.
    ``next_gap_is`` names a gap's cause for the views.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        true_rate: TrueRate,
        publisher: Publisher,
        reporter: Reporter,
        after: Handover,
        state: RunnerState = RunnerState.RUNNING,
    ) -> None:
        self._true_rate, self._publisher, self._reporter = true_rate, publisher, reporter
        self._after, self._inherited, self.state = after, after.intervals, state
        self.last_pushed, self.withholds = math.nan, False
        self._kept: list[Chunk] = []
        self._was_away, self.next_gap_is = False, ""
        self._start_with(pipeline)

    @property
    def is_analysing(self) -> bool:
        """Whether all its kernels are ready."""
        return self.state in (RunnerState.CATCHING_UP, RunnerState.RUNNING)

    @property
    def seconds(self) -> float:
        """The length of the signal so far."""
        return self._log.count / self._fs

    @property
    def last_stamp(self) -> float:
        """The stamp of the newest sample that has come."""
        return self._last_stamp

    @property
    def view_index(self) -> int:
        """The index that its next sample would have on the views' time axis."""
        return self._start + self._log.count

    @property
    def waiting(self) -> float:
        """Seconds of signal that wait for ``catch_up``; 0 while too few to be worth it."""
        if self.is_analysing:
            return self._scheduler.waiting
        seconds = (self._log.count - self._shown) / self._fs
        return seconds if seconds >= SEARCH_SECONDS else 0.0

    def restart(self, state: RunnerState, pipeline: Pipeline) -> None:
        """Puts all input so far through a fresh pipeline. It is for a runner that does not analyse yet."""
        kept, self._kept, self.state = self._kept, [], state
        self._start_with(pipeline)
        for chunk in _in_fewer_chunks(kept):
            self._feed(chunk)
            self.catch_up()

    def resume(self, true_rate: TrueRate) -> None:
        """Goes on with a source that has come back. The time that it was away is a gap."""
        self._true_rate, self._was_away = true_rate, True

    def view_time(self, stamp: float) -> float:
        """Where a moment near the newest sample lies on the views' time axis."""
        return (
            self._view_end
            + ((stamp - self._last_stamp) * self._true_rate.per_second - 1) / self._fs
        )

    def feed(self, chunk: Chunk) -> None:
        """Cleans and publishes; ``catch_up`` does the slower work."""
        if self._was_away:
            self._was_away = False
            chunk = chunk._replace(lost=max(self._missing_before(chunk.stamps[0]), 1))
        self._feed(chunk)

    def _feed(self, chunk: Chunk) -> None:
        if not self.is_analysing:
            self._kept.append(chunk)
        samples, stamps, lost, _ = chunk
        if not self._log.count:
            self._begin(float(stamps[0]))
        elif lost:
            self._pass_gap(lost, float(stamps[0]))
        # Samples that were held may have shown another rate, and triggers are given out at once.
        self._time_base.stretch = self._true_rate.stretch
        for first in range(0, len(stamps), _LONGEST_BLOCK):
            if first:
                self.catch_up()
            block = slice(first, first + _LONGEST_BLOCK)
            self._clean(samples[block], stamps[block], real=True)
        self._last_stamp = float(stamps[-1])

    @property
    def allows_fast_path(self) -> bool:
        """Whether the next samples follow others, and need nothing of the runner before they are pushed."""
        return self.is_analysing and self._log.count > 0 and self._last_stamp > self._pushed_before

    def note_pushed(self, pushed: Pushed) -> None:
        """Takes samples that the fast path has cleaned and pushed, in place of ``feed``."""
        clean, stamps = self._scheduler.note_cleaned(pushed.raw, pushed.table), pushed.stamps
        self._log.append(stamps, real=True)
        self._last_stamp = self.last_pushed = float(stamps[-1])
        self._cleaned += len(stamps)
        self._follow_cleaning(pushed.raw, clean)
        self._publisher.newest[CLEAN] = pushed.given_out, self.last_pushed
        if self._publisher.sinks.queues or CLEAN in self._publisher.listeners:
            self._publisher.push(CLEAN, pushed.given_out, stamps.tolist(), to_outlet=False)

    def catch_up(self) -> None:
        """Does the work that is due. The first results wait until the true rate has been measured."""
        if not self.is_analysing:
            self._show_signals()
            return
        if not self._true_rate.is_measured and self.seconds < _FIRST_WAIT_SECONDS:
            return
        self._time_base.stretch = self._true_rate.stretch
        for out in self._scheduler.catch_up(_DRAWN_SECONDS if self._view else _UNDRAWN_SECONDS):
            self._publish(out)

    def run_all(self) -> None:
        """Does all the work that can be done."""
        if not self.is_analysing:
            self._show_signals()
            return
        self._time_base.stretch = self._true_rate.stretch
        self._publish(self._scheduler.run_all())

    def adopt(self, other: Pipeline) -> bool:
        """Takes over the spectra of another pipeline, or its cancellers' rule, if nothing else differs."""
        self.run_all()
        is_adopted = self.pipeline.adopt_spectra(other) or self.pipeline.adopt_rule(other)
        self._tracks = tracks_of(self.pipeline)
        return is_adopted

    def finish(self) -> Handover:
        """Publishes all that the stages were holding back."""
        if not (self._log.count and self.is_analysing):
            return Handover(self._view_end, self._last_stamp, self._inherited)
        self._clean(np.empty((0, self.pipeline.info.channels)), np.empty(0), real=False, last=True)
        self.run_all()
        heart, end = self.pipeline.steps.heart, self._time_base.to_stage(self.seconds)
        recent = (
            zip(*map(np.ndarray.tolist, heart.window.held)) if heart and not self.withholds else ()
        )
        intervals = [Interval(time - end, rr, used) for time, rr, used in recent]
        return Handover(self._view_end, self._last_stamp, intervals)

    @property
    def _view_end(self) -> float:
        return self.view_index / self._fs

    def _start_with(self, pipeline: Pipeline) -> None:
        self.pipeline, self._scheduler, self._fs = pipeline, pipeline.scheduler, pipeline.info.fs
        self._time_base, self._tracks = pipeline.steps.time_base, tracks_of(pipeline)
        self._start, self._last_stamp = round(self._after.seconds * self._fs), self._after.stamp
        self._log: StampLog = StampLog(self._fs, _LONGEST_BLOCK)
        self._view = ViewFeed(pipeline, self._start) if self._reporter.is_drawn else None
        self._cleaned = self._shown = 0
        # Cleaned samples up to this stamp have been pushed, and are not pushed again.
        self._pushed_before = -math.inf if math.isnan(self.last_pushed) else self.last_pushed

    def _missing_before(self, stamp: float) -> int:
        """The number of samples that would fit between the last one and this stamp."""
        away = (stamp - self._last_stamp) * self._true_rate.per_second
        return max(round(away) - 1, 0) if math.isfinite(away) else 0

    def _begin(self, stamp: float) -> None:
        """Leaves room for the time since the last runner's end, by which its intervals are older too."""
        lost = self._missing_before(stamp)
        if self._inherited:
            age = self._time_base.to_stage(lost / self._fs)
            aged = [interval._replace(time=interval.time - age) for interval in self._inherited]
            # The last one stands for the break, so that no step spans it.
            self._scheduler.inherit([*aged, Interval(0.0, 0.0, used=False, is_measured=False)])
        self._mark_outage(lost)
        self._skip(lost)

    def _pass_gap(self, lost: int, next_stamp: float) -> None:
        """The stages get a gap at its true length, but for what lies beyond every track's span."""
        self._mark_outage(lost)
        reach = max(track.delay - track.span[0] for track in self._tracks.values())
        count = min(lost, math.ceil(max(reach, _NOTICED_SECONDS) * self._fs))
        stamps = self._last_stamp + (next_stamp - self._last_stamp) / (lost + 1) * np.arange(
            1, count + 1
        )
        for first in range(0, count, _LONGEST_BLOCK):
            self._fill(stamps[first : first + _LONGEST_BLOCK])
            if count > _LONGEST_BLOCK or lost > count:
                self.run_all()
        self._skip(lost - count)

    def _mark_outage(self, lost: int) -> None:
        seconds, cause, self.next_gap_is = lost / self._fs, self.next_gap_is, ""
        if self.is_analysing and (cause or seconds > _MARKED_SECONDS):
            text = cause or f"no signal for {seconds:.1f} s"
            self._reporter.send(Mark("outage", self._view_end, text, seconds))

    def _skip(self, count: int) -> None:
        """Moves the views' time axis on by samples that the pipeline is not given."""
        self._start += count
        if self._view:
            self._view.skip(count)

    def _fill(self, stamps: Array) -> None:
        """Gives the stages missing samples, which are not published."""
        self._clean(np.full((len(stamps), self.pipeline.info.channels), np.nan), stamps, real=False)

    def _clean(self, samples: Array, stamps: Array, *, real: bool, last: bool = False) -> None:
        if self.state is RunnerState.RAW:
            self._log.append(stamps, real=real)
            self._follow_cleaning(samples, np.empty((0, len(self.pipeline.plan.table.drawn))))
            return
        is_level = self._cleaned == self._scheduler.seen
        block = as_block(samples, self.pipeline.info.channels)
        clean = self._scheduler.clean(block, last=last)
        given_out = self._scheduler.given_out(clean, block)
        if slower := self.pipeline.steps.output_rate:
            self._log.append(stamps, real=real)
            # Beside a gap, the filter reaches over samples that are missing.
            is_whole = np.isfinite(given_out).any(axis=1)
            if is_whole.any():
                times = slower.times_of(len(given_out))[is_whole]
                self._push_clean(given_out[is_whole], self._log.at_times(times)[0])
        elif is_level and len(clean) == len(stamps):  # with no look-ahead, the push comes first
            if real:
                self._push_clean(given_out, stamps)
            self._log.append(stamps, real=real)
        else:
            self._log.append(stamps, real=real)
            earlier_stamps, is_real = self._log.of_samples(self._cleaned, len(clean))
            self._push_clean(given_out[is_real], earlier_stamps[is_real])
        self._cleaned += len(clean)
        self._follow_cleaning(samples, clean)

    def _follow_cleaning(self, samples: Array, clean: Array) -> None:
        if self._view:
            self._view.add_input(samples)
        if self.is_analysing:
            if out := self._scheduler.take_low_latency():
                self._publish(out)
        elif self._view:
            self._view.add_output(Output(clean))

    def _show_signals(self) -> None:
        """Sends the views the raw and the cleaned signal, while there are no other results."""
        self._shown = self._log.count
        if self._view and (message := self._view.take()):
            self._reporter.send(message)

    def _push_clean(self, clean: Array, stamps: Array) -> None:
        if len(stamps) and stamps[0] <= self._pushed_before:
            clean, stamps = (part[stamps > self._pushed_before] for part in (clean, stamps))
        if len(stamps):
            self._publisher.push(CLEAN, clean, stamps.tolist())
            self.last_pushed = stamps[-1]

    def _publish(self, out: Output) -> None:
        if self.withholds:
            out = Output(out.clean)
        is_late = self.state is RunnerState.CATCHING_UP
        for rows in rows_of(out, self._tracks):
            stamps, is_real = self._log.at_times(rows.times)
            kept = is_real if rows.track.rate else slice(None)
            # Whoever receives a low-latency measure, such as the trigger, acts on it at once.
            is_stale = is_late and rows.track.name in self.pipeline.steps.low_latency
            self._publisher.push(
                rows.track.name,
                rows.values[kept],
                stamps[kept].tolist(),
                to_outlet=not is_stale,
                is_late=is_late,
            )
        if out.beats and (listener := self._publisher.beat_listener):
            stamps, _ = self._log.at_times(np.array([beat.time for beat in out.beats]))
            for beat, stamp in zip(out.beats, stamps.tolist()):
                listener(beat._replace(time=stamp))
        for event in out.events:
            if not (event.kind == "signal lost" and self.pipeline.lacks_heart):
                self._reporter.say(str(event), is_error=event.kind in _GRAVE_EVENTS)
        if self._view:
            self._view.add_output(out)
            if self._scheduler.is_analysed and (message := self._view.take()):
                self._reporter.send(message)


def _in_fewer_chunks(kept: Sequence[Chunk]) -> Iterator[Chunk]:
    """The same samples and gaps in longer chunks, which are quicker to process."""
    groups: list[list[Chunk]] = []
    for chunk in kept:
        if groups and not chunk.lost and len(groups[-1]) < _CHUNKS_AT_ONCE:
            groups[-1].append(chunk)
        else:
            groups.append([chunk])
    for group in groups:
        samples, stamps, lost, _ = zip(*group)
        yield Chunk(np.concatenate(samples), np.concatenate(stamps), lost[0])
