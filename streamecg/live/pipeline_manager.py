"""Keeps the right pipeline running, and the outlets laid out for it, as things change."""

import threading
import time
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from streamecg.core.channels import ChannelKind, kinds_of
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.results import Vitals
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Stage
from streamecg.live.pipeline_build import PipelineBuild, live_pipeline
from streamecg.live.publisher import Publisher
from streamecg.live.reporter import Reporter
from streamecg.live.settings_requests import Request, remote_changes
from streamecg.live.stream_runner import Handover, RunnerState, StreamRunner
from streamecg.live.streams import Origin, streams_of
from streamecg.live.view_feed import layout_of
from streamecg.pipeline.cancellers import references_text
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.plan import make_plan
from streamecg.pipeline.tracks import EVENTS
from streamecg.settings import Settings
from streamecg.spectra import drawn_further
from streamecg.system import garbage_collector
from streamecg.system.progress import compiling_text
from streamecg.timing.true_rate import TrueRate

_WAIT_SECONDS = 0.02
# New settings wait this long for a first source to be checked against.
_SOURCE_SECONDS = 10.0
# An overload is this much signal waiting, while processing takes this share of real time.
_BEHIND_SECONDS, _BUSY_SHARE = 0.5, 0.7
# Each review keeps this share of the totals, so that they describe the last second or so.
_DECAY = 0.8
# Seconds for which work stays paused, the first time and at most.
_FIRST_REST, _LONGEST_REST = 5.0, 120.0


class LoadGuard:
    """Decides when to shed optional work: when samples queue up and processing is the cause.

    Each overload that soon follows another doubles the pause.
    """

    def __init__(self) -> None:
        self.shedding = False
        self._busy = self._signal = 0.0
        self._rest, self._changed = _FIRST_REST / 2, -_LONGEST_REST

    def count(self, busy: float, signal: float) -> None:
        """Notes that it took ``busy`` seconds to process ``signal`` seconds."""
        self._busy += busy
        self._signal += signal

    def review(self, now: float, waiting: float) -> bool:
        """Whether ``shedding`` has just changed. ``waiting`` is the seconds of signal in the queue."""
        overloaded = waiting > _BEHIND_SECONDS and self._busy > _BUSY_SHARE * self._signal
        self._busy, self._signal = _DECAY * self._busy, _DECAY * self._signal
        calm = waiting < _BEHIND_SECONDS and now - self._changed > self._rest
        if not (calm if self.shedding else overloaded):
            return False
        if not self.shedding:
            relapse = now - self._changed < _LONGEST_REST
            self._rest = min(2 * self._rest, _LONGEST_REST) if relapse else _FIRST_REST
        self.shedding, self._changed = not self.shedding, now
        return True


class PipelineManager:
    """Builds the pipeline for each source and each change of settings, and runs a runner on it.

    ``name`` stands in for the source's in the outlets and the window's title. ``offsets`` are those
    of the pulses, if there are any. Once ``stopping`` is set, it waits for no compiler. ``stages``
    are the user's own.
    """

    def __init__(
        self,
        settings: Settings,
        name: str | None,
        publisher: Publisher,
        reporter: Reporter,
        offsets: Sequence[float],
        stopping: threading.Event,
        stages: Sequence[Stage] = (),
    ) -> None:
        self._settings, self._stages = settings, stages
        self._name = name
        self._publisher = publisher
        self._reporter = reporter
        self._offsets = offsets
        self._stopping = stopping
        self.runner: StreamRunner | None = None
        self.load, self.may_start_early, self.draws_spectra = LoadGuard(), False, True
        # The pipelines that are being built: the one that the first runner waits for, and one with
        # other settings.
        self._first_build: PipelineBuild | None = None
        self._rebuild: PipelineBuild | None = None
        self._is_connected = False
        self._requests: deque[Request] = deque()
        self._handover, self._fresh_starts = Handover(), 0
        self._origin: Origin
        self._info: SignalInfo | None = None  # of the last source

    def prepare(self, origin: Origin, fs: float) -> Pipeline:
        """A pipeline for this source at this rate, ready to run. Raises if the settings do not suit it.

        With ``may_start_early``, the first is given before its kernels are compiled.
        """
        info, is_early = replace(origin.header.info, fs=fs), self.may_start_early
        if self.runner and self.runner.pipeline.info == info:
            return self.runner.pipeline
        self.close()
        if not is_early:
            return live_pipeline(info, self._settings, self._reporter.compiling)
        pipeline, self.may_start_early = Pipeline(info, self._settings), False
        build = PipelineBuild(info, self._settings)
        while not (build.result() or build.progress or self._stopping.is_set()):
            build.wait(_WAIT_SECONDS)
        if ready := build.result():
            return ready
        self._first_build = build
        return pipeline

    def begin(
        self,
        pipeline: Pipeline,
        origin: Origin,
        true_rate: TrueRate,
        run_outlets: Mapping[str, str],
    ) -> None:
        """Starts on a new connection. ``run_outlets`` has the ids of all runs' outlets, by uid."""
        if self._info and _played_file(origin) != _played_file(self._origin):
            self.start_afresh()
        self._origin, self._true_rate, self._info = origin, true_rate, pipeline.info
        outlets = self._publisher.outlets
        if origin.shares_name and not self._name and not outlets.by_track:
            outlets.tag = origin.id
        outlets.avoid(run_outlets, f"{self._prefix}-{EVENTS.name}", origin.id)
        self._is_connected = True
        if self.runner:
            self.runner.resume(true_rate)
            self._announce()
        else:
            self._start(pipeline)

    def end(self) -> None:
        """Ends the connection. A runner that still waits for its kernels is kept for the next one."""
        self._is_connected = False
        if self.runner and self.runner.is_analysing:
            self._finish()

    def close(self) -> None:
        """Lets a kept runner analyse its samples once its kernels are ready, unless the run is stopped."""
        if not self.runner:
            return
        self._is_connected = False
        self._follow_first_build()
        if self._first_build and not self._stopping.is_set():
            self._reporter.say(
                "The samples so far will be analysed when compiling ends. Ctrl-C stops without analysing them."
            )
        while self._first_build and not self._stopping.is_set():
            self._first_build.wait(_WAIT_SECONDS)
            self._follow_first_build()
        if self._first_build and self.runner and self.runner.seconds:
            self._reporter.say(
                "Stopped while compiling, so no beats were found. A recording has the whole signal, "
                "and 'streamecg process' can analyse it. 'streamecg compile' spares the next run this wait."
            )
        if self.runner:
            self._finish()

    def follow_rate(self) -> None:
        """Runs the stages anew if the source turns out to send at another rate.

        At one that they cannot work at, the signal is still cleaned and recorded, but nothing more.
        """
        assert self.runner
        change = self._true_rate.review()
        if not change:
            return
        info = self.runner.pipeline.info
        try:
            pipeline = Pipeline(replace(info, fs=change.fs), self._settings)
        except StreamEcgError as error:
            self.runner.withholds = True
            detail = f"{change.detail}. {error} Until then, no beats or measures are given"
            self._reporter.event("wrong rate", detail, is_error=True)
            return
        self._reporter.event("wrong rate", f"{change.detail}; using {change.fs:g} Hz")
        if not self.runner.is_analysing:  # so all that has come can be analysed at the true rate
            self._true_rate.fs, self.runner.withholds = change.fs, False
            self.runner.pipeline = pipeline
            self._announce()
            self.runner.restart(self.runner.state, pipeline)
        elif change.fs != info.fs or self.runner.withholds:
            self._finish()
            self._true_rate.fs = change.fs
            self._forget_intervals()
            self._start(pipeline)

    def follow_others(self, origin: Origin, run_outlets: Mapping[str, str]) -> None:
        """Shows that a stream of the same name has appeared, and gives up ids that another run has too."""
        before, self._origin = self._origin, origin
        events_name = f"{self._prefix}-{EVENTS.name}"
        if self._publisher.outlets.avoid(run_outlets, events_name, origin.id) or origin != before:
            self._lay_out()

    def request(self, changes: Mapping[str, Any]) -> Future[None]:
        """Asks for other settings. The present stages run until ``apply_requests`` has new ones."""
        self.check(changes)
        self._requests.append(Request(changes, Future(), time.monotonic() + _SOURCE_SECONDS))
        return self._requests[-1].answer

    def check(self, changes: Mapping[str, Any]) -> None:
        """Raises if these settings do not suit the source. Any thread may call it."""
        settings = self._settings.changed(changes)
        if self._info and not self._requests:  # which could make them fit
            make_plan(self._info, settings)

    def changes_for(self, name: str, value: str) -> dict[str, str]:
        """What the command ``set NAME VALUE`` asks for, once it is checked. Any thread may call it."""
        self.check(changes := remote_changes(self._settings, name, value))
        return changes

    def start_afresh(self) -> None:
        """Forgets all that the stages have learnt, since the signal may now be another person's.

        The outlets stay as they are.
        """
        runner, self._fresh_starts = self.runner, self._fresh_starts + 1
        if runner:
            self._finish()
        self._forget_intervals()
        self._publisher.newest = {}
        if runner and self._is_connected:
            self._start(Pipeline(runner.pipeline.info, self._settings), is_announced=False)
            assert self.runner
            self.runner.withholds = runner.withholds

    def reset(self, what: str) -> None:
        """Sets the cancellers' weights to 0, so that they learn anew. ``what`` must be "canceller"."""
        if what != "canceller":
            raise SettingsError(f"{what!r} cannot be reset; write 'reset canceller'.")
        if not (self.runner and self.runner.pipeline.plan.table.all_references):
            raise SettingsError("There is no canceller to reset; choose a reference first.")
        if not self.runner.is_analysing:
            raise SettingsError("The canceller cannot be reset until compiling is done.")
        self.runner.run_all()
        self.runner.pipeline.steps.cleaner.cancellers.forget()
        self._reporter.event("canceller reset", "its weights are learnt anew")

    def draw(self, spectra: bool) -> None:
        """Says whether the window shows this person's spectra. An overview of several people does not."""
        self.draws_spectra = spectra

    def apply_requests(self) -> None:
        if self._first_build:
            self._follow_first_build()
            return
        self._reporter.status.compiled = self._rebuild.progress if self._rebuild else None
        if not self._requests:
            return
        try:
            if self._work_on(self._requests[0]):
                self._requests.popleft().answer.set_result(None)
        except StreamEcgError as error:
            self._rebuild = None
            self._requests.popleft().answer.set_exception(error)

    def lay_out_again(self) -> None:
        """Sends the views the settings that hold, so that their controls go back to those."""
        self._lay_out()

    def watch_spectra(self, now: float, waiting: float) -> None:
        """Runs the spectra that someone wants, unless ``waiting`` seconds of samples show overload."""
        if self.load.review(now, waiting):
            self._reporter.status.shedding = self.load.shedding
            if self.load.shedding:
                self._reporter.event("overload", "spectra are paused to keep up")
            else:
                self._reporter.event("overload over", "spectra are back")
        if self.runner:
            self._choose_spectra(self.runner.pipeline)

    @property
    def source_name(self) -> str:
        return self._info.name if self._info else ""

    def update_status(self) -> None:
        if self.runner:
            pipeline, status = self.runner.pipeline, self._reporter.status
            status.source = (
                f"{self._name}, from {self._origin.title}" if self._name else self._origin.title
            )
            status.vitals, status.fetal = pipeline.vitals, pipeline.fetal_vitals
            if self.runner.withholds:
                status.vitals = Vitals(reason="wrong rate")
                status.fetal = status.fetal and status.vitals
            heart = pipeline.steps.heart
            status.rate, status.hum = self._true_rate.measured, pipeline.steps.cleaner.hum
            status.lead = heart.search.lead if heart else pipeline.plan.shown
            status.spectrum_channel = pipeline.steps.spectra.channel
            status.canceller_trouble = pipeline.steps.cleaner.cancellers.trouble
            status.rhythm = heart.likely_rhythm if heart else ""
            status.hint, status.bad_channels = pipeline.hint, pipeline.bad_channels
            if pipeline.lacks_heart:
                status.vitals = Vitals(reason="no ECG")

    @property
    def _prefix(self) -> str:
        return self._name or self._origin.header.info.name

    def _follow_first_build(self) -> None:
        """Lets the runner clean, and then analyse, as the kernels for each get ready."""
        build, runner, status = self._first_build, self.runner, self._reporter.status
        if not (build and runner):
            return
        pipeline, progress = build.result(), build.progress
        if progress != status.compiled:
            status.compiled = progress
            self._reporter.say(compiling_text(*progress) if progress else "Compiled.")
        if pipeline:
            if pipeline.info != runner.pipeline.info:  # the rate has turned out to be another
                pipeline = Pipeline(runner.pipeline.info, self._settings)
            self._first_build = status.compiled = None
            self._choose_spectra(pipeline)
            runner.restart(RunnerState.CATCHING_UP, pipeline)
            garbage_collector.started()
            if not self._is_connected:
                self._finish()
        elif runner.state is RunnerState.RAW and build.can_clean.is_set():
            runner.restart(RunnerState.CLEANING, runner.pipeline)

    def _work_on(self, request: Request) -> bool:
        """Takes the next step towards the request's settings, and returns whether they are in force."""
        if self._rebuild and (pipeline := self._rebuild.result()):
            rebuild, self._rebuild = self._rebuild, None
            # If the source has changed meanwhile, the pipeline is built again.
            if self.runner and self.runner.pipeline.info == rebuild.info:
                self._switch(rebuild, pipeline)
                return True
        if self._rebuild:
            return False
        settings = self._settings.changed(request.changes)
        if settings == self._settings:
            return True
        if self.runner:
            self._rebuild = PipelineBuild(self.runner.pipeline.info, settings, [*request.changes])
        elif self._info:
            make_plan(self._info, settings)
            self._accept(settings, request.changes)
            return True
        elif time.monotonic() > request.until:
            raise SettingsError(
                "The setting cannot be checked until a source is connected; start the device."
            )
        return False

    def _switch(self, rebuild: PipelineBuild, pipeline: Pipeline) -> None:
        """Goes on with the pipeline that was built for new settings."""
        assert self.runner
        self._accept(rebuild.settings, rebuild.changed)
        if self.runner.adopt(pipeline):
            self._lay_out()
            return
        withholds = self.runner.withholds
        self._finish()
        if "species" in rebuild.changed:
            self._forget_intervals()
        self._start(pipeline)
        self.runner.withholds = withholds

    def _forget_intervals(self) -> None:
        """Drops the earlier intervals, which were measured in another time base."""
        self._handover = self._handover._replace(intervals=())

    def _accept(self, settings: Settings, changed: Collection[str]) -> None:
        self._settings = settings
        detail = ", ".join(f"{name} = {_plain(getattr(settings, name))}" for name in changed)
        if detail:
            self._reporter.event("settings", detail)

    def _start(self, pipeline: Pipeline, *, is_announced: bool = True) -> None:
        if self._stages:  # only now, so that they are given nothing but the source's samples
            pipeline = Pipeline(pipeline.info, self._settings, stages=self._stages)
        self._info = pipeline.info
        state = RunnerState.RAW if self._first_build else RunnerState.RUNNING
        self.runner = StreamRunner(
            pipeline, self._true_rate, self._publisher, self._reporter, self._handover, state
        )
        if is_announced:
            self._announce()
        else:
            self._lay_out()
            self.update_status()

    def _announce(self) -> None:
        """Lays out the outlets for the runner's pipeline, and tells the user what it does."""
        assert self.runner
        pipeline = self.runner.pipeline
        outlets = self._lay_out()
        settings, labels = pipeline.settings, pipeline.info.pick(pipeline.plan.channels).labels
        references = references_text(pipeline.plan.table)
        cleaned = ", ".join(labels[:12]) + ("…" if len(labels) > 12 else "")
        self._reporter.say(
            f"{self._origin.title}: {pipeline.info.fs:g} Hz, cleaning {cleaned}; preset "
            f"{settings.preset}, mode {settings.mode}, look-ahead {pipeline.delay:.2f} s.\n"
            + (f"References: {references}.\n" if references else "")
            + f"Outlets: {', '.join(outlets)}"
        )
        unknown = [
            c for c in pipeline.plan.channels if kinds_of(pipeline.info)[c] is ChannelKind.UNKNOWN
        ]
        if settings.others == "keep" and not self._settings.channels and len(unknown) > 1:
            self._reporter.say(
                f"{len(unknown)} channels are cleaned although their labels do not say what they are. If "
                "a trigger or a counter is among them, name the signals with --channels.",
                is_error=True,
            )
        self.update_status()

    def _finish(self) -> None:
        assert self.runner
        self._handover, self.runner = self.runner.finish(), None

    def _lay_out(self) -> list[str]:
        """Arranges the outlets and the views for the present pipeline; returns the outlets' names."""
        if self.runner is None:
            return []
        pipeline = self.runner.pipeline
        self._publisher.arrange(streams_of(pipeline, self._origin, self._prefix, self._offsets))
        outlets = [outlet.header.info.name for outlet in self._publisher.outlets.by_track.values()]
        title = self._name or self._origin.title
        self._reporter.send(layout_of(pipeline, self._settings, outlets, title, self._fresh_starts))
        self._choose_spectra(pipeline)
        return outlets

    def _choose_spectra(self, pipeline: Pipeline) -> None:
        spectra, is_drawn = pipeline.steps.spectra, self._reporter.is_drawn and self.draws_spectra
        drawn = [*pipeline.settings.spectrum, *drawn_further(spectra.further)] if is_drawn else []
        wanted = [*drawn, *self._publisher.outlets.received()]
        spectra.watch(() if self.load.shedding else wanted)


def _played_file(origin: Origin) -> str:
    """The recording that a replay began with, or nothing for a device."""
    return origin.header.facts.get("recording", "")


def _plain(value: Any) -> str:
    return (",".join(map(str, value)) or "none") if isinstance(value, tuple) else str(value)
