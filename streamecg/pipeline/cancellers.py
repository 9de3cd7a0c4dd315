"""The cancellers of one pipeline: what they use, what goes wrong with them, and how they are steered."""

from collections.abc import Sequence
from typing import NamedTuple

from streamecg.cleaning.adaptive_filter import Rule
from streamecg.cleaning.canceller import Canceller
from streamecg.cleaning.chain import Chain
from streamecg.core.results import Event
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.settings import Settings

# These can change while a pipeline runs, and restart nothing but the weights.
CANCELLER_SETTINGS = {"canceller", "taps", "step"}
FAULT, FAULT_OVER, BYPASSED = "reference fault", "reference back", "canceller bypassed"


class FilterWeights(NamedTuple):
    """The present weights of one canceller, as (channels, references, taps), with the newest tap first.

    ``channels`` and ``references`` are columns of the input. The taps are ``spacing`` seconds apart.
    """

    channels: list[int]
    references: list[int]
    values: Array
    spacing: float


class _Wired(NamedTuple):
    stage: Canceller
    channels: list[int]
    references: list[int]


def rule_of(settings: Settings) -> Rule:
    """The rule that the settings of a plan ask for."""
    return Rule(settings.canceller, settings.taps, None if settings.step == "auto" else settings.step)


class Cancellers:
    """Holds the cancellers in the order in which they run."""

    def __init__(self, info: SignalInfo, chain: Chain) -> None:
        self._info, self._chain = info, chain
        self._wired: list[_Wired] = []
        # For each canceller, the sample at which it diverged, once that has been reported.
        self._reported: dict[int, int] = {}

    def add(self, stage: Canceller, channels: Sequence[int], references: Sequence[int]) -> None:
        self._wired.append(_Wired(stage, [*channels], [*references]))

    @property
    def weights(self) -> list[FilterWeights]:
        return [
            FilterWeights(channels, references, stage.filter.weights, stage.filter.spacing / self._info.fs)
            for stage, channels, references in self._wired
        ]

    def use(self, rule: Rule) -> None:
        """Goes on with another rule. The weights are kept if only the step changes."""
        for stage, *_ in self._wired:
            stage.filter.use(rule)
        self._chain.link_anew()

    def forget(self) -> None:
        """Sets all weights to 0."""
        for stage, *_ in self._wired:
            stage.filter.forget()
        self._chain.link_anew()

    def take_events(self, fs: float) -> list[Event]:
        """What has happened since the last call, with times for a signal at this rate."""
        events = []
        for place, (stage, _, references) in enumerate(self._wired):
            for sample, has_begun in stage.take_faults():
                names = ", ".join(self._info.labels[c] for c in references)
                detail = f"the noise that {names} predicts is not in the signal, so it is not subtracted"
                events.append(
                    Event(sample / fs, FAULT, detail) if has_begun else Event(sample / fs, FAULT_OVER, names)
                )
            if (sample := stage.filter.diverged_at or 0) and sample != self._reported.get(place):
                self._reported[place] = sample
                events.append(Event((sample - 1) / fs, BYPASSED, stage.filter.divergence_text))
        return events
