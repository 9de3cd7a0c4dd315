"""One engine for live streams, files and arrays."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamecg.core.errors import SettingsError
from streamecg.core.results import Columns, Output, Vitals
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array, Stage, as_block
from streamecg.pipeline.cleaner import Cleaner, columns_of
from streamecg.pipeline.heart import FetalHeart, Heart
from streamecg.pipeline.plan import make_plan
from streamecg.pipeline.spectra import SpectrumBank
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
        self.cleaner = Cleaner(fs, plan, self._extra)
        self.delay: float = self.cleaner.delay
        self.heart = Heart(self.info, plan) if plan.leads else None
        self.fetus = None
        if plan.settings.preset == "fetal" and plan.settings.keep == "fetus":
            self.fetus = FetalHeart(fs, plan, self.delay)
        self.spectra = SpectrumBank(fs, plan)
        self._nothing = np.empty((0, len(plan.channels)))
        self._found = Output(self._nothing)
        self._mother: list[tuple[float, int]] = []
        self._unsearched: list[tuple[Array, Array]] = []
        self._unanalysed: list[tuple[Array, Array]] = []
        self._ended = False

    @property
    def vitals(self) -> Vitals:
        return self.heart.vitals if self.heart else Vitals(reason="no ECG")

    @property
    def fetal_vitals(self) -> Vitals | None:
        return self.fetus.vitals if self.fetus else None

    def process(self, samples: ArrayLike) -> Output:
        """Takes (samples, channels), or (samples,) for one channel; returns what became ready."""
        self.clean(samples)
        return self.analyse()

    def flush(self) -> Output:
        """Ends the stream and returns all that was held back."""
        self.clean(np.empty((0, self.info.channels)), last=True)
        return self.analyse()

    def adopt_spectra(self, other: "Pipeline") -> bool:
        """Takes over the other's spectra, if nothing else differs, so that beats run on unbroken."""
        ours, theirs = self.settings.as_dict(), other.settings.as_dict()
        if any(ours[name] != theirs[name] for name in ours if name not in SPECTRUM_SETTINGS):
            return False
        other.spectra.continue_from(self.spectra)
        self.plan, self.settings, self.spectra = other.plan, other.settings, other.spectra
        return True

    # The live loop calls the three steps of `process` itself, and publishes after each.

    def clean(self, samples: ArrayLike, *, last: bool = False) -> Array:
        if self._ended:
            raise SettingsError("The pipeline was flushed; call reset() before using it again.")
        block = as_block(samples, self.info.channels)
        self._ended = last
        signal, leads = self.cleaner.condition(block)
        self._unsearched.append((leads, block))
        beats = self._search() if self.cleaner.needs_beats else []
        clean = self.cleaner.finish(signal, beats, last=last)
        self._unanalysed.append((clean, block))
        return clean

    def find_beats(self) -> Output:
        """Beats and events, which ``analyse`` then leaves out."""
        self._search()
        found, self._found = self._found, Output(self._nothing)
        return found

    def analyse(self) -> Output:
        out = self.find_beats()
        if self.heart:
            self.heart.label(out, self._ended)
        if self._unanalysed:
            out.clean, raw = _joined(self._unanalysed)
            if self.fetus:
                out.fetal_beats = self.fetus.detect(out.clean, self._mother, self._ended)
                self._mother = []
            changes = self.heart.lead_changes if self.heart else deque()
            out.spectra = self.spectra.process(out.clean, raw, changes, self._ended)
        return out

    def _search(self) -> list[tuple[float, int]]:
        if not self._unsearched:
            return []
        leads, raw = _joined(self._unsearched)
        if self.heart is None:
            return []
        beats = self.heart.detect(leads, raw[:, self._lead_columns], self._found, self._ended)
        if self.fetus:
            self._mother += beats
        return beats


def _joined(pairs: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Empties the list, and returns its first and its second members end to end."""
    first, second = pairs[0] if len(pairs) == 1 else map(np.concatenate, zip(*pairs))
    pairs.clear()
    return first, second


def join(outputs: Sequence[Output]) -> Output:
    """Successive outputs of a pipeline, as one."""
    whole = Output(np.concatenate([out.clean for out in outputs]))
    for name in ("beats", "labelled", "fetal_beats", "events"):
        setattr(whole, name, [item for out in outputs for item in getattr(out, name)])
    for name, (_, _, freqs) in outputs[-1].spectra.items():
        values, times, _ = zip(*(out.spectra[name] for out in outputs if name in out.spectra))
        whole.spectra[name] = Columns(np.concatenate(values), np.concatenate(times), freqs)
    return whole


def process(samples: ArrayLike, info: SignalInfo | float, **options: Any) -> Output:
    """Runs a whole array through a ``Pipeline``. ``info`` may be just the sampling rate.

    Like the command of the same name, it works in precise mode unless told otherwise.
    """
    if not isinstance(info, SignalInfo):
        shape = np.shape(samples)
        info = SignalInfo(float(info), ("",) * (shape[1] if len(shape) > 1 else 1))
    options.setdefault("settings", Settings(mode="precise"))
    pipeline = Pipeline(info, **options)
    return join([pipeline.process(samples), pipeline.flush()])
