"""Carries samples from the source to the runner, through every stall, loss and return."""

import math
from collections.abc import Iterable, Iterator

from streamecg.core.errors import StreamEcgError
from streamecg.io.lsl.inlet import Inlet, SourceLost
from streamecg.io.lsl.library import pylsl
from streamecg.io.sinks.base import SOURCE
from streamecg.io.stream_header import JUMP, NEXT_RECORDING
from streamecg.live.fast_path import FastPath, Pushed, ReturnLimits, fits
from streamecg.live.inlet_reader import InletReader
from streamecg.live.jumps import Jump, JumpReceiver
from streamecg.live.losses import Losses
from streamecg.live.membership import Membership
from streamecg.live.messages import Connection
from streamecg.live.pipeline_manager import PipelineManager
from streamecg.live.publisher import Publisher
from streamecg.live.reporter import Reporter
from streamecg.live.source import SourceSearch
from streamecg.live.stream_runner import RunnerState, StreamRunner
from streamecg.live.streams import Origin
from streamecg.live.truth import TruthReceiver
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.scheduler import SEARCH_SECONDS
from streamecg.pipeline.tracks import CLEAN
from streamecg.system import garbage_collector
from streamecg.timing.gaps import SHORTEST_BREAK
from streamecg.timing.repeats import Repeat
from streamecg.timing.timeline import Chunk

IDLE_SECONDS = 0.001
_LONGEST_WAIT, _MOST_DEFERRED = 0.05, 0.045
# How long a stop waits for samples that have arrived to be processed.
_DRAIN_SECONDS = 2.0
# The search has listed a new outlet within this many seconds, if it can.
_FOUND_SECONDS = 6.0
# A paused replay's last samples have come within this many seconds.
_LAST_SAMPLES_SECONDS = 0.15
# The user is told of a source that gathers its samples for longer than this.
_LONG_CHUNK_SECONDS = 1.0


class SourceLink:
    """Connects to the source, again and again, and passes its samples on.

    ``reader`` is the present connection, if any.
    """

    def __init__(
        self,
        search: SourceSearch,
        manager: PipelineManager,
        publisher: Publisher,
        reporter: Reporter,
        group: Membership,
    ) -> None:
        self._group, self._patience = group, group.patience
        self._search, self._manager, self._publisher = search, manager, publisher
        self._reporter = reporter
        self._status = reporter.status
        self._now = pylsl().local_clock
        self._losses = Losses(reporter)
        self._truth, self._jumps = TruthReceiver(reporter), JumpReceiver()
        self.reader: InletReader | None = None
        self._last_id: tuple[str, str] | None = None
        self._warned: set[str] = set()
        self._named_in: object = None
        # Since when the search has missed each of our outlets; infinity once that has been said.
        self._unfound_since: dict[str, float] = {}
        # The fast path, if there can be one, and the pipeline that this was decided for.
        self._fast_path: tuple[Pipeline | None, FastPath | None] = None, None
        # By declared rate. A source that comes back is likely to be as wrong about it as before.
        self._true_rates: dict[float, float] = {}

    def connect(self) -> bool:
        """Takes the outlet that the search has found, if it has. The first is not yet opened."""
        inlet = self._search.take()
        if inlet is None:
            return False
        if self.reader:
            self._disconnect(Connection.RESTARTED)
        is_first = self._last_id is None
        self._jumps.follow(inlet.header)
        reader = InletReader(inlet, keeps_stamps=self._truth.follow(inlet.header))
        if fs := self._true_rates.get(inlet.header.info.fs):
            reader.true_rate.expect(fs)
        try:
            self._begin(reader, is_first)
        except (SourceLost, StreamEcgError) as error:
            reader.close()
            if isinstance(error, StreamEcgError):
                if is_first:
                    raise
                self._reporter.connection(Connection.UNUSABLE)
                self._reporter.say(
                    f"{error} Waiting for the source to return with its earlier rate and channels.",
                    is_error=True,
                )
            self._search.note_loss(for_good=isinstance(error, StreamEcgError))
        return True

    @property
    def may_open(self) -> bool:
        """Whether no jump of a replay would pass unnoticed."""
        return self._jumps.is_ready

    def open(self) -> None:
        assert self.reader
        try:
            self.reader.open()
        except SourceLost:
            self._lose()

    def pump(self) -> None:
        """Takes a block or a few.

        Slower work waits until the source is idle, so that liblsl's threads come first.
        """
        reader, runner = self.reader, self._manager.runner
        assert reader
        assert runner
        self._jumps.pull(reader.offset)
        if (
            reader.is_steady
            and not self._jumps.is_expecting
            and runner.allows_fast_path
            and (fast_path := self._fast_path_for(reader, runner))
        ):
            outlet = self._publisher.outlets.by_track[CLEAN].address
            pushed, is_idle = fast_path.run(reader, outlet, _return_limits(runner, self._patience))
            began = self._now()
            count = self._note_pushed(reader, runner, pushed) if pushed else 0
        else:
            parts = reader.receive(IDLE_SECONDS if runner.waiting else _LONGEST_WAIT)
            began, is_idle = self._now(), parts is None
            count = self._deliver(reader, parts or ())
        if is_idle or runner.waiting > self._patience * _MOST_DEFERRED:
            reader.timeline.refit()
            self._manager.follow_rate()
            (self._manager.runner or runner).catch_up()
            if reader.timing.own_stamps:
                self._send_truth()
            is_level = reader.unprocessed <= _MOST_DEFERRED * reader.inlet.rate
            if runner.state is RunnerState.CATCHING_UP and is_level:
                runner.run_all()
                runner.state = RunnerState.RUNNING
        self._manager.load.count(self._now() - began, count / reader.inlet.rate)
        if reader.is_over:
            self._lose()

    def supervise(self) -> None:
        """Looks after an open connection; to be called several times a second."""
        reader, search = self.reader, self._search
        if self._status.connection is Connection.PAUSED and reader is None:
            self._jumps.pull(search.clock_offset)  # the replay itself may have ended since
            self._reporter.connection(self._unless_paused(Connection.GONE))
        if reader is None or not reader.is_open:
            return
        search.last_sample, search.clock_offset = reader.arrived, reader.inlet.clock.measured or 0.0
        is_stalled = reader.is_stalled
        search.note_stall(is_stalled)
        self._manager.follow_others(self._origin(reader.inlet), search.run_outlets)
        self._report_faults(reader)
        self._report_unfound_outlets()
        is_silent = self._now() - reader.arrived > _LAST_SAMPLES_SECONDS and not reader.unprocessed
        if not (is_stalled or (self._jumps.is_paused and is_silent)):
            self._manager.watch_spectra(self._now(), reader.seconds_behind)
            return
        self._deliver(reader, reader.timing.release())
        if self._status.connection is Connection.RECEIVING and self._manager.runner:
            self._manager.runner.run_all()
            self._reporter.connection(self._unless_paused(Connection.STALLED))
        self.connect()

    def close(self) -> None:
        deadline = self._now() + _DRAIN_SECONDS
        try:
            waiting = self.reader.unprocessed if self.reader and self.reader.is_open else 0
            while self.reader and waiting > 0 and self._now() < deadline:
                waiting -= (
                    self._deliver(self.reader, self.reader.receive(0, is_last=True) or ()) or 1
                )
                if self._manager.runner:
                    self._manager.runner.catch_up()
            if self.reader:
                self._end(self.reader, self.reader.unprocessed if waiting > 0 else 0)
            self._manager.close()
            self._losses.sum_up()
        finally:
            self._truth.stop()
            self._jumps.stop()
            if self.reader:
                self.reader.close()

    def _begin(self, reader: InletReader, is_first: bool) -> None:
        if is_first:
            self._reporter.connection(Connection.COMPILING)
            self._reporter.send_status()
        self._group.admit(reader.inlet)
        if not is_first:
            reader.open()  # the kernels are there, and each moment of waiting loses samples
        pipeline = self._manager.prepare(self._origin(reader.inlet), reader.true_rate.fs)
        origin = self._origin(reader.inlet)
        found = reader.inlet.found
        if not found.header.info.fs:
            self._reporter.say(
                f"{found.name} declares no rate, but sends {origin.header.info.fs:g} Hz."
            )
        self._manager.begin(pipeline, origin, reader.true_rate, self._search.run_outlets)
        self.reader, self._warned = reader, set()
        if is_first:
            garbage_collector.started()
            self._reporter.connection(Connection.CONNECTED)
        elif self._last_id and self._last_id[0] != found.uid and self._last_id[1] != origin.id:
            detail = f"{found.name} is back with the id {origin.id}; it was {self._last_id[1]}"
            self._reporter.event("new source", detail)
        self._last_id = found.uid, origin.id

    def _origin(self, inlet: Inlet) -> Origin:
        identity = self._search.identity
        assert identity
        return Origin(inlet.header, inlet.found.host, identity.id, identity.shares_name)

    def _deliver(self, reader: InletReader, parts: Iterable[Chunk | Repeat]) -> int:
        """Gives them to the runner and the sinks; returns the number of samples."""
        count, is_after_jump = 0, False
        for part in self._cut_at_jumps(reader, parts):
            runner = self._manager.runner
            assert runner
            if isinstance(part, Repeat):
                self._reporter.event(
                    "repeat", f"{part.length} samples came twice, and are used once"
                )
            elif isinstance(part, Jump):
                self._note_jump(part)
                is_after_jump = True
            else:
                least_gap = math.ceil(SHORTEST_BREAK * reader.true_rate.fs) if is_after_jump else 0
                runner.feed(part._replace(lost=least_gap) if least_gap > part.lost else part)
                self._status.delay = self._now() - runner.last_pushed
                self._note_chunk(reader, part)
                count, is_after_jump = count + len(part.stamps), False
        return count

    def _cut_at_jumps(
        self, reader: InletReader, parts: Iterable[Chunk | Repeat]
    ) -> Iterator[Chunk | Repeat | Jump]:
        self._jumps.pull(reader.offset)
        for part in parts:
            if isinstance(part, Repeat):
                yield part
            else:
                yield from self._jumps.cut(part, reader.timeline.rate)

    def _note_jump(self, jump: Jump) -> None:
        self._losses.excuse()
        if jump.kind == NEXT_RECORDING:
            self._manager.start_afresh()
        if jump.kind in (JUMP, NEXT_RECORDING):
            self._reporter.event(jump.kind, jump.detail, jump.stamp)
        if runner := self._manager.runner:
            runner.next_gap_is = f"{jump.kind} {jump.detail}".strip()

    def _unless_paused(self, state: Connection) -> Connection:
        return Connection.PAUSED if self._jumps.is_paused else state

    def _fast_path_for(self, reader: InletReader, runner: StreamRunner) -> FastPath | None:
        """The fast path, if this runner can use it. It carries doubles, and rounds nothing."""
        if (pipeline := runner.pipeline) is not self._fast_path[0]:
            formats = reader.inlet.header.format, self._publisher.streams[CLEAN].header.format
            is_exact = formats[0] != "int64" and not formats[1].startswith("int")
            is_usable = is_exact and fits(pipeline)
            self._fast_path = (
                pipeline,
                FastPath(pipeline, reader.inlet.block_size) if is_usable else None,
            )
        return self._fast_path[1]

    def _note_pushed(self, reader: InletReader, runner: StreamRunner, pushed: Pushed) -> int:
        runner.note_pushed(pushed)
        self._status.delay = pushed.time - runner.last_pushed
        self._note_chunk(reader, Chunk(pushed.raw, pushed.stamps, 0))
        return len(pushed.stamps)

    def _send_truth(self) -> None:
        if runner := self._manager.runner:
            self._truth.send(runner.pipeline.plan.table.drawn, runner.pipeline.info.fs)

    def _note_chunk(self, reader: InletReader, chunk: Chunk) -> None:
        """Does what is left to do with a chunk that the runner has just taken."""
        if reader.timing.own_stamps and (runner := self._manager.runner):
            stamps = reader.timing.own_stamps.take(len(chunk.stamps))
            self._truth.place(runner.view_index - len(stamps), stamps, runner.pipeline.info.fs)
        if self._publisher.sinks.queues:
            self._name_the_person(float(chunk.stamps[0]))
            first = self._group.first_to_store(chunk.stamps)
            self._publisher.push(SOURCE, chunk.samples[first:], chunk.stamps[first:].tolist())
        self._losses.note_chunk(chunk, reader.timeline.rate, reader.true_rate.fs)
        if self._status.connection is not Connection.RECEIVING:
            self._reporter.connection(Connection.RECEIVING, float(chunk.stamps[0]))

    def _name_the_person(self, stamp: float) -> None:
        """Gives a new recording one of our streams, since those say whose channels it has.

        While the kernels compile, there would be none.
        """
        recording, runner = self._publisher.sinks.recording, self._manager.runner
        if recording is not self._named_in and runner and not runner.is_analysing:
            self._named_in = recording
            self._publisher.push_event("compiling: the results come later", stamp)

    def _report_faults(self, reader: InletReader) -> None:
        timeline = reader.timeline
        self._losses.note_link(timeline.is_lossy)
        if timeline.unplaced:
            note = self._losses.note_unplaced if timeline.is_lossy else self._losses.note_unused
            note(timeline.unplaced, reader.true_rate.fs)
            timeline.unplaced = 0
        while timeline.clock.notices:
            self._reporter.event("clock", timeline.clock.notices.popleft())
        if reader.chunk_seconds > _LONG_CHUNK_SECONDS and "chunks" not in self._warned:
            self._warned.add("chunks")
            self._reporter.say(
                f"The source sends its samples only every {reader.chunk_seconds:.1f} s, so results come "
                "that late. For less delay, let it send smaller chunks."
            )
        for is_so, detail in (
            (
                reader.inlet.clock.is_guessed,
                "no offset could be measured, so stamps go by arrival; check that UDP is not blocked",
            ),
            (
                timeline.is_frozen,
                "the source's stamps have stopped, so lost samples cannot be seen",
            ),
        ):
            if is_so and detail not in self._warned:
                self._warned.add(detail)
                self._reporter.event("clock", detail, is_error=True)

    def _report_unfound_outlets(self) -> None:
        now, unfound = self._now(), self._publisher.outlets.unfound(self._search.run_outlets)
        since = self._unfound_since = {name: self._unfound_since.get(name, now) for name in unfound}
        if names := [name for name in since if now - since[name] > _FOUND_SECONDS]:
            since.update(dict.fromkeys(names, math.inf))
            detail = (
                f"{', '.join(names)} cannot be found, as LSL has run out of ports. In the lsl_api.cfg "
                "of each program, set PortRange = 256 under [ports]; or use fewer outlets, as with "
                "--spectrum none"
            )
            self._reporter.event("invisible outlets", detail, is_error=True)

    def _lose(self) -> None:
        self._disconnect(Connection.GONE)
        self._search.note_loss()

    def _disconnect(self, state: Connection) -> None:
        reader = self.reader
        assert reader
        self._search.last_sample = reader.arrived
        self._end(reader, reader.unprocessed)
        self.reader = None
        reader.close()
        self._reporter.connection(self._unless_paused(state))

    def _end(self, reader: InletReader, unused: int) -> None:
        if self._manager.runner:
            self._deliver(reader, reader.timing.release())
            self._report_faults(reader)
            self._manager.end()
        self._losses.note_unused(unused, reader.true_rate.fs)
        self._losses.note_break(reader.timeline.rate)
        self._true_rates = {reader.inlet.header.info.fs: reader.true_rate.fs}


def _return_limits(runner: StreamRunner, patience: float) -> ReturnLimits:
    """Makes the fast path return when the Python path would turn to other work."""
    scheduler, fs = runner.pipeline.scheduler, runner.pipeline.info.fs
    due, overdue = (
        patience * seconds * fs - scheduler.unsearched
        for seconds in (SEARCH_SECONDS, _MOST_DEFERRED)
    )
    return ReturnLimits(
        due, max(overdue, 1), scheduler.prepare_chain(), IDLE_SECONDS, _LONGEST_WAIT
    )
