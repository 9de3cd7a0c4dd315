"""Makes a pipeline ready to run; on a thread, where the sample loop goes on meanwhile."""

import threading
from collections.abc import Collection

import numpy as np

from streamecg.core.signal import SignalInfo
from streamecg.dsp.kernel_cache import KernelCache
from streamecg.live import fast_path
from streamecg.pipeline.compile_units import CompileUnit, compile_units
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.precompile import Report, compile_here, missing_units, precompile
from streamecg.pipeline.tracks import measure_tracks
from streamecg.settings import Settings
from streamecg.simulation.synthetic.ecg import synthetic_ecg
from streamecg.system.background import BackgroundThread, quick_switching
from streamecg.timing import timeline

# Compiling is mostly Python, which would otherwise keep the sample loop waiting 5 ms at each call.
_SWITCH_SECONDS = 2e-4
_SECONDS = 3.5
_BLOCK_VALUES = 1 << 18
# The people of one run share their kernels, so these are compiled once, and loaded by one thread.
_building = threading.Lock()
_warmed_up: set[object] = set()


def live_units(pipeline: Pipeline) -> list[CompileUnit]:
    """The units that a live run of this pipeline needs."""
    units = compile_units(pipeline.info, pipeline.plan)
    return [*units, fast_path.compile_unit(pipeline)] if fast_path.fits(pipeline) else units


def live_pipeline(
    info: SignalInfo, settings: Settings, report: Report, can_clean: threading.Event | None = None
) -> Pipeline:
    """A new pipeline with all that a run needs of it compiled and loaded.

    ``can_clean`` is set as soon as the kernels for cleaning are loaded.
    """
    pipeline = Pipeline(info, settings)
    units = live_units(pipeline)
    for_cleaning = [unit for unit in units if unit.is_for_cleaning]

    def note_progress(done: int, total: int) -> None:
        report(done, total)
        if can_clean and not can_clean.is_set() and not missing_units(for_cleaning):
            for unit in for_cleaning:
                compile_here(unit)
            can_clean.set()

    if _building.locked() and missing_units(units):
        report(0, len(units))  # another person's session is compiling them
    with _building:
        precompile(units, note_progress)
        if fast_path.fits(pipeline):
            fast_path.FastPath(pipeline, 2).load()
        timeline.load_kernels()
        kind = (
            info.fs,
            len(pipeline.plan.channels),
            repr(pipeline.settings.changed({"person": ""})),
            repr([unit.identity for unit in units]),
        )
        if kind not in _warmed_up:
            warm_up(pipeline)
            _warmed_up.add(kind)
    return pipeline


class PipelineBuild:
    """Builds a pipeline on a thread. ``changed`` names the settings that differ from those in use."""

    def __init__(self, info: SignalInfo, settings: Settings, changed: Collection[str] = ()) -> None:
        self.info, self.settings, self.changed = info, settings, changed
        self.can_clean = threading.Event()
        self._progress: tuple[int, int] | None = None
        self._outcome: Pipeline | Exception | None = None
        timeline.load_kernels()  # the sample loop must never wait for this thread's compiler
        self._misses_before = KernelCache.misses
        self._thread = BackgroundThread(self._build, "rebuild")

    @property
    def progress(self) -> tuple[int, int] | None:
        """The units that are compiled and their total; None if it only loads kernels, or is done."""
        if self._outcome:
            return None
        return self._progress or ((0, 1) if KernelCache.misses > self._misses_before else None)

    def wait(self, seconds: float) -> None:
        self._thread.join(seconds)

    def result(self) -> Pipeline | None:
        """The pipeline once it is ready. Raises what building it ran into."""
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome

    def _note_progress(self, done: int, total: int) -> None:
        self._progress = done, total

    def _build(self) -> None:
        outcome: Pipeline | Exception
        try:
            with quick_switching(_SWITCH_SECONDS):
                outcome = live_pipeline(
                    self.info, self.settings, self._note_progress, self.can_clean
                )
        except Exception as error:  # it is the session's to raise
            outcome = error
        self._outcome = outcome


def warm_up(pipeline: Pipeline) -> None:
    """Puts a synthetic ECG through each of its stages, and resets it."""
    info = pipeline.info
    slowest = max((track.delay for track in measure_tracks(pipeline)), default=0)
    ecg = 1e-3 * synthetic_ecg(max(_SECONDS, slowest + 1.5), info.fs).signal
    for block in np.split(ecg, range(1, len(ecg), _BLOCK_VALUES // info.channels)):
        pipeline.scheduler.clean(np.repeat(block, info.channels, axis=1))
        pipeline.scheduler.run_all()
    pipeline.scheduler.clean(np.empty((0, info.channels)), last=True)
    pipeline.scheduler.run_all()
    pipeline.reset()
