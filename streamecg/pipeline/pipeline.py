"""One engine for live streams, files and arrays."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamecg.core.errors import SettingsError
from streamecg.core.output import Output, join
from streamecg.core.results import Vitals
from streamecg.core.signal import HIGHEST_RATE, SignalInfo, is_supported_rate
from streamecg.core.stage import Array, Stage, as_block
from streamecg.dsp.decimate import decimate, decimated_rate
from streamecg.heart.beat_table import GivenBeats
from streamecg.measures import FETAL_BEATS
from streamecg.pipeline.plan import make_plan
from streamecg.pipeline.scheduler import Scheduler
from streamecg.pipeline.steps import Steps
from streamecg.settings import Settings
from streamecg.spectra import SPECTRUM_SETTINGS


class Pipeline:
    """Cleans a signal, finds and labels its beats, and computes its spectra, block by block.

    ``options`` are fields of ``Settings``. ``stages`` are your own, and run on the cleaned
    channels after the built-in ones. The results do not depend on how the input is cut.

    Public: ``process``, ``flush``, ``reset``, ``delay``, ``vitals``, ``fetal_vitals``,
    ``info``, ``clean_info`` and ``settings``.
    """

    def __init__(
        self,
        info: SignalInfo,
        settings: Settings | None = None,
        *,
        stages: Sequence[Stage] = (),
        **options: Any,
    ) -> None:
        self.info, self._extra = info, stages
        self._given: GivenBeats | None = None
        self.plan = make_plan(info, (settings or Settings()).changed(options))
        self.settings = self.plan.settings
        self.clean_info = info.pick(self.plan.given_out)
        self.reset()

    def reset(self) -> None:
        """Forgets the stream."""
        for stage in self._extra:
            stage.reset()
        self.steps = Steps(self.info, self.plan, self._extra, self._given)
        self.scheduler = Scheduler(self.steps, self.info, self.plan)
        self.delay = self.steps.finisher.delay

    @property
    def vitals(self) -> Vitals:
        """The heart as of now."""
        heart = self.steps.heart
        return self.steps.time_base.vitals(heart.vitals) if heart else Vitals(reason="no ECG")

    @property
    def fetal_vitals(self) -> Vitals | None:
        """The fetus's heart as of now, if it is followed."""
        vitals = getattr(self.steps.measures.get(FETAL_BEATS), "vitals", None)
        return vitals and self.steps.time_base.vitals(vitals)

    def process(self, samples: ArrayLike) -> Output:
        """Takes (samples, channels), or (samples,) for one channel; returns what became ready."""
        return self._run(as_block(samples, self.info.channels), last=False)

    def flush(self) -> Output:
        """Ends the stream and returns all that was held back."""
        return self._run(np.empty((0, self.info.channels)), last=True)

    def use_beats(self, given: GivenBeats) -> None:
        """Starts again, with these beats in place of detected ones."""
        if not self.plan.leads:
            raise SettingsError("--beats needs an ECG channel; name it with --lead.")
        self._given = given
        self.reset()

    def adopt_spectra(self, other: "Pipeline") -> bool:
        """Takes over the other's spectra, if nothing else differs, so that beats run on unbroken."""
        ours = self.settings.as_dict()
        theirs = other.settings.as_dict()
        if any(ours[name] != theirs[name] for name in ours if name not in SPECTRUM_SETTINGS):
            return False
        other.steps.spectra.continue_from(self.steps.spectra)
        self.plan, self.settings, self.steps.spectra = (
            other.plan,
            other.settings,
            other.steps.spectra,
        )
        return True

    def _run(self, block: Array, *, last: bool) -> Output:
        if self.scheduler.has_ended:
            raise SettingsError("The pipeline was flushed; call reset() before using it again.")
        given_out = self.scheduler.clean(block, last=last)
        return replace(self.scheduler.run_all(), clean=given_out)


def process(samples: ArrayLike, info: SignalInfo | float, **options: Any) -> Output:
    """Runs a whole array through a ``Pipeline``. ``info`` may be just the sampling rate.

    Like the command of the same name, it works in precise mode unless told otherwise, and
    resamples a signal that is faster than 8 kHz.
    """
    if not isinstance(info, SignalInfo):
        shape = np.shape(samples)
        info = SignalInfo(float(info), ("",) * (shape[1] if len(shape) > 1 else 1))
    if info.fs > HIGHEST_RATE and not is_supported_rate(info.fs) and math.isfinite(info.fs):
        fast = info.fs
        info = replace(info, fs=decimated_rate(info.fs))
        warnings.warn(f"The signal's {fast:g} Hz is resampled to {info.fs:g} Hz.", stacklevel=2)
        samples = np.concatenate(
            [*decimate([as_block(samples, info.channels)], fast, info.channels)]
        )
    options.setdefault("settings", Settings(mode="precise"))
    pipeline = Pipeline(info, **options)
    return join([pipeline.process(samples), pipeline.flush()])
