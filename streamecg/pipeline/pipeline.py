"""One engine for live streams, files and arrays."""

import math
import warnings
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamecg.core.errors import SettingsError
from streamecg.core.output import Output, join
from streamecg.core.results import Interval, Vitals
from streamecg.core.signal import HIGHEST_RATE, SignalInfo, is_supported_rate
from streamecg.core.stage import Array, Stage, as_block
from streamecg.core.tracks import Rows
from streamecg.dsp.decimate import decimate, decimated_rate
from streamecg.heart.beat_table import GivenBeats
from streamecg.pipeline.cleaner import Conditioner, Finisher, columns_of
from streamecg.pipeline.heart import Heart
from streamecg.pipeline.measuring import Measuring
from streamecg.pipeline.plan import make_plan
from streamecg.pipeline.spectra import SpectrumBank
from streamecg.settings import Settings
from streamecg.spectra import SPECTRUM_SETTINGS

# Two public names are older than measures, and stand for this one.
_FETAL_BEATS = "fetal-beats"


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
        self.clean_info = info.pick(self.plan.channels)
        self._lead_columns = columns_of(self.plan.leads)
        self.reset()

    def reset(self) -> None:
        """Forgets the stream."""
        plan, fs = self.plan, self.info.fs
        for stage in self._extra:
            stage.reset()
        self.conditioner = Conditioner(fs, plan)
        self._finisher = Finisher(fs, plan, self._extra)
        self.delay = self._finisher.delay
        self.heart = Heart(self.info, plan, self._given) if plan.leads else None
        self._measuring = Measuring(self.info, plan, self.delay)
        self.measures = self._measuring.measures
        self.spectra = SpectrumBank(fs, plan)
        self._nothing = np.empty((0, len(plan.channels)))
        self._found = Output(self._nothing)
        self._unsearched: list[tuple[Array, Array]] = []
        self._unanalysed: list[tuple[Array, Array]] = []
        self._unused_beats: list[tuple[float, int]] = []
        self._seen, self._searched, self._ended = 0, 0, False

    @property
    def vitals(self) -> Vitals:
        return self.heart.vitals if self.heart else Vitals(reason="no ECG")

    @property
    def fetal_vitals(self) -> Vitals | None:
        return getattr(self.measures.get(_FETAL_BEATS), "vitals", None)

    def process(self, samples: ArrayLike) -> Output:
        """Takes (samples, channels), or (samples,) for one channel; returns what became ready."""
        self.clean(samples)
        return self.analyse()

    def flush(self) -> Output:
        """Ends the stream and returns all that was held back."""
        self.clean(np.empty((0, self.info.channels)), last=True)
        return self.analyse()

    def use_beats(self, given: GivenBeats) -> None:
        """Starts again, with these beats in place of detected ones."""
        if not self.plan.leads:
            raise SettingsError("--beats needs an ECG channel; name it with --lead.")
        self._given = given
        self.reset()

    def inherit_intervals(self, earlier: "Pipeline") -> None:
        """Carries on the variability of a pipeline whose stream this one continues."""
        if self.heart and earlier.heart and self.settings.species == earlier.settings.species:
            end = earlier._seen / earlier.info.fs
            intervals = [i._replace(time=i.time - end) for i in earlier.heart.recent_intervals()]
            intervals.append(Interval(0.0, 0.0, used=False, is_measured=False))
            self.heart.inherit(intervals)
            self._measuring.patient.add_found(Output(self._nothing, intervals=intervals))

    def adopt_spectra(self, other: "Pipeline") -> bool:
        """Takes over the other's spectra, if nothing else differs, so that beats run on unbroken."""
        ours = self.settings.as_dict()
        theirs = other.settings.as_dict()
        if any(ours[name] != theirs[name] for name in ours if name not in SPECTRUM_SETTINGS):
            return False
        other.spectra.continue_from(self.spectra)
        self.plan, self.settings, self.spectra = other.plan, other.settings, other.spectra
        return True

    # The live loop calls the four steps of `process` itself, and publishes after each.

    def clean(self, samples: ArrayLike, *, last: bool = False) -> Array:
        """The cleaned samples that are ready. The rest of the work waits for the other steps."""
        if self._ended:
            raise SettingsError("The pipeline was flushed; call reset() before using it again.")
        block = as_block(samples, self.info.channels)
        self._seen, self._ended = self._seen + len(block), last
        signal, leads = self.conditioner.process(block)
        self._unsearched.append((leads, block))
        self._measuring.prompt.add_leads(leads)
        self._measuring.patient.add_leads(leads)
        if last or self._seen - self._searched > self._finisher.beat_lag:
            self._search()
        beats, self._unused_beats = self._unused_beats, []
        clean = self._finisher.process(signal, beats, last)
        self._unanalysed.append((clean, block))
        return clean

    def measure_promptly(self) -> dict[str, Rows]:
        """The new rows of the measures that cannot wait, which ``analyse`` then leaves out."""
        if not self._measuring.prompt.measures:
            return {}
        if self._seen - self._searched > self._measuring.beat_lag:
            self._search()
        return self._measuring.prompt.run(self._nothing, [], self._seen / self.info.fs, self._ended)

    def find_beats(self) -> Output:
        """The beats and events in what was cleaned, which ``analyse`` then leaves out."""
        self._search()
        found, self._found = self._found, Output(self._nothing)
        self._measuring.patient.add_found(found)
        return found

    def analyse(self) -> Output:
        """Everything that is ready and has not been given out yet."""
        out = self.find_beats()
        if self.heart:
            late = Output(self._nothing)
            self.heart.add_labelled(late, self._ended)
            self._measuring.patient.add_found(late)
            out.labelled += late.labelled
            out.intervals += late.intervals
        if self._unanalysed:
            out.clean, raw = _joined(self._unanalysed)
            self._measure(out)
            changes = self.heart.lead_state.changes if self.heart else deque()
            out.spectra = self.spectra.process(out.clean, raw, changes, self._ended)
        return out

    def _measure(self, out: Output) -> None:
        signs = self.heart.take_signs() if self.heart else []
        elapsed = self._seen / self.info.fs
        out.tracks = self._measuring.patient.run(out.clean, signs, elapsed, self._ended)
        out.tracks |= self.measure_promptly()
        out.events += [event for rows in out.tracks.values() for event in rows.events]
        if _FETAL_BEATS in out.tracks:
            out.fetal_beats = list(out.tracks[_FETAL_BEATS].beats)

    def _search(self) -> None:
        if not self._unsearched:
            return
        leads, raw = _joined(self._unsearched)
        self._searched = self._seen
        if self.heart:
            earlier = len(self._found.beats)
            raw = raw[:, self._lead_columns]
            self._unused_beats += self.heart.detect(leads, raw, self._found, self._ended)
            if len(self._found.beats) > earlier:
                self._measuring.prompt.add_found(Output(self._nothing, self._found.beats[earlier:]))


def _joined(pairs: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Empties the list, and returns its first and its second members end to end."""
    first, second = pairs[0] if len(pairs) == 1 else map(np.concatenate, zip(*pairs))
    pairs.clear()
    return first, second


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
