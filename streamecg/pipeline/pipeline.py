"""One engine for live streams, files and arrays."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamecg.core.channels import GOOD, STATE_NAMES
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.output import Output
from streamecg.core.results import Vitals
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array, Stage, as_block
from streamecg.heart.beat_table import GivenBeats
from streamecg.measures import FETAL_BEATS, PLUGINS
from streamecg.models.model_file import FOLDER
from streamecg.pipeline.cancellers import BYPASSED, CANCELLER_SETTINGS, rule_of
from streamecg.pipeline.plan import Denoising, Plan, make_plan
from streamecg.pipeline.scheduler import Scheduler, Steps
from streamecg.settings import Settings
from streamecg.spectra import SPECTRUM_SETTINGS

_DENOISERS = {Denoising.LIVE: "live-denoiser", Denoising.PRECISE: "denoiser"}


class Pipeline:
    """Cleans a signal, finds and labels its beats, and computes its spectra, block by block.

    The block size does not change the results, apart from float32 rounding in the spectra. You can pickle a
    running pipeline, and load it in the same version of streamecg.

    Parameters
    ----------
    info : SignalInfo
        The input's rate and channels.
    settings : Settings or None
        The default is live mode, which uses only past samples.
    stages : list of Stage
        Your own cleaning stages. They run after the built-in stages, and before the spectra.
    **options
        Single settings, which override ``settings``.

    Attributes
    ----------
    delay : float
        The seconds by which the cleaned signal trails the input.
    info, clean_info : SignalInfo
        The input, and the channels and the rate of the cleaned signal.
    settings : Settings
        With the preset's choices filled in.

    Examples
    --------
    >>> ecg = streamecg.synthetic_ecg(20, 250, heart_rate=60).signal
    >>> pipeline = streamecg.Pipeline(streamecg.SignalInfo(250, ("II",), ("mV",)))
    >>> beats = [beat for block in np.split(ecg, 100) for beat in pipeline.process(block).beats]
    >>> print(len(beats), round(pipeline.vitals.heart_rate))
    20 60
    """

    def __init__(
        self,
        info: SignalInfo,
        settings: Settings | None = None,
        *,
        stages: Sequence[Stage] = (),
        **options: Any,
    ) -> None:
        if not isinstance(info, SignalInfo):
            raise SettingsError(
                'Describe the input with a SignalInfo, as in SignalInfo(250, "II", "mV").'
            )
        self.info, self._extra = info, stages
        self._given: GivenBeats | None = None
        self.plan = make_plan(info, (settings or Settings()).changed(options))
        self.settings = self.plan.settings
        self.clean_info = replace(info.pick(self.plan.given_out), fs=self.plan.rate)
        self.reset()

    def reset(self) -> None:
        """Clears the state, for a new signal."""
        for stage in self._extra:
            stage.reset()
        self.steps = Steps(self.info, self.plan, self._extra, self._given)
        self.scheduler = Scheduler(self.steps, self.info, self.plan)
        slower = self.steps.output_rate
        self.delay = self.steps.cleaner.delay + (slower.delay if slower else 0.0)
        self._given_out = 0

    @property
    def models(self) -> dict[str, str]:
        """The name and checksum of each trained model that it uses, by its job."""
        return models_of(self.plan)

    @property
    def vitals(self) -> Vitals:
        """The current heart rate, signal quality and variability."""
        heart = self.steps.heart
        return self.steps.time_base.vitals(heart.vitals) if heart else Vitals(reason="no ECG")

    @property
    def fetal_vitals(self) -> Vitals | None:
        """The ``Vitals`` of the fetus, with the fetal preset."""
        vitals = getattr(self.steps.measures.get(FETAL_BEATS), "vitals", None)
        return vitals and self.steps.time_base.vitals(vitals)

    @property
    def hint(self) -> str:
        """Says which species or lead to try, once it is plain that the present one is not right."""
        heart, hints = self.steps.heart, self.steps.channel_hint
        finder = heart.hint if heart else hints
        return finder.text if finder else ""

    @property
    def bad_channels(self) -> dict[str, str]:
        """The present state of each channel that is not good, by its label."""
        check = self.steps.cleaner.check
        states = zip(check.labels, check.states.rows[-1].tolist()) if check else ()
        return {label: STATE_NAMES[state] for label, state in states if state > GOOD}

    @property
    def lacks_heart(self) -> bool:
        """Whether the signal is there, but has shown no beat, and nothing says that it is an ECG."""
        heart = self.steps.heart
        is_unknown = heart is not None and not self.plan.says_ecg and not heart.has_beaten
        return is_unknown and self.vitals.reason in ("noisy", "no beats", "pulses")

    def process(self, samples: ArrayLike) -> Output:
        """Takes the next block.

        Parameters
        ----------
        samples : array, (samples, channels)
            Or (samples,) for one channel. A missing sample is NaN.

        Returns
        -------
        Output
            The results that became ready.
        """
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
        """Takes over the spectra of another pipeline if nothing else differs, so that beats run on."""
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

    def adopt_rule(self, other: "Pipeline") -> bool:
        """Takes over the cancellers' rule of another pipeline if nothing else differs, so that beats run on."""
        ours, theirs = self.settings.as_dict(), other.settings.as_dict()
        if not {name for name in ours if ours[name] != theirs[name]} <= CANCELLER_SETTINGS:
            return False
        self.steps.cleaner.cancellers.use(rule_of(other.settings))
        self.plan, self.settings = other.plan, other.settings
        return True

    def _run(self, block: Array, *, last: bool) -> Output:
        if self.scheduler.has_ended:
            raise SettingsError("The pipeline was flushed; call reset() before using it again.")
        drawn = self.scheduler.clean(block, last=last)
        given_out = np.ascontiguousarray(self.scheduler.given_out(drawn, block))
        first, self._given_out = self._given_out, self._given_out + len(given_out)
        out = self.scheduler.run_all()
        for event in out.events:
            if event.kind == BYPASSED:  # only a live run must go on without its canceller
                raise StreamEcgError(f"The canceller failed: {event.detail}.")
        return replace(out, clean=given_out, drawn=drawn, info=self.clean_info, first=first)


def models_of(plan: Plan) -> dict[str, str]:
    """Names each model by its file and checksum, and each plug-in by its package and version."""
    classifier = plan.classifier if plan.leads else None
    shipped = {"beats": "detector"} if plan.leads else {}
    if classifier:  # whichever model labels the beats, these two judge the rhythm
        shipped |= {"labels from shapes": "labels-default", "labels from intervals": "timing"}
    if classifier == "paper":
        shipped["paper's labels"] = "labels-paper"
    if "waves" in plan.measures:
        shipped["waves"] = "waves"
    for cleaning in plan.cleanings:
        if cleaning.denoising in _DENOISERS:
            shipped["denoiser"] = _DENOISERS[cleaning.denoising]
    models = {job: _shipped(name) for job, name in shipped.items()}
    if classifier and classifier not in ("default", "paper") and Path(classifier).is_file():
        models["own labels"] = _named(Path(classifier))
    return models | {
        name: PLUGINS.packages[name] for name in plan.measures if name in PLUGINS.packages
    }


@cache
def _shipped(name: str) -> str:
    return _named(FOLDER / f"{name}.npz")


def _named(path: Path) -> str:
    return f"{path.name} {hashlib.sha256(path.read_bytes()).hexdigest()[:12]}"
