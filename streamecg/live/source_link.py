"""Carries samples from the source to the engine, through every stall, loss and return."""

import math
from collections.abc import Iterable

from streamecg.core.errors import StreamEcgError
from streamecg.io.lsl.inlet import Inlet, SourceLost
from streamecg.io.lsl.library import pylsl
from streamecg.io.sinks.base import SOURCE
from streamecg.live.engine import Engine, EngineState
from streamecg.live.fast_path import FastPath, Pushed, ReturnLimits, fits
from streamecg.live.feed import Feed
from streamecg.live.losses import Losses
from streamecg.live.messages import Connection
from streamecg.live.processor import Processor
from streamecg.live.publisher import Publisher
from streamecg.live.reporter import Reporter
from streamecg.live.source import SourceSearch
from streamecg.live.streams import Origin
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.scheduler import SEARCH_SECONDS
from streamecg.pipeline.tracks import CLEAN
from streamecg.system import garbage_collector
from streamecg.timing.repeats import Repeat
from streamecg.timing.timeline import Piece

LULL_SECONDS = 0.001
_IDLE_SECONDS, _MOST_DEFERRED = 0.05, 0.045
# How long a stop waits for samples that have arrived to be processed.
_DRAIN_SECONDS = 2.0
# The search has listed a new outlet within this many seconds, if it can.
_FOUND_SECONDS = 6.0


class SourceLink:
    """Connects to the source, again and again, and passes its samples on.

    ``feed`` is the present connection, if any.
    """

    def __init__(
        self, search: SourceSearch, processor: Processor, publisher: Publisher, reporter: Reporter
    ) -> None:
        self._search, self._processor, self._publisher = search, processor, publisher
        self._reporter = reporter
        self._status = reporter.status
        self._now = pylsl().local_clock
        self._losses = Losses(reporter)
        self.feed: Feed | None = None
        self._last_id: tuple[str, str] | None = None
        self._warned: set[str] = set()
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
        if self.feed:
            self._disconnect(Connection.RESTARTED)
        is_first, feed = self._last_id is None, Feed(inlet)
        if fs := self._true_rates.get(inlet.header.info.fs):
            feed.true_rate.expect(fs)
        try:
            self._begin(feed, is_first)
        except (SourceLost, StreamEcgError) as error:
            feed.close()
            if isinstance(error, StreamEcgError):
                if is_first:
                    raise
                self._reporter.connection(Connection.UNUSABLE)
                self._reporter.say(f"{error} Waiting for it to come back as it was.", is_error=True)
            self._search.note_loss(for_good=isinstance(error, StreamEcgError))
        return True

    def open(self) -> None:
        assert self.feed
        try:
            self.feed.open()
        except SourceLost:
            self._lose()

    def pump(self) -> None:
        """Takes a block or a few. Slower work waits for a lull, so that liblsl's threads come first."""
        feed, engine = self.feed, self._processor.engine
        assert feed
        assert engine
        if (
            feed.is_steady
            and engine.allows_fast_path
            and (fast_path := self._fast_path_for(feed, engine))
        ):
            outlet = self._publisher.outlets.by_track[CLEAN].address
            pushed, is_lull = fast_path.run(feed, outlet, _return_limits(engine))
            began = self._now()
            count = self._note_pushed(feed, engine, pushed) if pushed else 0
        else:
            parts = feed.receive(LULL_SECONDS if engine.waiting else _IDLE_SECONDS)
            began, is_lull = self._now(), parts is None
            count = self._deliver(feed, parts or ())
        if is_lull or engine.waiting > _MOST_DEFERRED:
            feed.timeline.refit()
            self._processor.follow_rate()
            (self._processor.engine or engine).catch_up()
            is_level = feed.unprocessed <= _MOST_DEFERRED * feed.inlet.rate
            if engine.state is EngineState.CATCHING_UP and is_level:
                engine.run_all()
                engine.state = EngineState.RUNNING
        self._processor.load.count(self._now() - began, count / feed.inlet.rate)
        if feed.is_over:
            self._lose()

    def supervise(self) -> None:
        """Looks after an open connection; to be called several times a second."""
        feed, search = self.feed, self._search
        if feed is None or not feed.is_open:
            return
        search.last_sample, search.clock_offset = feed.arrived, feed.inlet.clock.measured or 0.0
        is_stalled = feed.is_stalled
        search.note_stall(is_stalled)
        self._processor.follow_others(self._origin(feed.inlet), search.run_outlets)
        self._report_faults(feed)
        self._report_unfound_outlets()
        if not is_stalled:
            self._processor.watch_spectra(self._now(), feed.unprocessed / feed.inlet.rate)
            return
        self._deliver(feed, feed.release())
        if self._status.connection is Connection.RECEIVING and self._processor.engine:
            self._processor.engine.run_all()
            self._reporter.connection(Connection.STALLED)
        self.connect()

    def close(self) -> None:
        deadline = self._now() + _DRAIN_SECONDS
        try:
            waiting = self.feed.unprocessed if self.feed and self.feed.is_open else 0
            while self.feed and waiting > 0 and self._now() < deadline:
                waiting -= self._deliver(self.feed, self.feed.receive(0) or ()) or 1
                if self._processor.engine:
                    self._processor.engine.catch_up()
            if self.feed:
                self._end(self.feed, self.feed.unprocessed if waiting > 0 else 0)
            self._processor.close()
        finally:
            if self.feed:
                self.feed.close()

    def _begin(self, feed: Feed, is_first: bool) -> None:
        if is_first:
            self._reporter.connection(Connection.COMPILING)
            self._reporter.send_status()
        else:
            feed.open()  # the kernels are there, and each moment of waiting loses samples
        pipeline = self._processor.prepare(self._origin(feed.inlet), feed.true_rate.fs)
        origin = self._origin(feed.inlet)
        found = feed.inlet.found
        self._processor.begin(pipeline, origin, feed.true_rate, self._search.run_outlets)
        self.feed, self._warned = feed, set()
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
        return Origin(inlet.header, inlet.found.host, identity.id, identity.has_namesakes)

    def _deliver(self, feed: Feed, parts: Iterable[Piece | Repeat]) -> int:
        """Gives them to the engine and the sinks; returns the number of samples."""
        engine, count = self._processor.engine, 0
        assert engine
        for part in parts:
            if isinstance(part, Repeat):
                engine.interrupt()
                self._reporter.event(
                    "repeat", f"{part.length} samples came twice, and are used once"
                )
                continue
            engine.feed(part)
            self._status.delay = self._now() - engine.last_pushed
            self._note_piece(feed, part)
            count += len(part.stamps)
        return count

    def _fast_path_for(self, feed: Feed, engine: Engine) -> FastPath | None:
        """The fast path, if this engine can use it. It carries doubles, and rounds nothing."""
        if (pipeline := engine.pipeline) is not self._fast_path[0]:
            formats = feed.inlet.header.format, self._publisher.streams[CLEAN].header.format
            is_exact = formats[0] != "int64" and not formats[1].startswith("int")
            is_usable = is_exact and fits(pipeline)
            self._fast_path = (
                pipeline,
                FastPath(pipeline, feed.inlet.block_size) if is_usable else None,
            )
        return self._fast_path[1]

    def _note_pushed(self, feed: Feed, engine: Engine, pushed: Pushed) -> int:
        engine.note_pushed(pushed)
        self._status.delay = pushed.time - engine.last_pushed
        self._note_piece(feed, Piece(pushed.raw, pushed.stamps, 0))
        return len(pushed.stamps)

    def _note_piece(self, feed: Feed, piece: Piece) -> None:
        if self._publisher.queues:
            self._publisher.push(SOURCE, piece.samples, piece.stamps.tolist())
        self._losses.note_piece(piece, feed.timeline.rate, feed.true_rate.fs)
        if self._status.connection is not Connection.RECEIVING:
            self._reporter.connection(Connection.RECEIVING, float(piece.stamps[0]))

    def _report_faults(self, feed: Feed) -> None:
        timeline = feed.timeline
        self._losses.note_link(timeline.is_lossy)
        if timeline.unplaced:
            note = self._losses.note_unplaced if timeline.is_lossy else self._losses.note_unused
            note(timeline.unplaced, feed.true_rate.fs)
            timeline.unplaced = 0
        for is_so, detail in (
            (
                feed.inlet.clock.is_guessed,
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
        feed = self.feed
        assert feed
        self._search.last_sample = feed.arrived
        self._end(feed, feed.unprocessed)
        self.feed = None
        feed.close()
        self._reporter.connection(state)

    def _end(self, feed: Feed, unused: int) -> None:
        if self._processor.engine:
            self._deliver(feed, feed.release())
            self._report_faults(feed)
            self._processor.end()
        self._losses.note_unused(unused, feed.true_rate.fs)
        self._losses.note_break(feed.timeline.rate)
        self._true_rates = {feed.inlet.header.info.fs: feed.true_rate.fs}


def _return_limits(engine: Engine) -> ReturnLimits:
    """Makes the fast path return when the Python path would turn to other work."""
    scheduler, fs = engine.pipeline.scheduler, engine.pipeline.info.fs
    due, overdue = (
        seconds * fs - scheduler.unsearched for seconds in (SEARCH_SECONDS, _MOST_DEFERRED)
    )
    return ReturnLimits(
        due, max(overdue, 1), scheduler.prepare_chain(), LULL_SECONDS, _IDLE_SECONDS
    )
