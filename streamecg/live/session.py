"""The loop from a source to the outlets, through every stall, loss and change of settings."""

import gc
import math
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamecg.core.errors import StreamEcgError
from streamecg.core.messages import Layout, Message, Notice, Status
from streamecg.core.metadata import StreamHeader
from streamecg.core.results import Event, Vitals
from streamecg.core.signal import HIGHEST_RATE, LOWEST_RATE, SignalInfo
from streamecg.core.timeline import Piece, Timeline
from streamecg.live.engine import Engine
from streamecg.live.headers import outlet_headers
from streamecg.live.load import LoadGuard
from streamecg.live.publisher import Publisher
from streamecg.live.recorder import Recorder
from streamecg.live.source import SourceSearch
from streamecg.live.views import View
from streamecg.lsl.discovery import RESOLVE_SECONDS
from streamecg.lsl.inlet import Inlet, SourceLost
from streamecg.lsl.library import pylsl
from streamecg.lsl.outlet import LINGER_SECONDS
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.warm_up import warmed_pipeline
from streamecg.settings import Settings

_TICK_SECONDS = 0.1
_STALL_SECONDS = 1.5
_LULL_SECONDS, _MOST_DEFERRED = 0.001, 0.045
# Faster than this is a sender that replays without saying so, not a device.
_FASTEST_CORRECTED = 2.2


class Session:
    """With ``wait``, no sample is pulled until someone receives the cleaned signal."""

    def __init__(
        self, search: SourceSearch, settings: Settings, views: Sequence[View], *, wait: bool = False
    ) -> None:
        self._search, self._settings, self._views, self._wait = search, settings, views, wait
        self._clock = pylsl().local_clock
        self.stopping = threading.Event()
        self.publisher = Publisher()
        self.status = Status(source=search.name or "", trouble="waiting for a stream")
        self._load = LoadGuard()
        self._inlet: Inlet | None = None
        self._engine: Engine | None = None
        self._is_open = self._said_waiting = False
        self._next_index = 0
        self._last_stamp = math.nan
        self._arrived = 0.0
        self.has_connected = False

    def run(self, duration: float | None = None) -> None:
        """``duration`` counts from the first connection; it also limits the wait for one."""
        duration = duration or math.inf
        deadline, tick = self._clock() + max(duration, 2 * RESOLVE_SECONDS), 0.0
        try:
            while not self.stopping.is_set():
                was_found, was_connected = self._inlet is not None, self.has_connected
                try:
                    self._step()
                except SourceLost:
                    self._disconnect("the source has gone")
                now = self._clock()
                # Finding the source may have meant compiling, which is not counted.
                if not was_connected and (self.has_connected or (self._inlet and not was_found)):
                    deadline = now + duration
                if now >= deadline:
                    break
                if now >= tick and (
                    now > tick + _TICK_SECONDS or now > self._arrived + _LULL_SECONDS
                ):
                    tick = now + _TICK_SECONDS
                    self._tick(now)
        finally:
            self._close()

    def record(self, path: Path | None, *, overwrite: bool = True) -> None:
        old, self.publisher.recorder = self.publisher.recorder, None
        if old:
            old.close()
            if old.error:
                self._event("recording stopped", f"{old.error}; {old.path} keeps what came before")
                self._tell(
                    Notice("Free some disk space, or record elsewhere. Monitoring goes on.", True)
                )
            else:
                self._tell(Notice(f"Recorded {old.path}."))
        if path:
            self.publisher.recorder = Recorder(path, overwrite=overwrite)
        self.status.recording = str(path or "")

    def _step(self) -> None:
        if self._inlet is None:
            if inlet := self._search.poll():
                self._connect(inlet)
            else:
                self.stopping.wait(0.02)
        elif self._is_open:
            self._pump(self._inlet)
        elif self._wait and not self.has_connected and "clean" not in self.publisher.received():
            self.stopping.wait(0.02)
        else:
            self._inlet.open(same_host=self._search.is_local)
            self._is_open = self.has_connected = True
            self._arrived = self._clock()

    def _connect(self, inlet: Inlet) -> None:
        self._search.stop()
        self._inlet, self._source = inlet, inlet.header
        info = inlet.header.info
        self._timeline = Timeline(inlet.rate)
        if not self.has_connected:
            self.status.trouble = "starting (the first run has to compile)"
            self._report()
        self._start(warmed_pipeline(info, self._settings))
        self.status.source = info.name
        if not self.has_connected:
            gc.freeze()  # scanning numba's many objects would hold up samples for tens of ms
            self.status.trouble = "waiting for samples"

    def _start(self, pipeline: Pipeline) -> None:
        show = self._tell if any(view.draws for view in self._views) else None
        self._engine = Engine(pipeline, self.publisher, self._next_index, self._announce, show)
        self._publish_layout(pipeline)
        info, settings = pipeline.info, pipeline.settings
        names = ", ".join(outlet.header.info.name for outlet in self.publisher.outlets.values())
        cleaned = ", ".join(pipeline.clean_info.labels[:12]) + "…" * (
            pipeline.clean_info.channels > 12
        )
        self._tell(
            Notice(
                f"{info.name}: {info.fs:g} Hz, cleaning {cleaned}; preset {settings.preset}, "
                f"mode {settings.mode}, look-ahead {pipeline.delay:.2f} s.\nOutlets: {names}"
            )
        )

    def _publish_layout(self, pipeline: Pipeline) -> None:
        headers = outlet_headers(self._source, pipeline)
        self.publisher.arrange(headers)
        names = [header.info.name for header in headers.values()]
        plan, asked = pipeline.plan, self._settings.as_dict()
        rates = {name: stage.column_rate for name, stage in pipeline.spectra.stages.items()}
        references = plan.references + plan.eyes
        self._tell(
            Layout(pipeline.info, plan.channels, asked, references, plan.shown, rates, names)
        )
        self._watch(pipeline)

    def _finish(self) -> None:
        if self._engine:
            self._engine.finish()
            self._next_index = self._engine.start + self._engine.seen
            self._engine = None

    def _pump(self, inlet: Inlet) -> None:
        """Slower work waits for a lull, so that the threads which deliver a push get the CPU."""
        engine = self._engine
        assert engine
        samples, stamps = inlet.pull(_LULL_SECONDS if engine.unsearched else 0.05)
        began = self._clock()
        if len(stamps):
            self._arrived = began
            self._take(self._timeline.feed(samples, stamps, began))
        if not len(stamps) or engine.unsearched > _MOST_DEFERRED:
            self._timeline.refit()
            pace = engine.pipeline.info.fs * self._source.speed / self._timeline.rate
            engine.pace = pace if pace > 1 / _FASTEST_CORRECTED else 1.0
            engine.catch_up()
            self._check_rate(engine.pipeline.info, self._source)
        self._load.count(self._clock() - began, len(stamps) / inlet.rate)

    def _take(self, pieces: list[Piece]) -> None:
        engine, recorder = self._engine, self.publisher.recorder
        if not engine or not pieces:
            return
        for piece in pieces:
            lost = piece.lost
            if not engine.seen and self.status.trouble and self._last_stamp < piece.stamps[0]:
                lost = max(round((piece.stamps[0] - self._last_stamp) * self._timeline.rate) - 1, 0)
            engine.feed(piece)
            self.status.delay = self._clock() - engine.last_pushed
            if recorder:
                recorder.add(self._source, piece.samples, piece.stamps.tolist())
            if lost:
                self.status.lost += lost
                seconds = lost / engine.pipeline.info.fs
                self._event("gap", f"{lost} samples lost ({seconds:.3f} s)", self._last_stamp)
            self._last_stamp = engine.last_stamp
        if self.status.trouble:
            if not self.status.trouble.startswith("waiting"):
                self._event("signal back", "", float(pieces[0].stamps[0]))
            self.status.trouble = ""
            self._search.stop()

    def _disconnect(self, reason: str) -> None:
        assert self._inlet
        self._take(self._timeline.release())
        self._finish()
        self._next_index += round(self._source.info.fs)  # views show the break as a gap
        self._inlet.close()
        self._search.start(lost=self._inlet.uid)
        self._inlet, self._is_open = None, False
        self._trouble(reason)

    def _trouble(self, reason: str) -> None:
        if self.status.trouble != reason:
            self.status.trouble = reason
            self._event("signal lost", f"{reason}; waiting for it")

    def _tick(self, now: float) -> None:
        for view in self._views:
            for name, value in view.commands():
                self._obey(name, value)
        if self.publisher.recorder and self.publisher.recorder.error:
            self.record(None)
        if not self._said_waiting and not self.has_connected and self._search.is_overdue:
            self._said_waiting = True
            wanted = (
                f"the stream {self._search.name!r}" if self._search.name else "an ECG or EEG stream"
            )
            visible = ", ".join(self._search.visible()) or "none"
            self._tell(Notice(f"Waiting for {wanted}; start the device. Visible now: {visible}."))
        if self._inlet and self._is_open:
            self._supervise(self._inlet, now)
        self._report()

    def _supervise(self, inlet: Inlet, now: float) -> None:
        assert self._engine
        waiting = inlet.waiting_seconds()
        patience = max(_STALL_SECONDS, 3 * self._timeline.burst_seconds)
        if not waiting and now - self._arrived > patience:
            self._take(self._timeline.release())
            if not self.status.trouble:
                self._engine.catch_up(everything=True)
                self._trouble("the source has stalled")
            if successor := self._search.poll(inlet.uid):
                self._disconnect("the source was restarted")
                self._connect(successor)
            return
        if self._load.review(now, waiting):
            self.status.shedding = self._load.shedding
            if self._load.shedding:
                self._event("overload", "spectra are paused to keep up")
            else:
                self._event("overload over", "spectra are back")
        self._watch(self._engine.pipeline)

    def _check_rate(self, info: SignalInfo, source: StreamHeader) -> None:
        rate = self._timeline.true_rate()
        if rate is None:
            return
        self._timeline.nominal, fs = rate, rate / source.speed
        found = f"{info.name} declares {source.info.fs:g} Hz but sends {fs:g} Hz"
        if LOWEST_RATE <= fs <= min(HIGHEST_RATE, _FASTEST_CORRECTED * source.info.fs):
            self._event("wrong rate", f"{found}; using {fs:g} Hz")
            self._finish()
            self._start(Pipeline(replace(info, fs=fs), self._settings))
        elif fs < info.fs:
            self._event("wrong rate", f"{found}, which is too slow; only heart rates are corrected")
        else:
            self._event("wrong rate", f"{found}; taking it for a fast replay")

    def _watch(self, pipeline: Pipeline) -> None:
        drawn = any(view.draws for view in self._views)
        wanted = pipeline.settings.spectrum if drawn else self.publisher.received()
        pipeline.spectra.watch(() if self._load.shedding else wanted)

    def _obey(self, name: str, value: Any) -> None:
        try:
            if name == "settings":
                self._change(value)
            elif name == "record":
                self.record(Path(value) if value else None)
            else:
                self.stopping.set()
        except StreamEcgError as error:
            self._tell(Notice(str(error), is_error=True))
            if self._engine:
                self._publish_layout(self._engine.pipeline)

    def _change(self, changes: Mapping[str, Any]) -> None:
        settings = self._settings.changed(changes)
        old = self._engine.pipeline if self._engine else None
        new = warmed_pipeline(old.info, settings) if old else None
        self._settings = settings
        self._event("settings", ", ".join(f"{k} = {_plain(getattr(settings, k))}" for k in changes))
        if old and new and self._engine:
            self._engine.catch_up(everything=True)
            if old.adopt_spectra(new):
                self._publish_layout(old)
            else:
                self._finish()
                self._start(new)

    def _report(self) -> None:
        status, engine = self.status, self._engine
        if engine:
            pipeline, pace = engine.pipeline, engine.pace
            vitals, fetal = pipeline.vitals, pipeline.fetal_vitals
            status.vitals = vitals._replace(heart_rate=vitals.heart_rate / pace)
            status.fetal = fetal and fetal._replace(heart_rate=fetal.heart_rate / pace)
            status.rate = self._timeline.rate / self._source.speed
            status.hum = pipeline.cleaner.hum
            status.lead = pipeline.heart.lead if pipeline.heart else pipeline.plan.shown
        if status.trouble:
            status.vitals = Vitals(reason="missing")
            status.fetal = status.fetal and status.vitals
        self._tell(replace(status))

    def _event(self, kind: str, detail: str, stamp: float = math.nan) -> None:
        event = Event(math.nan, kind, detail)
        if "events" in self.publisher.outlets:
            self.publisher.push(
                "events", [[str(event)]], [stamp if stamp == stamp else self._clock()]
            )
        self._announce(event)

    def _announce(self, event: Event) -> None:
        self._tell(Notice(str(event), is_error=event.kind == "recording stopped"))

    def _tell(self, message: Message) -> None:
        for view in self._views:
            view.send(message)

    def _close(self) -> None:
        try:
            if self._inlet:
                self._take(self._timeline.release())
                self._finish()
        finally:
            if self._inlet:
                self._inlet.close()
            self.record(None)
            if self.publisher.received():
                time.sleep(LINGER_SECONDS)
            self.publisher.arrange({})
            self._search.stop()


def _plain(value: Any) -> str:
    return (",".join(map(str, value)) or "none") if isinstance(value, tuple) else str(value)
